"""A result's densities from output to output, as a GIF."""

import io
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fvphase.errors import DataError, ModelError
from fvphase.results.densities import stored_densities
from fvphase.results.disk import check_writable, write_whole
from fvphase.results.plots import maps, profiles, selection
from fvphase.results.plots.figures import COLUMNS, label, new_figure, panels_in_rows, rows_for
from fvphase.results.plots.selection import Log, LogNames
from fvphase.results.statistics.marginals import check_axes, marginal_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from PIL.Image import Image

MOST_FRAMES = 120
SECONDS = 5.0  # of the whole animation
LONGEST_FRAME = 0.4  # seconds
DPI = 90

Show: TypeAlias = Callable[[int], None]  # draws the snapshot of this index


def check_gif(path: str | os.PathLike[str]) -> None:
    check_writable(path)
    if Path(path).suffix.lower() != ".gif":
        raise DataError(f"{os.fspath(path)} would be a GIF. End its name in .gif.")


def animate_result(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    axes: Sequence[str],
    log: Log,
    times: ArrayLike | None,
) -> None:
    check_gif(path)
    result = selection.drawable(result)
    check_axes(result, axes)
    if swept := selection.swept_names(result):
        choice = ", ".join(f"{name}={result[name].values[0]:g}" for name in swept)
        raise ModelError(f"An animation shows one run. Choose it first, as in .sel({choice}).")
    axes = selection.shown_axes(result, axes)
    log_names = selection.log_names(result, log)
    snapshots = selection.snapshots_of(result, times, MOST_FRAMES)
    names = stored_densities(result)
    figure = new_figure(figsize=_inches(len(names)), dpi=DPI)
    panels = panels_in_rows(figure, len(names))
    set_up = _as_lines if len(axes) == 1 else _as_maps
    show = set_up(panels, snapshots, names, axes, log_names)
    frames = _frames(figure, show, [selection.time_label(snapshot) for snapshot in snapshots])
    duration = 1000 * min(SECONDS / len(snapshots), LONGEST_FRAME)
    gif = io.BytesIO()
    next(frames).save(gif, "GIF", save_all=True, append_images=frames, duration=duration, loop=0)
    write_whole(path, gif.getvalue())


def _inches(panels: int) -> tuple[float, float]:
    """The figure's width and height: a margin, and room for each panel."""
    width = min(3 + 3.6 * panels, 4 * COLUMNS)
    height = 0.6 + 3.4 * rows_for(panels)
    return width, height


def _as_lines(
    panels: Sequence["Axes"],
    snapshots: Sequence[xr.Dataset],
    names: Sequence[str],
    axes: Sequence[str],
    log: LogNames,
) -> Show:
    lines, drawn = [], []
    for panel, name in zip(panels, names, strict=True):
        found = [marginal_of(snapshot, name, axes) for snapshot in snapshots]
        drawn.append(np.array(found))
        centers = found[0][axes[0]].values
        panel.plot(centers, found[0], color="0.8")  # the start stays, to compare with
        lines += panel.plot(centers, found[0])
        panel.update_datalim([(centers[0], limit(drawn[-1])) for limit in (np.nanmin, np.nanmax)])
        panel.set_ylabel(profiles.density_label(found[0]))
    profiles.scale_profiles(panels, drawn, names, snapshots[0], axes[0], log)

    def show(index: int) -> None:
        for line, rows in zip(lines, drawn, strict=True):
            line.set_ydata(rows[index])

    return show


def _as_maps(
    panels: Sequence["Axes"],
    snapshots: Sequence[xr.Dataset],
    names: Sequence[str],
    axes: Sequence[str],
    log: LogNames,
) -> Show:
    plane = maps.plane_of(snapshots, names, axes, log)
    x, y = axes
    meshes = []
    for panel, name in zip(panels, names, strict=True):
        meshes.append(plane.draw(panel, marginal_of(snapshots[0], name, [y, x])))
        # A blank label reserves room for tick labels, whose width changes from frame to frame.
        panel.figure.colorbar(meshes[-1], ax=panel).set_label(" ", labelpad=18)
        panel.set(title=name, xlabel=label(snapshots[0][x]), ylabel=label(snapshots[0][y]))

    def show(index: int) -> None:
        for mesh, name in zip(meshes, names, strict=True):
            density = marginal_of(snapshots[index], name, [y, x])
            mesh.set(array=density.values, **plane.colors(density))

    return show


def _frames(figure: "Figure", show: Show, titles: Sequence[str]) -> Iterator["Image"]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    canvas = FigureCanvasAgg(figure)
    heading = figure.suptitle(titles[0])
    for index, title in enumerate(titles):
        show(index)
        heading.set_text(title)
        canvas.draw()
        figure.set_layout_engine("none")  # so that the panels stay where the first frame has them
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
