"""The `torchtrack` command."""

from torchtrack.cli.main import main

__all__ = ["main"]
