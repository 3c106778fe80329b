"""The options that say how tables are read, and what the commands make of the tables."""

from collections.abc import Mapping
from typing import Any

import click
import xarray as xr

import fvphase as fv
from fvphase.cli import table_layout
from fvphase.errors import suggest

OPTIONS = (
    click.option("--initial", metavar="TABLE", help="Start from one row per individual."),
    click.option(
        "--counts",
        multiple=True,
        metavar="COLUMN",
        help="--initial holds counts by class, in this column. For fit's TABLE: TIME=COLUMN.",
    ),
    click.option("--kind", metavar="K", help="Of --counts: count, cumulative, per_log10, volume."),
    click.option("--at", metavar="PLACE", help="Of a number in its class: lower, middle, upper."),
    click.option("--density", metavar="NAME", help="Of several, the one that a table describes."),
    click.option("--drop-gaps", is_flag=True, help="Leave out rows of --initial with a gap."),
    *table_layout.OPTIONS,
)


def initial_density(stated: Mapping[str, Any], grid: fv.Grid, fitting: bool) -> Any:
    """What --initial and the options that go with it state, if anything."""
    table, counts, columns = stated["initial"], stated["counts"], stated["column"]
    for name in ("kind", "at"):
        if stated[name] and not counts:
            raise click.UsageError(f"--{name} describes counts by class. Add --counts COLUMN.")
    if fitting:  # set aside the options that describe fit's TABLE
        counts = [text for text in counts if "=" not in text]
        is_shared = table is not None or not stated["counts"]
        columns = {name: each for name, each in columns.items() if name in grid and is_shared}
    if table is None:
        given = {"--column": columns, "--counts": counts, "--drop-gaps": stated["drop_gaps"]}
        if flag := next(filter(given.get, given), None):
            also = ""
            if fitting and counts:
                also = " For the fit's own table, give --counts TIME=COLUMN."
            raise click.UsageError(f"{flag} describes a table. Add --initial TABLE.{also}")
        return None
    if len(counts) > 1:
        raise click.UsageError("--initial takes one column of counts. Give --counts once.")
    if counts:
        return _from_counts(table, grid, counts[0], columns, stated)
    missing = "drop" if stated["drop_gaps"] else None
    return fv.from_samples(
        table_layout.described(table, stated), grid, columns=columns, missing=missing
    )


def for_density(initial: Any, stated: Mapping[str, Any], densities: tuple[str, ...]) -> Any:
    """The density from --initial, in a dict under the name that --density gives, if it does."""
    name = stated["density"]
    if name is None and initial is not None and len(densities) > 1:
        raise click.UsageError(
            f"The model has several densities ({', '.join(densities)}). Say which one --initial "
            f"describes, as in --density {densities[0]}."
        )
    if name is not None and name not in densities:
        remedy = suggest(name, densities) if densities else "It has only u, so leave that out."
        raise click.UsageError(f"--density is {name!r}, which the model does not name. {remedy}")
    if name is not None and initial is None and not stated["counts"]:
        raise click.UsageError("--density describes a table. Add --initial TABLE.")
    return initial if name is None or initial is None else {name: initial}


def _from_counts(
    path: str, grid: fv.Grid, counts: Any, columns: Mapping[str, str], stated: Mapping[str, Any]
) -> xr.DataArray | xr.Dataset:
    for name in columns:
        grid[name]  # raises if the grid has no such axis
    axis = next(iter(grid))
    return fv.from_counts(
        table_layout.described(path, stated),
        grid,
        classes=columns.get(axis, axis),
        counts=counts,
        kind=stated["kind"] or "count",
        at=stated["at"],
    )


def fitting_inputs(
    table: str, grid: fv.Grid, stated: Mapping[str, Any]
) -> tuple[Any, dict[str, str]]:
    """What fit's TABLE holds, and its columns for t and the curves."""
    axes = {name: column for name, column in stated["column"].items() if name in grid}
    others = {name: column for name, column in stated["column"].items() if name not in grid}
    pairs = [text.partition("=") for text in stated["counts"] if "=" in text]
    if not pairs:
        return table_layout.described(table, stated), others
    counts = {time.strip(): column.strip() for time, _, column in pairs}
    if len(counts) < len(pairs):
        raise click.UsageError("--counts gives a time twice. Give each once.")
    # The classes may lie along one of several axes, which --column then names.
    along = fv.Grid(**{name: grid[name] for name in axes or grid})
    named = {stated["density"]: "u"} if stated["density"] else {}
    return _from_counts(table, along, counts, axes, stated), others | named
