"""Write a tracker, a detector or both as one file that runs without torchtrack."""

from torchtrack.deploy.writing import export

__all__ = ["export"]
