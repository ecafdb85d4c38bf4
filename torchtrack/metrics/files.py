"""Find which result belongs to which truth, and score them."""

from pathlib import Path

from torchtrack.errors import InputError
from torchtrack.io import sequence
from torchtrack.io.mot import read_tracks
from torchtrack.metrics.boxes import DISTRACTORS, MOT20_DISTRACTORS, evaluate_boxes
from torchtrack.metrics.scores import Tally

COMBINED = "COMBINED"


def evaluate(truth: str | Path, tracks: str | Path) -> dict[str, dict[str, float]]:
    """Score tracks against the truth.

    Args:
        truth: A MOTChallenge file, a sequence folder, or a folder of either.
        tracks: A MOTChallenge file, or a folder with NAME.txt for each sequence.

    Returns:
        The scores of each sequence by name, and those of all together under "COMBINED".
    """
    tallies: dict[str, Tally] = {}
    for name, (truth_file, track_file) in _pair_files(Path(truth), Path(tracks)).items():
        true_rows = read_tracks(truth_file)
        if not len(true_rows.frames):
            raise InputError(f"{truth_file}: holds no truth")
        # That benchmark's own rule, which its files do not state.
        distractors = MOT20_DISTRACTORS if name.startswith("MOT20") else DISTRACTORS
        tallies[name] = evaluate_boxes(true_rows, read_tracks(track_file), distractors)
    first, *rest = tallies.values()
    return {name: tally.scores() for name, tally in (tallies | {COMBINED: sum(rest, first)}).items()}


def _pair_files(truth: Path, tracks: Path) -> dict[str, tuple[Path, Path]]:
    for path in (truth, tracks):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
    truth_files = _find_truth(truth)
    if tracks.is_file() and len(truth_files) > 1:
        raise InputError(f"{truth}: holds {len(truth_files)} sequences, but {tracks} is one file; give a folder")
    pairs = {name: (file, tracks if tracks.is_file() else tracks / f"{name}.txt") for name, file in truth_files.items()}
    if missing := [file.name for _, file in pairs.values() if not file.is_file()]:
        raise InputError(f"{tracks}: has no tracks for part of the truth: {', '.join(missing)} missing")
    return pairs


def _find_truth(path: Path) -> dict[str, Path]:
    if path.is_file():
        in_sequence = path.absolute().match(str(sequence.TRUTH))
        return {path.resolve().parent.parent.name if in_sequence else path.stem: path}
    if (path / sequence.TRUTH).is_file():
        return {path.resolve().name: path / sequence.TRUTH}
    found = {file.parent.parent.name: file for file in sorted(path.glob(f"*/{sequence.TRUTH}"))}
    found = found or {file.stem: file for file in sorted(path.glob("*.txt"))}
    if not found:
        raise InputError(f"{path}: holds no {sequence.TRUTH}, no sequence folder with one, and no .txt file")
    return found
