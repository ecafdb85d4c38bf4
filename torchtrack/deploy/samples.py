"""A few simulated moments, on which a program is traced and its file is checked."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import torch

from torchtrack.deploy.cameras import pack
from torchtrack.deploy.flat import Tensors
from torchtrack.deploy.ports import Port
from torchtrack.geometry.camera import Camera
from torchtrack.simulation.scene import Scenario, place_cameras
from torchtrack.simulation.view import View
from torchtrack.simulation.world import walk
from torchtrack.trackers.inputs import pad_views

_SIZE = (320, 240)
_FLOOR = (5.0, 6.0)
_FPS = 7.0


def sample_cameras(count: int, size: tuple[int, int] | None) -> Sequence[Camera]:
    return place_cameras(Scenario(cameras=count, size=size or _SIZE, floor=_FLOOR))


def sample_inputs(ports: Mapping[str, Port], batch: int, moments: int, cameras: int = 1) -> Iterator[Tensors]:
    """Yield inputs for these `ports`. Each stream has its own people; `cameras` counts where their number is free."""
    views = [batch]
    if "active" in ports:
        count = ports["active"].shape[1]
        views.append(count if isinstance(count, int) else cameras)
    height, width = ports["frames"].shape[-3:-1] if "frames" in ports else ("", "")
    size = (width, height) if isinstance(width, int) and isinstance(height, int) else None
    rig, random = sample_cameras(int(np.prod(views[1:])), size), np.random.default_rng(0)
    crowds = [walk(random, 4 + stream, _FLOOR, moments, _FPS, 0.0) for stream in range(batch)]
    filming = [View(camera, crowd, random) for crowd in crowds for camera in rig]
    for moment in range(moments):
        shots = [view.shoot(moment) for view in filming]
        boxes, scores = pad_views(*map(list, zip(*(view.detect(shot) for view, shot in zip(filming, shots)))))
        # The floor is empty at first, so that those who look for motion know it.
        images = [shot.image if moment else view.background for view, shot in zip(filming, shots)]
        everything = {
            "boxes": torch.from_numpy(boxes).unflatten(0, views),
            "scores": torch.from_numpy(scores).unflatten(0, views),
            "time": torch.full([batch], 1.7e9 + moment / _FPS, dtype=torch.float64),
            "frames": torch.from_numpy(np.stack(images)).unflatten(0, views),
            "active": torch.ones(views, dtype=torch.bool),
            "cameras": pack(rig).repeat(batch, 1, 1),
        }
        yield {name: everything[name] for name in ports}
