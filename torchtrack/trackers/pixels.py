"""Take from each stream's frame what a step needs. Frames may differ in size, and so stay outside the step."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn

from torchtrack.features import CameraMotion, ColourDescriptor, make_thumbnails
from torchtrack.features.sampling import resize
from torchtrack.tensors import one_thread

_FEW_IMAGES = 4


def group_by_size(images: Sequence[Tensor | None]) -> Iterator[tuple[list[int], Tensor]]:
    """Yield the indices of the images (3, H, W) of each size, and those images as one batch."""
    groups = defaultdict(list)
    for index, image in enumerate(images):
        if image is not None:
            groups[image.shape, image.dtype].append((index, image))
    for group in groups.values():
        indices, members = zip(*group)
        # Decoders and convolutions both like the channels last, and a single image needs no copy.
        batch = (
            members[0][None]
            if len(members) == 1
            else torch.stack([one.permute(1, 2, 0) for one in members]).permute(0, 3, 1, 2)
        )
        yield list(indices), batch


def embed(embedder: nn.Module, images: Sequence[Tensor | None], boxes: Tensor) -> Tensor | None:
    """Describe `boxes` (B, D, 4) as (B, D, E), with zeros for a stream that has no image."""
    embeddings = None
    for streams, batch in group_by_size(images):
        with one_thread(isinstance(embedder, ColourDescriptor) and len(streams) <= _FEW_IMAGES):
            described = embedder(batch, boxes[streams])
        if embeddings is None:
            embeddings = described.new_zeros(*boxes.shape[:2], described.size(2))
        embeddings[streams] = described
    return embeddings


def shrink(images: Sequence[Tensor | None], rows: int, columns: int) -> Tensor:
    """Scale images of any sizes to one batch (B, 3, rows, columns) in [0, 1], with zeros for a missing one."""
    if len(images) == 1 and images[0] is not None:
        return resize(images[0].unsqueeze(0), rows, columns).float()
    device = next(image.device for image in images if image is not None)
    small = torch.zeros(len(images), 3, rows, columns, device=device)
    for streams, batch in group_by_size(images):
        small[streams] = resize(batch, rows, columns)
    return small


class CameraWatch:
    """Keep a thumbnail of each stream's last frame, and tell how the camera has moved since."""

    def __init__(self) -> None:
        self._motion = CameraMotion()
        self.previous: Tensor | None = None

    def forget(self) -> None:
        self.previous = None

    def measure(self, images: Sequence[Tensor | None], people: Tensor) -> Tensor:
        """Return the affine maps (B, 2, 3). On its first image, and without one, a stream stands still."""
        previous, size = self.previous, people.new_ones(len(images), 2)
        current = None if previous is None else previous.clone()
        for streams, batch in group_by_size(images):
            with one_thread(len(streams) <= _FEW_IMAGES):
                thumbnails = make_thumbnails(batch)
            if current is None:
                current = thumbnails.new_zeros(len(images), *thumbnails.shape[1:])
            current[streams] = thumbnails
            size[streams] = size.new_tensor([batch.size(3), batch.size(2)])
        self.previous = current
        if previous is None or current is None:
            return torch.eye(2, 3, device=people.device).repeat(len(images), 1, 1)
        with one_thread(len(images) <= _FEW_IMAGES):
            return self._motion(previous, current, size, people)
