"""Build a module with AOTInductor, and keep the code in the user's cache for later runs."""

import copy
import functools
import hashlib
import inspect
import logging
import os
import platform
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import nn

logger = logging.getLogger(__name__)

# Sizes that the compiler tunes its loops for. They differ, so that it takes none for another.
_TYPICAL = {"streams": 19, "slots": 56, "detections": 48}
_STAGE_PACKAGES = ("geometry", "features", "fields", "filters", "models", "trackers")


class BuildError(Exception):
    """The code cannot be built or loaded here."""


class Input(NamedTuple):
    dtype: torch.dtype
    sizes: tuple[int | str, ...]  # a name stands for a free size


def build(
    module: nn.Module, inputs: Sequence[Input], device: torch.device, lanes: int, variant: str, threaded: bool
) -> Path:
    """Return a file for `load`, with the code of a `module` that takes a list of tensors.

    Free sizes other than the streams are multiples of `lanes`. `variant` spells out the inputs, for the cache.
    Code that is `threaded` uses as many threads as torch does when it runs, and other code one.
    """
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        path = Path(home, "torchtrack", "compiled", f"{_fingerprint(module, device, f'{variant} {threaded}')}.pt2")
        if not _loads(path, device):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                _compile(module, inputs, device, lanes, threaded, Path(folder, path.name))
                Path(folder, path.name).replace(path)
            load(path, _index(device))
    except Exception as error:  # the compiler's errors share no other base
        raise BuildError(f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}") from error
    return path


@functools.cache
def load(path: Path, device_index: int) -> Any:
    """Return what `run`s the code. `aoti_load_package` would first spend seconds on test builds."""
    return torch._C._aoti.AOTIModelPackageLoader(str(path), "model", False, 1, device_index)


def _index(device: torch.device) -> int:
    return -1 if device.index is None else device.index


def _loads(path: Path, device: torch.device) -> bool:
    try:
        return path.exists() and load(path, _index(device)) is not None
    except RuntimeError:
        return False


def _compile(
    module: nn.Module, inputs: Sequence[Input], device: torch.device, lanes: int, threaded: bool, path: Path
) -> None:
    from torch._inductor import aoti_compile_and_package, cpp_builder

    from torchtrack.trackers.lowering import cpu_options, lower

    cpp_builder.get_cpp_compiler()  # fails at once where there is none
    logger.info("compiling the tracker, which takes about a minute; later runs find the code in the cache")
    free = {name: torch.export.Dim(name) if name == "streams" else lanes * torch.export.Dim(name) for name in _TYPICAL}
    shapes = [{axis: free[size] for axis, size in enumerate(one.sizes) if isinstance(size, str)} for one in inputs]
    with torch.inference_mode(False), torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sizes = [[_TYPICAL[size] if isinstance(size, str) else size for size in one.sizes] for one in inputs]
        example = [torch.empty(own, dtype=one.dtype, device=device) for one, own in zip(inputs, sizes)]
        program = torch.export.export(copy.deepcopy(module).eval(), (example,), dynamic_shapes=(shapes,))
        program, options = (lower(program), cpu_options(threaded)) if device.type == "cpu" else (program, {})
        aoti_compile_and_package(program, package_path=str(path), inductor_configs=options)


def _fingerprint(module: nn.Module, device: torch.device, variant: str) -> str:
    """Hash all that the code depends on: torch, the processor, the source, the settings and the weights."""
    digest = hashlib.sha256(repr((torch.__version__, _processor(device), variant)).encode())
    digest.update(_own_source())
    for name, part in module.named_modules():
        settings = {
            key: value for key, value in vars(part).items() if isinstance(value, int | float | str | tuple | list)
        }
        digest.update(repr((name, type(part).__qualname__, settings | {"training": False})).encode())
        if not type(part).__module__.startswith(("torch.", "torchtrack.")):
            digest.update(Path(inspect.getfile(type(part).forward)).read_bytes())
    for name, tensor in [*module.named_parameters(), *module.named_buffers()]:
        digest.update(repr((name, tensor.shape, tensor.dtype)).encode() + tensor.numpy(force=True).tobytes())
    return digest.hexdigest()[:32]


@functools.cache
def _own_source() -> bytes:
    package = Path(__file__).parents[1]
    files = sorted(file for name in _STAGE_PACKAGES for file in (package / name).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in [package / "tensors.py", *files])).digest()


@functools.cache
def _processor(device: torch.device) -> str:
    """Describe the processor, as the code uses every instruction that it has, and machines may share a home."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    flags = next((line for line in lines if line.startswith(("flags", "Features"))), platform.processor())
    return (
        f"{platform.machine()} {flags} {torch.cuda.get_device_name(device) if device.type == 'cuda' else device.type}"
    )
