"""`python -m torchtrack`, the same as the `torchtrack` command."""

from torchtrack.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
