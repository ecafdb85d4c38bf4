"""Write a job's results as they come."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from torchtrack.io.drawing import blank_image, draw_tracks
from torchtrack.io.files import prepare_outputs, replace_atomically
from torchtrack.io.mot import format_rows
from torchtrack.io.sources import Source
from torchtrack.io.video import Image, VideoWriter
from torchtrack.pipeline.frames import TrackedFrame
from torchtrack.pipeline.job import Job

_LARGEST_CANVAS = 4096


class Outputs:
    """The files of a `job` in the `folder`. Making this checks that they can be written."""

    def __init__(self, job: Job, folder: Path, video: bool) -> None:
        self._sources = {source.name: source for source in job.sources}
        self._tables = {name: folder / f"{name}.txt" for name in self._sources}
        self._videos = {name: folder / f"{name}.mp4" for name in self._sources if video}
        self.paths = [*self._tables.values(), *self._videos.values()]
        prepare_outputs(self.paths, [file for source in job.sources for file in source.files])

    def write(self, steps: Iterable[list[TrackedFrame]], on_frame: Callable[[], object], atomic: bool = False) -> None:
        """Append each step to the files, so that an interruption keeps what is done.

        With `atomic` the files stay as they are until the last step, and an interruption keeps the earlier ones.
        """
        with ExitStack() as stack:

            def target(path: Path) -> Path:
                return stack.enter_context(replace_atomically(path)) if atomic else path

            tables = {name: stack.enter_context(target(path).open("w")) for name, path in self._tables.items()}
            videos = {
                name: stack.enter_context(closing(VideoWriter(target(path), self._sources[name].fps)))
                for name, path in self._videos.items()
            }
            canvases = {name: canvas_for(self._sources[name]) for name in videos}
            for frames in steps:
                for frame in frames:
                    order = frame.ids.argsort()
                    rows = format_rows(frame.number, frame.ids[order], frame.boxes[order], frame.scores[order])
                    tables[frame.name].write("".join(rows))
                    tables[frame.name].flush()
                    if videos:
                        image = canvases[frame.name] if frame.image is None else frame.image
                        videos[frame.name].write(
                            draw_tracks(image, frame.ids, frame.boxes, frame.predicted), frame.time
                        )
                    on_frame()


def canvas_for(source: Source) -> Image:
    """Return something to draw on for a source without images: of its size, or else large enough for its boxes."""
    reach = np.zeros((0, 2)) if source.detections is None else source.detections.boxes[:, 2:]
    width, height = np.clip(source.size or reach.max(0, initial=64), 2, _LARGEST_CANVAS).astype(int)
    return blank_image((width, height))
