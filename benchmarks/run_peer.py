"""Run one peer on saved detections. This script runs in the peers' environment, so it cannot import torchtrack.

    python run_peer.py PACKAGE CLASS JOB.npz RESULT.npz

Each peer has its default settings, the frame rate where it takes one, and no images. Only its update call is timed.
"""

import sys
import time

import numpy as np


def trackers_peer(name, fps):
    import supervision
    import trackers

    tracker = getattr(trackers, name)(frame_rate=fps)

    def prepare(rows):
        return supervision.Detections(xyxy=rows[:, :4], confidence=rows[:, 4], class_id=np.zeros(len(rows), dtype=int))

    def collect(result):
        return [(identity, *box) for identity, box in zip(result.tracker_id, result.xyxy) if identity >= 0]

    return prepare, tracker.update, collect


def boxmot_peer(name, fps):
    import boxmot
    import boxmot.trackers

    options = {
        "ByteTrack": {"frame_rate": round(fps)},
        "BotSort": {"frame_rate": round(fps), "use_embeddings": False, "use_cmc": False},
        "OccluBoost": {"use_embeddings": False, "use_cmc": False},
    }
    if name in options:
        tracker = getattr(boxmot, name)(**options[name])
    else:  # the C++ back end, which is built on first use
        own = {"bytetrack": options["ByteTrack"], "botsort": options["BotSort"]}[name]
        tracker = boxmot.create_tracker(boxmot.trackers.TrackerSpec(name, "cpp", options=tuple(sorted(own.items()))))

    def prepare(rows):
        return np.column_stack([rows, np.zeros(len(rows))])

    def collect(result):
        return [(row[4], *row[:4]) for row in np.asarray(result)]

    return prepare, tracker.update, collect


def trackforge_peer(name, fps):
    import trackforge

    tracker = getattr(trackforge, name)()

    def prepare(rows):
        return [([x0, y0, x1 - x0, y1 - y0], score, 0) for x0, y0, x1, y1, score in rows.tolist()]

    def collect(result):
        return [(identity, x, y, x + width, y + height) for identity, (x, y, width, height), *_ in result]

    return prepare, tracker.update, collect


def run(package, name, frames, detections, length, fps):
    """Return rows of frame, id and xyxy, and the seconds that the peer took on each frame."""
    make = {"trackers": trackers_peer, "boxmot": boxmot_peer, "trackforge": trackforge_peer}[package]
    prepare, update, collect = make(name, fps)
    rows, seconds = [], []
    for frame in range(1, length + 1):
        given = prepare(detections[frames == frame])
        start = time.perf_counter()
        result = update(given)
        seconds.append(time.perf_counter() - start)
        rows += [(frame, *row) for row in collect(result)]
    return np.array(rows, dtype=float).reshape(-1, 6), seconds


def main(package, name, job_path, result_path):
    job, results = np.load(job_path), {}
    for index, (length, fps) in enumerate(zip(job["lengths"].tolist(), job["rates"].tolist())):
        frames, detections = job[f"frames{index}"], job[f"detections{index}"]
        run(package, name, frames, detections, min(length, 20), fps)  # warm-up
        results[f"rows{index}"], results[f"seconds{index}"] = run(package, name, frames, detections, length, fps)
    np.savez(result_path, **results)


if __name__ == "__main__":
    main(*sys.argv[1:])
