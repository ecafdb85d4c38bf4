"""What several test files share."""

import os
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import torch

from torchtrack.io import BoxRows
from torchtrack.simulation.scene import Scenario, place_cameras

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

slow = pytest.mark.skipif(not os.environ.get("SLOW_TESTS"), reason="is slow; SLOW_TESTS=1 runs it")


def real_data(name):
    """Return a path in the real data, or skip the test."""
    if not (DATA / name).exists():
        pytest.skip(f"needs the real data in ../shared/data/{name}")
    return DATA / name


def person(x, y=100.0, height=100.0):
    """Return the box of someone whose left side is at x and whose head is at y."""
    return [x, y, x + 0.4 * height, y + height]


def random_boxes(*shape, extent=200.0):
    corners = torch.rand(*shape, 2) * extent
    return torch.cat([corners, corners + 20 + 60 * torch.rand(*shape, 2)], -1)


def room_cameras(count, size=(320, 240)):
    """Return cameras around a floor of 5 by 6 metres."""
    return place_cameras(Scenario(cameras=count, size=size, floor=(5, 6)))


def texture(height, width, seed=0):
    """Return a smooth random RGB image (3, H, W) in [0, 1], with detail at several scales."""
    generator = torch.Generator().manual_seed(seed)
    layers = [torch.rand(1, 3, height // cell + 2, width // cell + 2, generator=generator) for cell in (6, 16, 48)]
    grown = [torch.nn.functional.interpolate(layer, (height, width), mode="bicubic") for layer in layers]
    return (sum(grown)[0] / 3).clamp(0, 1)


def write_video(path, images, times, rotation=0, **options):
    """Encode RGB images with PyAV alone, each at its own time."""
    with av.open(str(path), "w", options=options) as container:
        stream = container.add_stream("libx264", 25, options={"crf": "12", "g": "5"})
        stream.height, stream.width = images[0].shape[:2]
        stream.codec_context.time_base = Fraction(1, 1000)
        if rotation:
            stream.set_display_rotation(rotation)
        for image, time in zip(images, times):
            frame = av.VideoFrame.from_ndarray(image, format="rgb24")
            frame.pts, frame.time_base = round(1000 * time), Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def as_rows(frames):
    """Collect `TrackedFrame`s, as if they had been written and read."""
    frames = list(frames)
    numbers = np.concatenate([np.full(len(frame), frame.number) for frame in frames])
    ids, boxes = (torch.cat([getattr(frame, name) for frame in frames]).numpy() for name in ("ids", "boxes"))
    return BoxRows(numbers, ids, boxes.astype(float), np.ones(len(ids)), np.ones(len(ids), dtype=int))
