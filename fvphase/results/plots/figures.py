"""What all figures share."""

import math
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

COLUMNS = 3


def new_figure(**figure_options: Any) -> "Figure":
    """An empty figure, which works without a display and shows in a notebook."""
    from fvphase.results.plots.free_figure import FreeFigure

    return FreeFigure(**{"layout": "constrained", **figure_options})


def rows_for(count: int, most_columns: int = COLUMNS) -> int:
    # Four fit in one row, which is better than leaving one alone in a second.
    return 1 if count == 4 else math.ceil(count / most_columns)


def panels_in_rows(
    part: "Figure | SubFigure", count: int, most_columns: int = COLUMNS
) -> list["Axes"]:
    rows = rows_for(count, most_columns)
    layout = part.add_gridspec(rows, math.ceil(count / rows))
    return [part.add_subplot(layout[index]) for index in range(count)]


def plain(text: object) -> str:
    """A user's text, such that matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")


def label(variable: xr.DataArray) -> str:
    """The long name and the units, for an axis of a figure."""
    name = variable.attrs.get("long_name", variable.name)
    units = variable.attrs.get("units")
    return plain(f"{name} [{units}]" if units else name)
