"""Find which result belongs to which truth, and score them."""

from pathlib import Path

from torchtrack.errors import InputError
from torchtrack.io import sequence
from torchtrack.io.ground import GROUND_FILE, GROUND_TRUTH, holds_ground, read_ground
from torchtrack.io.mot import read_tracks
from torchtrack.io.text import read_text
from torchtrack.metrics.boxes import DISTRACTORS, MOT20_DISTRACTORS, evaluate_boxes
from torchtrack.metrics.ground import evaluate_ground, ground_scores
from torchtrack.metrics.scores import Tally

COMBINED = "COMBINED"


def evaluate(truth: str | Path, tracks: str | Path, radius: float | None = None) -> dict[str, dict[str, float]]:
    """Score tracks against the truth: boxes by overlap, and places on the floor by distance.

    Args:
        truth: A MOTChallenge file, a sequence folder, or a folder of either. Or a CSV file of frame, id, x and y, a
            rig's folder with truth.csv, or a folder of those.
        tracks: A file of the same kind, or the folder that `track` wrote.
        radius: Metres within which places match; 1 by default.

    Returns:
        The scores of each sequence by name, and those of all together under "COMBINED".
    """
    pairs = _pair_files(Path(truth), Path(tracks), prefer_ground=radius is not None)
    on_ground = holds_ground(next(iter(pairs.values()))[0])
    if radius is not None and not on_ground:
        raise InputError(f"{truth}: holds boxes, which match by overlap; a radius is for places on the floor")
    metres = (1.0 if radius is None else radius) if on_ground else None
    tallies = {name: _count(name, *files, metres) for name, files in pairs.items()}
    first, *rest = tallies.values()
    tallies[COMBINED] = sum(rest, first)
    return {name: tally.scores() if metres is None else ground_scores(tally, metres) for name, tally in tallies.items()}


def _count(name: str, truth_file: Path, track_file: Path, radius: float | None) -> Tally:
    if read_text(track_file).strip() and holds_ground(track_file) != (radius is not None):
        kinds = ("boxes", "places on the floor")
        raise InputError(
            f"{track_file}: holds {kinds[radius is None]}, but {truth_file} holds {kinds[radius is not None]}"
        )
    if radius is not None:
        tally = evaluate_ground(read_ground(truth_file), read_ground(track_file), radius)
    else:
        # That benchmark's own rule, which its files do not state.
        distractors = MOT20_DISTRACTORS if name.startswith("MOT20") else DISTRACTORS
        tally = evaluate_boxes(read_tracks(truth_file), read_tracks(track_file), distractors)
    if not tally.truth_rows:
        raise InputError(f"{truth_file}: holds nobody to score")
    return tally


def _pair_files(truth: Path, tracks: Path, prefer_ground: bool) -> dict[str, tuple[Path, Path]]:
    for path in (truth, tracks):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
    truth_files = _find_truth(
        truth, (GROUND_TRUTH, sequence.TRUTH) if prefer_ground else (sequence.TRUTH, GROUND_TRUTH)
    )
    if tracks.is_file():
        if len(truth_files) > 1:
            raise InputError(f"{truth}: holds {len(truth_files)} sequences, but {tracks} is one file; give a folder")
        return {name: (file, tracks) for name, file in truth_files.items()}

    def result(name: str, file: Path) -> Path:
        if not holds_ground(file):
            return tracks / f"{name}.txt"
        return (
            tracks / GROUND_FILE
            if len(truth_files) == 1 and not (tracks / name).is_dir()
            else tracks / name / GROUND_FILE
        )

    pairs = {name: (file, result(name, file)) for name, file in truth_files.items()}
    if missing := [str(file.relative_to(tracks)) for _, file in pairs.values() if not file.is_file()]:
        raise InputError(f"{tracks}: has no tracks for part of the truth: {', '.join(missing)} missing")
    return pairs


def _find_truth(path: Path, usual_places: tuple[Path, ...]) -> dict[str, Path]:
    for place in usual_places:
        if path.is_file() and path.absolute().match(str(place)):
            return {path.resolve().parents[len(place.parts) - 1].name: path}
        if (path / place).is_file():
            return {path.resolve().name: path / place}
    if path.is_file():
        return {path.stem: path}
    for place in usual_places:
        if found := {file.relative_to(path).parts[0]: file for file in sorted(path.glob(f"*/{place}"))}:
            return found
    if found := {file.stem: file for file in sorted(path.glob("*.txt"))}:
        return found
    raise InputError(f"{path}: holds no {sequence.TRUTH} or {GROUND_TRUTH}, no folder with one, and no .txt file")
