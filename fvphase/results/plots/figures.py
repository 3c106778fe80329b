"""What all figures share."""

from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(**figure_options: Any) -> "Figure":
    """An empty figure, which works without a display and shows in a notebook."""
    from fvphase.results.plots.free_figure import FreeFigure

    return FreeFigure(**{"layout": "constrained", **figure_options})


def plain(text: object) -> str:
    """A user's text, such that matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")


def label(variable: xr.DataArray) -> str:
    """The long name and the units, for an axis of a figure."""
    name = variable.attrs.get("long_name", variable.name)
    units = variable.attrs.get("units")
    return plain(f"{name} [{units}]" if units else name)
