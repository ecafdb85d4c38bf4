"""How each format is written, and loaded again as a user would."""

import gc
import logging
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import nn

from torchtrack.deploy.flat import Tensors
from torchtrack.deploy.graphs import Graph, forget_device, trace
from torchtrack.deploy.program import Program
from torchtrack.deploy.scripted import Scripted, script
from torchtrack.trackers.lowering import lower

DESCRIPTION = "torchtrack.json"

Loaded = Callable[..., tuple[Tensors, Tensors]]


class Format(NamedTuple):
    write: Callable[[Program, str, Path, torch.device], None]  # takes the description as JSON
    load: Callable[[Path], Loaded]
    eager: Callable[[Program], nn.Module] = Graph  # what the file is made from


def _write_torchscript(program: Program, description: str, path: Path, device: torch.device) -> None:
    # torch reports a full disk as a RuntimeError of its zip writer, unless it is Python that writes.
    path.write_bytes(script(program, description).save_to_buffer(_extra_files={DESCRIPTION: description}))


def _write_pt2(program: Program, description: str, path: Path, device: torch.device) -> None:
    exported, file = trace(Graph(program), device), BytesIO()
    forget_device(exported)
    exported.example_inputs = None  # they would be pickled
    torch.export.save(exported, file, extra_files={DESCRIPTION: description})
    path.write_bytes(file.getbuffer())


def _load_pt2(path: Path) -> Loaded:
    return torch.export.load(BytesIO(path.read_bytes())).module()


def _write_onnx(program: Program, description: str, path: Path, device: torch.device) -> None:
    from torchtrack.deploy.onnx import convert

    model = convert(trace(Graph(program), device), program)
    model.metadata_props.add(key=DESCRIPTION, value=description)
    path.write_bytes(model.SerializeToString())


def _load_onnx(path: Path) -> Loaded:
    from torchtrack.deploy.onnx import load

    return load(path)


def _write_aoti(program: Program, description: str, path: Path, device: torch.device) -> None:
    from torch._inductor import aoti_compile_and_package

    exported = trace(Graph(program).to(device), device)
    exported = lower(exported) if device.type == "cpu" else exported
    # With a fixed number, the code would keep to the threads of the process that built it.
    options = {"cpp.dynamic_threads": True, "cpp.threads": 2}
    aoti_compile_and_package(exported, package_path=str(path), inductor_configs=options)
    with zipfile.ZipFile(path, "a") as archive:  # where a pt2 file has it
        archive.writestr(f"{archive.namelist()[0].partition('/')[0]}/extra/{DESCRIPTION}", description)


def _load_aoti(path: Path) -> Loaded:
    from torch._inductor import aoti_load_package

    return aoti_load_package(str(path))


FORMATS = {
    "torchscript": Format(_write_torchscript, torch.jit.load, lambda program: Scripted(program, "")),
    "pt2": Format(_write_pt2, _load_pt2),
    "onnx": Format(_write_onnx, _load_onnx),
    "aoti": Format(_write_aoti, _load_aoti),
}


@contextmanager
def quiet_exporters() -> Iterator[None]:
    """Keep torch's remarks on its own internals from the user. The check of the file tells what matters."""
    loggers: list[Any] = [logging.getLogger(name) for name in ("torch.onnx", "onnxscript", "onnx_ir")]
    levels = [logger.level for logger in loggers]
    thresholds = gc.get_threshold()
    try:
        gc.set_threshold(200_000)  # a graph is millions of objects, which the collector would visit again and again
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
    finally:
        gc.set_threshold(*thresholds)
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)
