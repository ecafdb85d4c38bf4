"""Describe a run, and compare it with the earlier one in the same place."""

import json
from pathlib import Path
from typing import Any

from torchtrack.errors import InputError
from torchtrack.io.digests import digest_files, digest_text
from torchtrack.io.files import size_of
from torchtrack.io.manifest import RUN_FOLDER, CameraRecord, Manifest, manifest_path, read_manifest
from torchtrack.io.rig import RIG_SUFFIXES, Rig
from torchtrack.pipeline.base_job import BaseJob
from torchtrack.pipeline.layout import Layout
from torchtrack.pipeline.opening import Unit, sources_of

ADVICE = "choose another --out, or replace them with --overwrite"


def identify(job: BaseJob, unit: Unit, shared: list[str], blur: bool) -> tuple[dict[str, Any], list[str]]:
    """Return the settings, and digests of the inputs, that a unit's results depend on. Some digests are `shared`."""
    inputs = list(shared)
    for source in sources_of(unit):
        # A rig file counts by what it says, so that a camera may get a new password.
        files = [path for path in source.files if path.suffix.lower() not in RIG_SUFFIXES]
        inputs.append(digest_text(source.label if source.address else f"{source.fps:.6g}"))
        inputs.append(digest_files(files))
    if isinstance(unit, Rig):
        cameras = [([field.round(decimals=6).tolist() for field in one.camera], one.offset) for one in unit.cameras]
        inputs.append(digest_text(repr((cameras, unit.area))))
    return json.loads(json.dumps(job.settings | {"blur": blur}, default=str)), inputs


def describe(command: str, unit: Unit, layout: Layout, settings: dict[str, Any], inputs: list[str]) -> Manifest:
    """Return the manifest of a unit of which nothing is done yet."""
    cameras = [
        CameraRecord(
            source.name,
            source.label if source.address else str(source.path.absolute()),
            source.fps,
            source.size and list(source.size),
            source.length,
            source.live is not None,
            rows,
            f"{RUN_FOLDER}/{layout.name}.{index}.times.csv",
        )
        for index, (source, rows) in enumerate(zip(sources_of(unit), layout.rows))
    ]
    area = list(unit.area) if isinstance(unit, Rig) and unit.area else None
    return Manifest(layout.name, command, settings, inputs, cameras, unit.fps, layout.ground, area, video=layout.video)


def same_run(folder: Path, layout: Layout, settings: dict[str, Any], inputs: list[str]) -> Manifest | None:
    """Return the manifest of an earlier run like this one, if its files are there. Refuse to replace any others."""
    path = manifest_path(folder, layout.name)
    earlier = read_manifest(path) if path.is_file() else None
    own = earlier.sizes if earlier else {}
    check_free(folder, [file for file in layout.files if file not in own])
    kept = [folder / file for file in own if not file.startswith(RUN_FOLDER) and size_of(folder / file)]
    if earlier is None or not kept:
        return None
    if different := [name for name in settings | earlier.settings if settings.get(name) != earlier.settings.get(name)]:
        name = different[0]
        was = f"--{name.replace('_', '-')} {json.dumps(earlier.settings.get(name))}"
        raise InputError(f"{kept[0]}: holds the results of another run, with {was}; {ADVICE}")
    if inputs != earlier.inputs:
        raise InputError(f"{kept[0]}: holds the results of another run, with other input files; {ADVICE}")
    if earlier.finished and (changed := [file for file, size in own.items() if size_of(folder / file) > size]):
        raise InputError(f"{folder / changed[0]}: has been added to since the run that wrote its results; {ADVICE}")
    return earlier


def check_free(folder: Path, files: list[str]) -> None:
    if taken := [file for file in files if size_of(folder / file)]:
        raise InputError(f"{folder / taken[0]}: holds results that are not from this run; {ADVICE}")


def is_complete(folder: Path, earlier: Manifest, layout: Layout) -> bool:
    """Tell whether an `earlier` run has left all that is asked for."""
    whole = all((folder / file).is_file() and size_of(folder / file) == size for file, size in earlier.sizes.items())
    return earlier.finished and whole and all(file in earlier.sizes for file in layout.files)


def clear(folder: Path, manifest: Manifest, replaced: list[Path]) -> None:
    """Remove the `replaced` runs, so that none of their files passes for one of the run with this `manifest`."""
    for path in filter(Path.is_file, replaced):
        try:
            files = list(read_manifest(path).sizes)
        except InputError:
            files = []
        for file in files:
            old = (folder / file).resolve()
            if file not in manifest.sizes and old.is_relative_to(folder.resolve()) and old.is_file():
                old.unlink()
        path.unlink()


def claims(folder: Path) -> dict[str, Path]:
    """Return the manifest that lists each file of earlier results."""
    found: dict[str, Path] = {}
    for path in (folder / RUN_FOLDER).glob("*.run.json"):
        try:
            found |= dict.fromkeys(read_manifest(path).sizes, path)
        except InputError:
            continue
    return found
