"""People before a known camera, filmed with OpenCV's projection, so that nothing rests on our own camera model."""

from dataclasses import dataclass

import cv2
import numpy as np
import torch

from torchtrack.geometry.camera import back_project
from torchtrack.training.calibration.evidence import Sightings

# A body as rings of a radius at a height, both in shares of the stature.
_RINGS = [(0.09, 0.0), (0.15, 0.5), (0.15, 0.8), (0.05, 0.95), (0.0, 1.0)]
_BODY = np.array([(r * np.cos(a), r * np.sin(a), z) for r, z in _RINGS for a in np.arange(8) * np.pi / 4])


@dataclass
class Lookout:
    """A camera over the origin that looks along y. Angles are in degrees."""

    focal: float = 700.0
    tilt: float = 20.0
    roll: float = 0.0
    height: float = 5.0
    radial: float = 0.0
    size: tuple[int, int] = (640, 480)

    def film(self, points):
        """Return the pixels (..., 2) of world points (..., 3)."""
        turns = ([np.radians(90 + self.tilt), 0, 0], [0, -np.radians(self.roll), 0])
        rotation = cv2.Rodrigues(np.array(turns[0], float))[0] @ cv2.Rodrigues(np.array(turns[1], float))[0]
        matrix = np.array([[self.focal, 0, self.size[0] / 2], [0, self.focal, self.size[1] / 2], [0, 0, 1]])
        pose = cv2.Rodrigues(rotation)[0], -rotation[:, 2] * self.height
        pixels = cv2.projectPoints(points.reshape(-1, 3), *pose, matrix, np.array([self.radial, 0, 0, 0]))[0]
        return pixels.reshape(*points.shape[:-1], 2)

    def places(self, random, count):
        """Return places (count, 2) on the floor in view, where people are not tiny."""
        right, down = (random.uniform(-0.45, 0.45, (50 * count, 2)) * self.size / self.focal).T
        cosine, sine = np.cos(np.radians(self.tilt)), np.sin(np.radians(self.tilt))
        depths = self.height / (sine + down * cosine)
        seen = (depths > 0) & (depths < 1.7 * self.focal / (0.07 * self.size[1]))
        return (depths[:, None] * np.column_stack([right, cosine - down * sine]))[seen][:count]

    def walks(self, people=20, seed=0, noise=0.015, ends=None, stature=1.7):
        """Return `Sightings` of people who each walk straight, between two random places or the given `ends`."""
        random, rows = np.random.default_rng(seed), []
        ends = self.places(random, 2 * people).reshape(-1, 2, 2) if ends is None else np.array(ends, float)
        statures = random.normal(0, 0.07, len(ends))
        for person, ((start, end), tall) in enumerate(zip(ends, stature + statures - statures.mean())):
            length, pace = np.linalg.norm(end - start), random.normal(1.3, 0.15)
            times = np.arange(0, min(length / pace, 12), 0.2)
            places = np.pad(start + (end - start) * (times * pace / length)[:, None], [(0, 0), (0, 1)])
            pixels = self.film(places[:, None] + tall * _BODY)
            boxes = np.hstack([pixels.min(1), pixels.max(1)])
            boxes += random.normal(0, noise, boxes.shape) * (boxes[:, 3:] - boxes[:, 1:2])
            rows.append(np.column_stack([times + 3 * person, 0 * times + person, boxes.clip(0, self.size * 2)]))
        rows = np.vstack(rows)
        return Sightings(rows[:, 0], rows[:, 1].astype(np.int64), rows[:, 2:])

    def paving(self, heading=25.0, angle=90.0):
        """Return a picture of a floor whose joints cross at `angle`."""
        image = np.full((self.size[1], self.size[0], 3), 160, np.uint8)
        places = self.places(np.random.default_rng(0), 120)
        turns = np.radians(heading + angle * (np.arange(len(places)) % 2))
        runs = 0.05 * np.hypot(places[:, 1:], self.height) * np.column_stack([np.cos(turns), np.sin(turns)])
        ends = np.pad(np.stack([places - runs, places + runs], 1), [(0, 0), (0, 0), (0, 1)])
        for start, end in ((self.film(ends) - 0.5) * 16).round().astype(int).tolist():
            cv2.line(image, start, end, (60, 60, 60), 2, cv2.LINE_AA, 4)
        return image

    def distance_error(self, camera):
        """Return the median share by which a `camera` errs about distances on the floor."""
        places = self.places(np.random.default_rng(1), 40)
        pixels = torch.from_numpy(self.film(np.pad(places, [(0, 0), (0, 1)])))
        found = back_project(camera, pixels, torch.eye(2).double()).mean
        return float((torch.pdist(found) / torch.pdist(torch.from_numpy(places)) - 1).abs().median())
