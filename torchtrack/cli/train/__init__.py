"""The commands under `torchtrack train`, one in each module."""
