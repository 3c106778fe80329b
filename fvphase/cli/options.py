"""The options that several commands share, and the problem that they state."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import click
import numpy as np

import fvphase as fv
from fvphase.cli import tables
from fvphase.cli.models import load_problem
from fvphase.data.notation.dates import time_format_of
from fvphase.engine.schemes.table import DEFAULT_LIMITER, DEFAULT_SCHEME, LIMITERS
from fvphase.problem.grid import with_cells
from fvphase.run.options import SCHEME_CHOICES

MOST_VALUES = 10**6  # in FIRST:LAST:COUNT, so that a mistyped count cannot exhaust the memory
# The options of solve that are a number or a word.
SOLVE_FLAGS: dict[str, tuple[type, str, str]] = {
    "accuracy": (float, "ERROR", "Refine until the relative error is under this."),
    "scheme": (str, "S", f"{', '.join(SCHEME_CHOICES)}; by default {DEFAULT_SCHEME}."),
    "limiter": (str, "L", f"For muscl: {', '.join(LIMITERS)}; by default {DEFAULT_LIMITER}."),
    "cfl": (float, "FRACTION", "Of the largest safe step."),
    "rtol": (float, "TOLERANCE", "Of one step; by default 1e-6."),
    "max_step": (float, "TIME", "The longest step."),
    "until": (str, "steady", "End once nothing changes any more."),
    "threads": (int, "COUNT", "By default, as many as help."),
}


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def origin(text: str) -> float | str:
    """A number, unless it is a date such as 20240331."""
    with suppress(ValueError):
        return text if time_format_of(text) else number(text)
    return text


def bounds(text: str) -> tuple[float, float]:
    lower, upper = text.split(":")
    return float(lower), float(upper)


def values(text: str) -> list[float]:
    if ":" not in text:
        return [number(part) for part in text.split(",")]
    first, last, count = text.split(":")
    if not 1 <= int(count) <= MOST_VALUES:
        raise ValueError(count)
    # Rounded, so that `.sel(gamma=0.3)` finds what would be 0.30000000000000004.
    exact = np.linspace(number(first), number(last), int(count))
    return [float(f"{value:.15g}") for value in exact]


def names(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    """The callback of an option that takes a list with commas, and may be repeated."""
    return [name.strip() for text in texts for name in text.split(",")] or None


def by_name(flag: str, parse: Callable[[str], Any], form: str, example: str, **more: Any) -> Any:
    """An option that is given once for each name, and arrives as a dict."""

    def collect(context: click.Context, option: click.Parameter, texts: list[str]) -> Any:
        found = {}
        for text in texts:
            name, _, value = (part.strip() for part in text.partition("="))
            if name in found:
                raise click.BadParameter(f"{name!r} is given twice. Give it once.")
            try:
                if not name or not value:
                    raise ValueError(text)
                found[name] = parse(value)
            except ValueError:
                raise click.BadParameter(f"{text!r} is not {form}, as in {example}.") from None
        return found

    return click.option(flag, multiple=True, metavar=form, callback=collect, **more)


def problem_options(command: Any) -> Any:
    """Add MODEL, the options that `stated_problem` reads, and those that `solve_options` reads."""
    command = click.option(
        "--progress/--no-progress", default=None, help="By default, a bar shows on a terminal."
    )(command)
    command = click.option(
        "--keep", multiple=True, metavar="NAME,...", callback=names, help="The variables to store."
    )(command)
    for name, (kind, form, text) in reversed(SOLVE_FLAGS.items()):
        flag = f"--{name.replace('_', '-')}"
        command = click.option(flag, type=kind, metavar=form, help=text)(command)
    for option in (
        by_name(
            "--column",
            str,
            "NAME=COLUMN",
            "n=height",
            help="A table's column for an axis; in fit, also for t or a curve.",
        ),
        *reversed(tables.OPTIONS),
        by_name("--cells", number, "AXIS=COUNT", "n=1200", help="Change an axis's cells."),
        by_name("--set", number, "NAME=NUMBER", "gamma=0.01", help="Change a parameter."),
        click.argument("model"),
    ):
        command = option(command)
    return command


def solve_options(stated: Mapping[str, Any]) -> dict[str, Any]:
    """The options of `solve` that were given."""
    known = (*SOLVE_FLAGS, "keep", "progress")
    return {name: stated[name] for name in known if stated[name] is not None}


def stated_problem(stated: Mapping[str, Any], *, fitting: bool = False) -> fv.Problem:
    """The problem from the values of `problem_options`."""
    problem = load_problem(stated["model"])
    changed = {}
    for name, cells in stated["cells"].items():
        changed[name] = with_cells(problem.grid[name], int(cells) if cells.is_integer() else cells)
    grid = fv.Grid(**{**problem.grid, **changed})
    initial = tables.initial_density(stated, grid, fitting)
    initial = tables.for_density(initial, stated, problem.model.densities)
    return problem.replace(grid=grid, initial=initial, parameters=stated["set"])
