"""What the pixels say: how people look, and how the camera moved."""

from torchtrack.features.camera_motion import CameraMotion, make_thumbnails
from torchtrack.features.colour import ColourDescriptor

__all__ = ["CameraMotion", "ColourDescriptor", "make_thumbnails"]
