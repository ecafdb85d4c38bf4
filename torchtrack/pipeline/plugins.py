"""Find a user's own method or detector by its name: py:FILE.py:NAME, or py:MODULE:NAME."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from torchtrack.detectors import Detector
from torchtrack.detectors.function import FunctionDetector
from torchtrack.errors import InputError

PREFIX = "py:"


def is_plugin(name: Any) -> bool:
    return isinstance(name, str) and name.startswith(PREFIX)


def load_plugin(name: str) -> Any:
    """Run the named file or import the named module, and return what it holds under the last part of the name."""
    home, _, member = name.removeprefix(PREFIX).rpartition(":")
    if not home or not member:
        raise InputError(f"{name!r} must be py:FILE.py:NAME or py:MODULE:NAME")
    try:
        module = _run_file(Path(home)) if home.endswith(".py") else importlib.import_module(home)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    except ImportError as error:
        raise InputError(f"{name}: {error}") from error
    if not hasattr(module, member):
        raise InputError(f"{home}: defines no {member!r}")
    return getattr(module, member)


def plugin_file(name: Any) -> Path | None:
    home = name.removeprefix(PREFIX).rpartition(":")[0] if is_plugin(name) else ""
    return Path(home) if home.endswith(".py") else None


def own_detector(given: Any) -> Callable[..., Detector]:
    """Return what makes a `Detector` from its settings, given one, its class, a function of an image, or their name."""
    found = load_plugin(given) if is_plugin(given) else given
    if isinstance(found, Detector):
        return lambda: found
    if isinstance(found, type) and issubclass(found, Detector):
        return found
    if isinstance(found, type) or not callable(found):
        raise InputError(f"{given}: a detector must be a Detector, its class, or a function of one image")
    return partial(FunctionDetector, found)


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    path, name = path.resolve(), path.stem
    while name in sys.modules:
        if getattr(sys.modules[name], "__file__", None) == str(path):
            return sys.modules[name]
        name += "_"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    # TorchScript and dataclasses look a class's module up by name, and the file may import its neighbours.
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
