"""Film a crowd: pictures, true boxes, and the boxes that an ordinary detector would give."""

from typing import NamedTuple

import cv2
import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import expit

from torchtrack.geometry.camera import Camera, camera_centres, cast_rays, make_camera, project
from torchtrack.io.video import Image
from torchtrack.simulation.world import Crowd

_HAIR, _SKIN, _TOP, _TROUSERS = range(4)
# A limb is a capsule, in shares of the body height: colour, radius, and for each end its side, height and swing.
_LIMBS = np.array(
    [
        (_TROUSERS, 0.040, -0.05, 0.48, 0.0, -0.05, 0.04, 0.16),
        (_TROUSERS, 0.040, 0.05, 0.48, 0.0, 0.05, 0.04, -0.16),
        (_TOP, 0.026, -0.11, 0.79, 0.0, -0.125, 0.50, -0.09),
        (_TOP, 0.026, 0.11, 0.79, 0.0, 0.125, 0.50, 0.09),
        (_TOP, 0.088, 0.0, 0.755, 0.0, 0.0, 0.55, 0.0),
        (_HAIR, 0.052, 0.0, 0.948, 0.0, 0.0, 0.94, 0.0),
        (_SKIN, 0.046, 0.0, 0.92, 0.0, 0.0, 0.895, 0.0),
    ]
)
_TRUNK = 4  # its row above
_STRIDE = 1.4  # metres for a step with each leg
_SUBPIXEL_BITS = 3


class Shot(NamedTuple):
    """One frame, and the N people whose middle is in it."""

    image: Image
    people: NDArray[np.int64]  # (N,) index into the crowd
    boxes: NDArray[np.float64]  # (N, 4) xyxy
    visibility: NDArray[np.float64]  # (N,) the share of each that shows


def aim_camera(place: tuple[float, ...], target: tuple[float, ...], size: tuple[int, int], degrees: float) -> Camera:
    """Return a level camera at `place` that looks at `target`, with a field of view of `degrees` across."""
    centre = torch.tensor(place, dtype=torch.float64)
    ahead = torch.nn.functional.normalize(centre.new_tensor(target) - centre, dim=0)
    right = torch.nn.functional.normalize(torch.linalg.cross(ahead, centre.new_tensor([0, 0, 1])), dim=0)
    rotation = torch.stack([right, torch.linalg.cross(ahead, right), ahead])
    pose, pixels = torch.cat([rotation, -rotation @ centre[:, None]], 1), centre.new_tensor(size)
    focal = (pixels[0] / 2 / np.tan(np.radians(degrees) / 2)).repeat(2)
    return make_camera(focal, pixels / 2, pose, centre.new_zeros(0), pixels)


class View:
    """One camera's pictures of a crowd on a paved floor."""

    def __init__(self, camera: Camera, crowd: Crowd, random: np.random.Generator) -> None:
        self.camera, self.crowd, self.random = camera, crowd, random
        self.background = _pave(camera)
        height, width, _ = self.background.shape
        self._grain = random.integers(0, 5, (2 * height, width, 3), dtype=np.uint8)

    def shoot(self, frame: int) -> Shot:
        pixels, depths, valid = (part.numpy() for part in project(self.camera, torch.from_numpy(self._joints(frame))))
        pixels, depths = pixels.reshape(-1, len(_LIMBS), 2, 2), depths.reshape(-1, len(_LIMBS), 2).mean(2)
        radii = _LIMBS[:, 1] * self.crowd.heights[:, None] * float(self.camera.focal[0]) / np.maximum(depths, 0.3)
        low, high = pixels - radii[..., None, None], pixels + radii[..., None, None]
        boxes = np.hstack([low.min((1, 2)), high.max((1, 2))])

        image, owner = self.background.copy(), np.full(self.background.shape[:2], -1, dtype=np.int32)
        drawn = np.flatnonzero(self.crowd.present[frame] & valid.reshape(len(boxes), -1).all(1))
        size = self.camera.size.numpy()
        drawn, whole = drawn[((boxes[drawn, 2:] > -3) & (boxes[drawn, :2] < size + 3)).all(1)], np.zeros(len(boxes))
        strokes = self._strokes(pixels[:, _TRUNK], radii[:, _TRUNK])
        for person in drawn[np.argsort(-depths[drawn].mean(1))].tolist():
            for limb, ends, radius in zip(_LIMBS, pixels[person], radii[person]):
                start, end = (ends * 2**_SUBPIXEL_BITS).round().astype(int).tolist()
                colour, thickness = self.crowd.colours[person, int(limb[0])].tolist(), max(1, round(2 * radius))
                cv2.line(image, start, end, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)
                cv2.line(owner, start, end, [person], thickness, cv2.LINE_8, _SUBPIXEL_BITS)
            thickness = max(1, round(0.4 * radii[person, _TRUNK]))
            for (start, end), colour in zip(strokes[person].tolist(), self.crowd.colours[person, 4:].tolist()):
                cv2.line(image, start, end, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)
            left, top, right, bottom = (boxes[person] + [-1, -1, 2, 2]).clip(min=0).astype(int)
            whole[person] = (owner[top:bottom, left:right] == person).sum()
        showing = np.bincount(owner[owner >= 0], minlength=len(boxes))

        middles = (boxes[drawn, :2] + boxes[drawn, 2:]) / 2
        people = drawn[((middles > 0) & (middles < size)).all(1)]
        offset = self.random.integers(len(image))
        image = np.asarray(cv2.add(image, self._grain[offset : offset + len(image)]), dtype=np.uint8)
        return Shot(image, people, boxes[people], showing[people] / np.maximum(whole[people], 1))

    def detect(self, shot: Shot) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return boxes and scores: noisier and weaker for people who are partly hidden, with a few false alarms."""
        random, hidden = self.random, 1 - shot.visibility
        heights = shot.boxes[:, 3:] - shot.boxes[:, 1:2]
        boxes = shot.boxes + random.normal(size=shot.boxes.shape) * heights * (0.012 + 0.03 * hidden[:, None])
        scores = expit(2.6 - 7 * hidden**2 + random.normal(0, 0.6, len(boxes)))
        found = (scores > 0.1) & (random.random(len(boxes)) > 0.02)
        size = self.camera.size.numpy()
        corners = random.uniform(0, 0.8, (random.poisson(0.1), 2)) * size
        false_boxes = np.hstack([corners, corners + size[1] * np.array([0.07, 0.18])])
        boxes = np.vstack([boxes[found], false_boxes])
        boxes[:, 2:] = np.maximum(boxes[:, 2:], boxes[:, :2] + 1)
        return boxes, np.concatenate([scores[found], random.uniform(0.1, 0.5, len(corners))])

    def _strokes(self, trunks: NDArray[np.float64], radii: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return the ends (P, N, 2, 2) of the prints on `trunks` (P, 2, 2), in fractions of a pixel."""
        sideways, down = np.moveaxis(self.crowd.prints.reshape(len(trunks), -1, 2, 2, 1), 3, 0)
        neck, hip = trunks[:, None, :1], trunks[:, None, 1:]
        ends = neck + down * (hip - neck) + (1.6 * sideways - 0.8) * radii[:, None, None, None] * [1, 0]
        return (ends * 2**_SUBPIXEL_BITS).round().astype(np.int64)

    def _joints(self, frame: int) -> NDArray[np.float64]:
        """Return both ends of every limb of every person, (P * limbs * 2, 3)."""
        crowd = self.crowd
        side, up, swing = _LIMBS[:, 2:].reshape(-1, 3).T
        ahead = swing * np.sin(2 * np.pi * crowd.walked[frame] / _STRIDE)[:, None]
        cosine, sine = np.cos(crowd.headings[frame])[:, None], np.sin(crowd.headings[frame])[:, None]
        joints = np.stack(np.broadcast_arrays(ahead * cosine - side * sine, ahead * sine + side * cosine, up), 2)
        joints = joints * crowd.heights[:, None, None] + np.pad(crowd.positions[frame], [(0, 0), (0, 1)])[:, None]
        return joints.reshape(-1, 3)


def _pave(camera: Camera) -> Image:
    """Draw a floor of half-metre slabs, which fades into haze."""
    width, height = camera.size.int().tolist()
    pixels = torch.cartesian_prod(torch.arange(height), torch.arange(width)).flip(1).double() + 0.5
    directions, centre = cast_rays(camera, pixels, iterations=1)[0].numpy(), camera_centres(camera).numpy()
    depth = centre[2] / np.maximum(-directions[:, 2], 1e-3)
    slab = np.floor(2 * (centre[:2] + depth[:, None] * directions[:, :2]))
    shade = 135 + 30 * (np.sin(slab @ [12.99, 78.23]) * 43758.5 % 1)  # a hash, so that all views agree
    haze = np.clip(depth / 60, 0, 1)[:, None]
    image = (1 - haze) * shade[:, None] * [1.0, 0.98, 0.93] + haze * [190, 200, 210]
    return np.asarray(cv2.GaussianBlur(image.reshape(height, width, 3).astype(np.uint8), (3, 3), 0), dtype=np.uint8)
