"""The options that choose what a picture shows, and the writing of pictures."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np
import xarray as xr

from fvphase.cli.options import names, values
from fvphase.errors import DataError
from fvphase.problem.problem import Problem
from fvphase.results.dataset import build_dataset, output_sizes, variable_names
from fvphase.results.disk import write_whole
from fvphase.results.plots import selection
from fvphase.results.plots.animation import check_gif

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
DPI = 130


def _times(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    try:
        return [time for text in texts for time in values(text)] or None
    except ValueError:
        raise click.BadParameter("Give a list, as in 0,0.5,2, or FIRST:LAST:COUNT.") from None


def _listing(flag: str, form: str, text: str, callback: Callable[..., Any] = names) -> Any:
    return click.option(flag, multiple=True, metavar=form, callback=callback, help=text)


plot_option = click.option("--plot", metavar="PICTURE", help="Draw the result in this file.")
animate_option = click.option(
    "--animate", metavar="GIF", help="Animate the densities in this file."
)
VIEW_OPTIONS = {
    "axes": _listing("--axes", "X[,Y]", "The axes to draw; by default the first two."),
    "log": _listing(
        "--log", "NAME,...", "Axes, densities or curves to draw on a log scale; or no."
    ),
    "times": _listing("--times", "T,...", "When to draw the densities.", _times),
}


def view_options(command: Any) -> Any:
    for option in reversed(VIEW_OPTIONS.values()):
        command = option(command)
    return command


def check_names(picture: str | None, gif: str | None = None) -> None:
    if picture is not None and (suffix := Path(picture).suffix.lower()) not in SUFFIXES:
        remedy = f"End it in one of {', '.join(SUFFIXES)}."
        if suffix == ".gif":
            remedy += " --animate writes a GIF."
        raise DataError(f"{picture} is not the name of a picture. {remedy}")
    if gif is not None:
        check_gif(gif)


def check_view_options(
    stated: Mapping[str, Any], problem: Problem, swept: Mapping[str, Any]
) -> None:
    """Check the options before the run, on a placeholder with the result's names and shapes."""
    if not (given := [name for name in VIEW_OPTIONS if stated[name]]):
        return
    if not stated["plot"] and not stated.get("animate"):
        raise click.UsageError(f"--{given[0]} steers a picture. Add --plot PICTURE.")
    ones = {
        name: np.broadcast_to(1.0, (problem.times.size, *output_sizes(problem, name).values()))
        for name in variable_names(problem)
        if name in (stated["keep"] or [name])
    }
    placeholder = build_dataset(problem, problem.times, ones, {})
    placeholder = placeholder.expand_dims(
        {name: [1.0] for name in swept if name not in placeholder}
    )
    selection.shown_axes(placeholder, stated["axes"] or ())
    selection.log_names(placeholder, _log(stated, placeholder))
    selection.snapshots_of(placeholder, stated["times"], 1)


def _log(stated: Mapping[str, Any], result: xr.Dataset) -> selection.Log:
    return False if stated["log"] == ["no"] and "no" not in result else stated["log"]


def draw(result: xr.Dataset, stated: Mapping[str, Any]) -> None:
    axes = stated["axes"] or ()
    view = {"log": _log(stated, result), "times": stated["times"]}
    if stated["plot"]:
        save(result.fv.plot(*axes, **view), stated["plot"])
    if stated.get("animate"):
        result.fv.animate(stated["animate"], *axes, **view)


def save(figure: "Figure", path: str) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=DPI)
    write_whole(path, picture.getvalue())
