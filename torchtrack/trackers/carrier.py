"""Carry a detector's boxes through the frames that it skips."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchtrack.errors import InputError
from torchtrack.features.box_flow import BoxFlow
from torchtrack.trackers import inputs

# Factors on the variance of a box's centre and size. A carried box repeats the error of its detection, and says
# nothing new about the size, so the next detection has to outweigh it.
_CARRIED, _FRESH = (0.4, 0.4, 10.0, 10.0), (0.1, 0.1, 0.2, 0.2)


def noise_scales(detecting: Any, detected_last: Any, dt: Tensor) -> Tensor:
    """Return an `Observation`'s `noise_scale`, given which streams' boxes are a detector's, now and a frame ago."""
    now, before = (np.broadcast_to(flags, len(dt))[:, None] for flags in (detecting, detected_last))
    return dt.new_tensor(np.where(now, np.where(before, 1.0, _FRESH), _CARRIED)).unsqueeze(2)


class BoxCarrier:
    """Move one stream's last detections along with their pixels, so that a tracker has boxes in every frame.

    Args:
        device: Where to run.

    >>> image = torch.zeros(3, 120, 160)
    >>> image[:, 30:90, 50:70] = 1
    >>> carrier = BoxCarrier()
    >>> carrier.start(image, [[45, 25, 75, 95]])
    >>> carrier.carry(image.roll(6, 2)).round()
    tensor([[51., 25., 81., 95.]])
    """

    def __init__(self, device: str | torch.device = "cpu") -> None:
        self.device = torch.device(device)
        self._flow = BoxFlow()
        self._image: Tensor | None = None

    def start(self, frame: Any, boxes: Any) -> None:
        """Take a frame, as `Tracker.update` does, and the xyxy `boxes` (D, 4) that a detector found in it."""
        given = inputs.as_array(boxes, "boxes")
        if given.size and given.shape[1:] != (4,):
            raise InputError(f"boxes must have the shape (D, 4), not {given.shape}")
        self._image = self._own(frame)
        self._boxes = torch.tensor(given.reshape(1, -1, 4), device=self.device)
        self._shifts = torch.zeros_like(self._boxes[..., :2])

    @torch.no_grad()
    def carry(self, frame: Any) -> Tensor:
        """Return the same boxes (D, 4), in their order, in the next frame."""
        if self._image is None:
            raise InputError("there is nothing to carry yet; call start with a frame and its boxes first")
        image = self._own(frame)
        usable = self._boxes.nan_to_num(0.0, 0.0, 0.0)  # the tracker drops such a row, and says so
        self._shifts = self._flow(self._image, image, usable, self._shifts)
        self._image, self._boxes = image, self._boxes + self._shifts.repeat(1, 1, 2)
        return self._boxes[0].clone()

    def _own(self, frame: Any) -> Tensor:
        """Return a copy, as a camera may write the next frame into the same array."""
        return inputs.as_image(frame, self.device).clone().unsqueeze(0)
