"""Track a MOTChallenge detection file with onnxruntime and NumPy alone.

torchtrack export --out tracker.onnx
python export/with_onnxruntime.py tracker.onnx det.txt 30 > tracks.txt
"""

import json
import sys

import numpy as np
import onnxruntime

model, detections, fps = sys.argv[1:]
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1  # one stream is too little work to share
session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
description = json.loads(session.get_modelmeta().custom_metadata_map["torchtrack.json"])


def step(state, **inputs):
    given = {f"state.{name}": array for name, array in state.items()} | inputs
    results = dict(zip((output.name for output in session.get_outputs()), session.run(None, given)))
    tracks = {name: results[f"output.{name}"] for name in description["outputs"]}
    return {name: results[f"next.{name}"] for name in state}, tracks


def with_slots(slots, old):
    """Return a state that holds the `old` one. Zeros are a fresh start."""
    state = {}
    for name, port in description["state"].items():
        state[name] = np.zeros([{"batch": 1, "slots": slots}.get(size, size) for size in port["shape"]], port["dtype"])
        if old:
            state[name][tuple(map(slice, old[name].shape))] = old[name]
    return state


rows = np.loadtxt(detections, delimiter=",", ndmin=2)
rows[:, 4:6] += rows[:, 2:4]
state = with_slots(description["first_slots"], None)

for frame in range(1, int(rows[:, 0].max()) + 1):
    found = rows[None, rows[:, 0] == frame].astype(np.float32)
    inputs = {"boxes": found[..., 2:6], "scores": found[..., 6], "time": np.array([(frame - 1) / float(fps)])}
    new, tracks = step(state, **inputs)
    while tracks["full"].any():
        state = with_slots(tracks["ids"].shape[1] + 8, state)
        new, tracks = step(state, **inputs)
    state = new
    for person, (left, top, right, bottom) in zip(tracks["ids"][0], tracks["boxes"][0]):
        if person:
            print(f"{frame},{person},{left:.2f},{top:.2f},{right - left:.2f},{bottom - top:.2f},1,-1,-1,-1")
