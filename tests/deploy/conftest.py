import functools

import pytest

from torchtrack.cli import main

SUFFIXES = {"torchscript": ".pt", "pt2": ".pt2", "aoti": ".pt2", "onnx": ".onnx"}


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """Return a function that gives the file of `torchtrack export` with these flags, made once."""

    @functools.cache
    def export(format, *flags):
        path = tmp_path_factory.mktemp("exported") / f"model{SUFFIXES[format]}"
        assert main(["export", "--out", str(path), "--format", format, *map(str, flags)]) == 0
        return path

    return export
