"""Draw a stream's or a rig's steps, for a video or a preview."""

import numpy as np

from torchtrack.io.drawing import blank_image, draw_label, draw_tracks, tile
from torchtrack.io.heads import HeadHider
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Source
from torchtrack.io.top_view import TopView
from torchtrack.io.video import Image
from torchtrack.pipeline.frames import Step
from torchtrack.pipeline.opening import Unit, sources_of

_LARGEST_CANVAS = 4096


class Painter:
    """Draw the tracks in their frames; for a rig, its views beside a top view. `blur` hides the heads."""

    def __init__(self, unit: Unit, blur: bool) -> None:
        self._hiders = {source.name: HeadHider() for source in sources_of(unit) if blur}
        self._canvases = {source.name: _canvas(source) for source in sources_of(unit)}
        self._pictures = dict(self._canvases)
        self._top_view = TopView(unit, len(tile(list(self._canvases.values())))) if isinstance(unit, Rig) else None

    def draw(self, step: Step) -> Image:
        """Draw the step. A rig's camera without a frame now keeps its last picture."""
        for frame, found in zip(step.frames, step.found):
            image = self._canvases[frame.name] if frame.image is None else frame.image
            if self._hiders and frame.image is not None:
                image = self._hiders[frame.name](image, frame.time, frame.boxes, found)
            self._pictures[frame.name] = picture = draw_tracks(image, frame.ids, frame.boxes, frame.predicted)
            if self._top_view:
                draw_label(picture, frame.name, (0, 0), (220, 220, 220), max(0.5, picture.shape[1] / 900))
        if self._top_view is None or step.floor is None:
            return self._pictures[step.frames[0].name]
        from_above = self._top_view.draw(step.time, step.floor.ids, step.floor.positions)
        return np.hstack([tile(list(self._pictures.values())), from_above])


def _canvas(source: Source) -> Image:
    """Return something to draw on for a source without images: of its size, or else large enough for its boxes."""
    reach = np.zeros((0, 2)) if source.detections is None else source.detections.boxes[:, 2:]
    width, height = np.clip(source.size or reach.max(0, initial=64), 2, _LARGEST_CANVAS).astype(int)
    return blank_image((width, height))
