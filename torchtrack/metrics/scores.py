"""From counts, which add up across sequences, to scores, which do not."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from torchtrack.metrics.clear import count_clear
from torchtrack.metrics.frames import Comparison, renumber
from torchtrack.metrics.hota import count_hota
from torchtrack.metrics.identity import count_identity_matches


@dataclass(frozen=True)
class Tally:
    """The counts behind every score. Add the tallies of several sequences to score them as one."""

    truth_rows: int
    track_rows: int
    identity_matches: int
    hota: NDArray[np.float64]
    clear: NDArray[np.float64]

    @classmethod
    def count(cls, frames: Sequence[Comparison]) -> "Tally":
        frames, person_lengths, track_lengths = renumber(frames)
        return cls(
            int(person_lengths.sum()),
            int(track_lengths.sum()),
            count_identity_matches(frames, len(person_lengths), len(track_lengths)),
            count_hota(frames, person_lengths, track_lengths),
            count_clear(frames, person_lengths),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other))))

    def scores(self) -> dict[str, float]:
        """Return percentages as floats and counts as ints, under their usual names. A share of nothing is 0."""
        truth, tracks = max(self.truth_rows, 1), max(self.track_rows, 1)
        rows = self.truth_rows + self.track_rows
        hits = self.hota[0]
        detection = hits / np.maximum(rows - hits, 1)
        localisation, association, association_recall, association_precision = self.hota[1:] / np.maximum(hits, 1)
        matches, closeness, placed, switches, fragments, mostly_tracked, partly_tracked, mostly_lost = self.clear
        false_alarms = self.track_rows - matches
        shares = {
            "HOTA": np.sqrt(detection * association),
            "DetA": detection,
            "AssA": association,
            "LocA": np.where(hits > 0, localisation, 1.0),  # 1 without matches, as in TrackEval
            "DetRe": hits / truth,
            "DetPr": hits / tracks,
            "AssRe": association_recall,
            "AssPr": association_precision,
            "MOTA": (matches - false_alarms - switches) / truth,
            "MODA": (matches - false_alarms) / truth,
            "MOTP": closeness / max(matches, 1),
            "Recall": matches / truth,
            "Precision": matches / tracks,
            "IDF1": 2 * self.identity_matches / max(rows, 1),
            "IDR": self.identity_matches / truth,
            "IDP": self.identity_matches / tracks,
        }
        if not np.isnan(placed):
            shares["PBM"] = placed / max(matches, 1)
        counts = {
            "TP": matches,
            "FP": false_alarms,
            "FN": self.truth_rows - matches,
            "IDSW": switches,
            "Frag": fragments,
            "MT": mostly_tracked,
            "PT": partly_tracked,
            "ML": mostly_lost,
        }
        percentages = {name: 100 * float(np.mean(share)) for name, share in shares.items()}
        return percentages | {name: int(count) for name, count in counts.items()}
