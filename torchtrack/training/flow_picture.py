"""Draw what a crowd model predicts: the flow and its uncertainty over the scene."""

from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from numpy.typing import NDArray

from torchtrack.io.files import replace_atomically
from torchtrack.io.video import Image
from torchtrack.training.cuboids import Cuboids

_MOMENTS = 3
_ARROWS_ACROSS = 36


@torch.no_grad()
def draw_flow(path: Path, cuboids: Cuboids) -> None:
    """Show a few moments of the `cuboids`' first stretch, each as their model predicts it from the earlier ones."""
    model = cuboids.model
    outlook, sequence = model.init_state(1), cuboids[0].to(model.hmm.start_logits)
    moments = np.unique(np.linspace(0, sequence.size(1) - 1, _MOMENTS + 1)[1:].round().astype(int)).tolist()
    flows, deviations = [], []
    for index, patterns in enumerate(sequence.unbind(1)):
        if index in moments:
            flow, covariance = model.flow(model.predicted(outlook).view(model.tubes_down, model.tubes_across, 9))
            flows.append(flow.numpy(force=True))
            deviations.append((covariance.diagonal(0, 2, 3).mean(2)).sqrt().numpy(force=True))
        outlook = outlook._replace(expected=model.hmm.predict(outlook.expected, patterns[None]))

    fast, vague = (max(np.percentile(values, 98), 1e-3) for values in (np.linalg.norm(flows, axis=3), deviations))
    shape = min(max(model.rows / model.columns, 0.3), 2)
    figure = Figure(figsize=(4.6 * len(moments) + 1, 9.2 * shape + 0.8), layout="constrained")
    panels = figure.subplots(2, len(moments), squeeze=False)
    extent = (0, model.tubes_across * model.side, model.tubes_down * model.side, 0)
    for (upper, lower), index, flow, deviation in zip(panels.T, moments, flows, deviations):
        for axes in (upper, lower):
            _show_scene(axes, cuboids.stills[index])
        _show_flow(upper, flow / fast, extent, model.side)
        upper.set_title(f"Predicted flow at {index * model.frames / model.fps:.1f} s")
        shades = lower.imshow(deviation, "magma", extent=extent, vmin=0, vmax=vague, alpha=0.7)
        lower.set_title("Its uncertainty")
    figure.colorbar(shades, ax=panels[1], label="Standard deviation, pixels a frame", shrink=0.85, pad=0.01)
    with replace_atomically(path) as draft:
        figure.savefig(draft, dpi=90)


def _show_scene(axes: Axes, still: Image) -> None:
    axes.imshow(still, "gray", vmin=0, vmax=255, extent=(0, still.shape[1], still.shape[0], 0))
    axes.set_axis_off()


def _show_flow(axes: Axes, flow: NDArray[np.float32], extent: tuple[int, int, int, int], side: int) -> None:
    """Hue is the direction of the `flow` (rows, columns, 2), and opacity its length, which is 1 for a fast one."""
    speed, hue = np.linalg.norm(flow, axis=2), np.arctan2(flow[..., 1], flow[..., 0]) / (2 * np.pi) % 1
    colours = hsv_to_rgb(np.dstack([hue, np.full_like(hue, 0.9), np.ones_like(hue)]))
    axes.imshow(np.dstack([colours, 0.75 * speed.clip(max=1)]), extent=extent)
    stride = max(1, round(flow.shape[1] / _ARROWS_ACROSS))
    y, x = (np.mgrid[: flow.shape[0] : stride, : flow.shape[1] : stride] + 0.5) * side
    u, v = (flow / speed.clip(min=1)[..., None])[::stride, ::stride].transpose(2, 0, 1) * stride * side
    axes.quiver(x, y, u, v, angles="xy", scale_units="xy", scale=1, pivot="middle", width=0.003, minlength=0)
