"""What the crowd method is compared with. Each takes a frame and that frame's start boxes, and returns centres."""

import cv2
import numpy as np


class LucasKanade:
    """OpenCV's pyramidal Lucas-Kanade: of the box's centre, or the median motion of a grid of points in the box."""

    def __init__(self, grid: int) -> None:
        steps = np.linspace(-0.3, 0.3, grid) if grid > 1 else np.zeros(1)
        self.offsets = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)
        self.centres, self.sizes, self.previous = {}, {}, None

    def __call__(self, image: np.ndarray, starts: dict, wanted: set) -> dict:
        grey, known = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), [one for one in self.centres if one in wanted]
        if known:
            points = np.float32([self.centres[one] + self.offsets * self.sizes[one] for one in known])
            moved, found, _ = cv2.calcOpticalFlowPyrLK(self.previous, grey, points.reshape(-1, 2), None)
            for one, steps, good in zip(known, moved.reshape(points.shape) - points, found.reshape(len(known), -1) > 0):
                if good.any():
                    self.centres[one] = self.centres[one] + np.median(steps[good], 0)
        for one, box in starts.items():
            self.centres[one], self.sizes[one] = (box[:2] + box[2:]) / 2, box[2:] - box[:2]
        self.previous = grey
        return self.centres


class ColourParticles:
    """The paper's baseline (Pérez et al. 2002): HSV histograms, and second-order dynamics of place and scale.

    `noise` is in body heights. It and `momentum` are from a small search on the frames that ours was tuned on.
    """

    BINS, SHARPNESS, PARTICLES = 110, 20.0, 100

    def __init__(self, momentum: float = 0.8, noise: float = 0.02) -> None:
        self.momentum, self.noise, self.random = momentum, noise, np.random.default_rng(0)
        self.offsets = np.stack(np.meshgrid(np.linspace(-0.4, 0.4, 8), np.linspace(-0.45, 0.45, 16)), -1).reshape(-1, 2)
        self.centres, self.targets = {}, {}

    def __call__(self, image: np.ndarray, starts: dict, wanted: set) -> dict:
        hue, saturation, value = cv2.split(cv2.cvtColor(image, cv2.COLOR_RGB2HSV))
        bins = np.where((saturation > 25) & (value > 51), hue // 18 * 10 + saturation // 26, 100 + value // 26)
        for one in wanted & set(self.targets):
            now, before, size, reference = self.targets[one]
            noise = self.random.normal(size=now.shape) * [self.noise * size[1], self.noise * size[1], 0.003]
            moved = now + self.momentum * (now - before) + noise
            weights = np.exp(self.SHARPNESS * (self._roots(bins, moved, size) @ reference - 1))
            weights /= weights.sum()
            self.centres[one] = weights @ moved[:, :2]
            marks = (np.arange(self.PARTICLES) + self.random.random()) / self.PARTICLES
            kept = weights.cumsum().searchsorted(marks).clip(max=self.PARTICLES - 1)
            self.targets[one] = moved[kept], now[kept], size, reference
        for one, box in starts.items():
            self.centres[one], size = (box[:2] + box[2:]) / 2, box[2:] - box[:2]
            states = np.tile([*self.centres[one], 0.0], (self.PARTICLES, 1))
            self.targets[one] = states, states, size, self._roots(bins, states[:1], size)[0]
        return self.centres

    def _roots(self, bins: np.ndarray, states: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Return the square roots of each state's histogram, over its points inside the frame."""
        points = states[:, None, :2] + self.offsets * size * np.exp(states[:, None, 2:])
        inside = ((points >= 0) & (points < bins.shape[::-1])).all(2)
        x, y = points[inside].astype(int).T
        counts = np.bincount(inside.nonzero()[0] * self.BINS + bins[y, x], minlength=len(states) * self.BINS)
        return np.sqrt(counts.reshape(-1, self.BINS) / np.maximum(inside.sum(1, keepdims=True), 1))
