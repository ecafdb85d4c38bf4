"""The offline pass: prune false tracks, link broken ones, smooth them and fill their gaps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchtrack.offline.linking import Linking, link, step_lengths
from torchtrack.offline.sightings import Floats, Indices, Recording, Sightings, sum_by
from torchtrack.offline.smoothing import Smoothing, smooth


@dataclass(frozen=True)
class Refinement:
    smoothing: Smoothing
    linking: Linking
    longest_pause: float  # seconds unseen after which a track is cut, to be linked anew
    least_tracklet: float  # the summed trust that a tracklet needs to be linked at all
    neutral_trust: float  # a sighting with more speaks for its track, one with less against it
    least_track: float  # how much must speak for a track that is kept
    least_trust: float  # weaker sightings do not shape the path
    longest_fill: float  # seconds; a longer gap stays empty


class Refined(NamedTuple):
    """A row for each person in each step, in order of steps."""

    step: Indices  # (M,)
    ids: Indices  # (M,) from 1, in order of appearance
    values: Floats  # (M, A)
    scores: Floats  # (M,) the mean trust of the track
    slot: Indices  # (M,) the online tracker's slot; -1 where a gap was filled

    def at(self, step: int) -> slice:
        return slice(*self.step.searchsorted([step, step + 1]))


def refine(recording: Recording, settings: Refinement) -> Refined:
    sightings, times = recording.sightings, recording.times
    sightings = sightings.take(_track_totals(sightings, times, sightings.trust) > settings.least_tracklet)
    if len(sightings.track):
        joined = link(sightings, smooth(sightings, times, settings.smoothing), recording, settings.linking)
        sightings = sightings._replace(track=joined)
    return finish_tracks(sightings, times, settings)


def finish_tracks(sightings: Sightings, times: Floats, settings: Refinement) -> Refined:
    """Keep the linked tracks that enough speaks for, and number, smooth and fill them."""
    supported = _track_totals(sightings, times, sightings.trust - settings.neutral_trust) > settings.least_track
    sightings = _numbered(sightings.take(supported & (sightings.trust > settings.least_trust)))
    return fill(sightings, times, settings.smoothing, settings.longest_fill)


def fill(sightings: Sightings, times: Floats, smoothing: Smoothing, longest_fill: float) -> Refined:
    """Smooth tracks whose numbers are final, and fill their shorter gaps."""
    paths = smooth(sightings, times, smoothing)
    slot = np.full(len(paths.step), -1)
    slot[paths.sighted] = sightings.slot
    scores = sum_by(sightings.track, sightings.trust) / np.bincount(sightings.track).clip(min=1)
    kept = np.flatnonzero(paths.gaps(times) <= longest_fill)
    kept = kept[paths.step[kept].argsort(kind="stable")]
    return Refined(paths.step[kept], paths.track[kept], paths.values[kept], scores[paths.track[kept]], slot[kept])


def _track_totals(sightings: Sightings, times: Floats, amounts: Floats) -> Floats:
    """Return for each sighting the sum of its track's `amounts`."""
    # As in the slots' life cycle, twice the frames are less than twice the evidence.
    return sum_by(sightings.track, amounts * np.sqrt(step_lengths(times))[sightings.step])[sightings.track]


def _numbered(sightings: Sightings) -> Sightings:
    """Number the tracks from 1, in order of appearance."""
    sightings = sightings.take(np.lexsort([sightings.slot, sightings.step]))
    _, first, index = np.unique(sightings.track, return_index=True, return_inverse=True)
    return sightings._replace(track=first.argsort().argsort()[index] + 1).in_order()
