"""Track a MOTChallenge detection file with torch and NumPy alone, from a pt2 or an aoti file.

torchtrack export --out tracker.pt2 --format aoti
python export/with_pt2.py tracker.pt2 det.txt 30 > tracks.txt
"""

import json
import sys
import zipfile

import numpy as np
import torch
import torch._inductor

model, detections, fps = sys.argv[1:]
with zipfile.ZipFile(model) as archive:
    description = json.loads(archive.read(next(name for name in archive.namelist() if "torchtrack.json" in name)))
step = (
    torch._inductor.aoti_load_package(model) if description["format"] == "aoti" else torch.export.load(model).module()
)


def with_slots(slots, old):
    """Return a state that holds the `old` one. Zeros are a fresh start."""
    state = {}
    for name, port in description["state"].items():
        shape = [{"batch": 1, "slots": slots}.get(size, size) for size in port["shape"]]
        state[name] = torch.zeros(shape, dtype=getattr(torch, port["dtype"]))
        if old:
            state[name][tuple(map(slice, old[name].shape))] = old[name]
    return state


rows = np.loadtxt(detections, delimiter=",", ndmin=2)
rows[:, 4:6] += rows[:, 2:4]
state = with_slots(description["first_slots"], None)

for frame in range(1, int(rows[:, 0].max()) + 1):
    found = torch.from_numpy(rows[None, rows[:, 0] == frame]).float()
    time = torch.tensor([(frame - 1) / float(fps)], dtype=torch.float64)
    inputs = {"boxes": found[..., 2:6].contiguous(), "scores": found[..., 6].contiguous(), "time": time}
    new, tracks = step(state, **inputs)
    while tracks["full"].any():
        state = with_slots(tracks["ids"].size(1) + 8, state)
        new, tracks = step(state, **inputs)
    state = new
    for person, (left, top, right, bottom) in zip(tracks["ids"][0].tolist(), tracks["boxes"][0].tolist()):
        if person:
            print(f"{frame},{person},{left:.2f},{top:.2f},{right - left:.2f},{bottom - top:.2f},1,-1,-1,-1")
