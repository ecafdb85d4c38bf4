"""Save how far a source or a rig has come, and take it up again."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from torchtrack.errors import InputError
from torchtrack.io.alignment import Position
from torchtrack.io.checkpoints import load_entry, save_entry
from torchtrack.io.files import size_of
from torchtrack.io.manifest import RUN_FOLDER, Manifest, format_manifest, parse_manifest

_FRAME_AND_ID = re.compile(rb"^(\d+),(-?\d+),", re.MULTILINE)


class Bookmark(NamedTuple):
    manifest: Manifest
    anchors: list[list[float]]  # for each camera, the number and time of the last frame in its file of times
    state: dict[str, Any]  # of its run

    @property
    def position(self) -> Position:
        manifest = self.manifest
        return Position(manifest.frames, manifest.seconds, [one.frames for one in manifest.cameras], manifest.started)


def bookmark_path(folder: Path, name: str) -> Path:
    return folder / RUN_FOLDER / f"{name}.state.pt"


def save_bookmark(folder: Path, bookmark: Bookmark) -> None:
    content = bookmark._asdict() | {"manifest": format_manifest(bookmark.manifest)}
    save_entry(bookmark_path(folder, bookmark.manifest.name), content)


def load_bookmark(folder: Path, earlier: Manifest) -> Bookmark | None:
    """Return where an `earlier` run can go on, or None if it has to start again."""
    path = bookmark_path(folder, earlier.name)
    if not path.is_file():
        return None
    try:
        entry = load_entry(path)
        bookmark = Bookmark(parse_manifest(path, entry["manifest"]), entry["anchors"], entry["state"])
    except (InputError, KeyError) as error:
        raise InputError(f"{path}: the saved state cannot be used; --overwrite starts again ({error})") from error
    manifest = bookmark.manifest
    if lost := [file for file in manifest.tables if size_of(folder / file) < manifest.sizes.get(file, 0)]:
        raise InputError(f"{folder / lost[0]}: is shorter than the run left it; --overwrite starts again")
    if manifest.live:
        _keep_tails(folder, bookmark)
    return bookmark


def _keep_tails(folder: Path, bookmark: Bookmark) -> None:
    """A camera cannot repeat its frames, so the rows since the bookmark stay, and their numbers are not used again."""
    manifest, last_frames, last_id = bookmark.manifest, {}, 0
    for file in filter(lambda file: size_of(folder / file), manifest.tables):
        with (folder / file).open("rb") as rows:
            rows.seek(manifest.sizes.get(file, 0))
            tail = rows.read()
        tail = tail[: tail.rfind(b"\n") + 1]
        manifest.sizes[file] = manifest.sizes.get(file, 0) + len(tail)
        last_frames[file] = max(map(int, re.findall(rb"^\d+", tail, re.MULTILINE)), default=0)
        last_id = max([last_id, *(int(identity) for _, identity in _FRAME_AND_ID.findall(tail))])
    counts = [max(one.frames, last_frames.get(one.rows, 0), last_frames.get(one.times, 0)) for one in manifest.cameras]
    manifest.frames = max(manifest.frames, *counts, *last_frames.values())
    for camera, count in zip(manifest.cameras, counts):
        camera.frames = manifest.frames if len(counts) == 1 else count
    bookmark.anchors[:] = [[0, -1e9] for _ in counts]
    if "tracker" in bookmark.state:
        bookmark.state["tracker"]["state"]["slots.last_id"].clamp_(min=last_id)
