"""Track a MOTChallenge detection file with torch and NumPy alone.

torchtrack export --out tracker.pt
python export/with_torchscript.py tracker.pt det.txt 30 > tracks.txt
"""

import sys

import numpy as np
import torch

model, detections, fps = sys.argv[1:]
tracker = torch.jit.load(model)
rows = np.loadtxt(detections, delimiter=",", ndmin=2)
rows[:, 4:6] += rows[:, 2:4]

for frame in range(1, int(rows[:, 0].max()) + 1):
    found = torch.from_numpy(rows[rows[:, 0] == frame])
    ids, boxes = tracker.update(found[:, 2:6], found[:, 6], (frame - 1) / float(fps))
    for person, (left, top, right, bottom) in zip(ids.tolist(), boxes.tolist()):
        print(f"{frame},{person},{left:.2f},{top:.2f},{right - left:.2f},{bottom - top:.2f},1,-1,-1,-1")
