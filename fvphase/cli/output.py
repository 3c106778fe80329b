"""What the commands print and write."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fvphase.cli import pictures
from fvphase.cli.models import model_file
from fvphase.errors import DataError
from fvphase.problem.names import LEDGER
from fvphase.results.dataset import ESTIMATED_ERROR, REFINEMENT, variables_on_grid
from fvphase.results.densities import named_densities
from fvphase.results.disk import check_writable
from fvphase.results.statistics.marginals import grid_axes


def inputs_of(stated: Mapping[str, Any]) -> list[Any]:
    return [model_file(stated["model"]), stated["initial"]]


def check_outputs(
    inputs: Iterable[Any], out: str | None, picture: str | None, gif: str | None = None
) -> None:
    """Refuse, before any work, files that cannot be written or that would replace an input."""
    pictures.check_names(picture, gif)
    taken = [Path(os.path.expanduser(path)).resolve() for path in inputs if path is not None]
    for path in (out, picture, gif):
        if path is not None:
            target = check_writable(path)
            if any(_same_file(target, other) for other in taken):
                raise DataError(f"{path} is given twice, and would be lost. Write to another file.")
            taken.append(target)
    other_kinds = (*pictures.SUFFIXES, ".gif", ".csv", ".tsv", ".xlsx", ".py")
    if out is not None and Path(out).suffix.lower() in other_kinds:
        raise DataError(f"{out} would be a NetCDF file. End its name in .nc; --plot draws.")


def _same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a == b


def table(rows: Iterable[Sequence[str]], indent: str = "  ") -> str:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def run_summary(result: xr.Dataset, seconds: float) -> str:
    others = {*variables_on_grid(result), *LEDGER}
    curves = [(str(n), f"{v.values[-1]:.6g}") for n, v in result.items() if n not in others]
    cells = " x ".join(f"{result.sizes[axis]} {axis}" for axis in grid_axes(result))
    lines = [
        f"Reached t = {float(result['t'][-1]):.6g} in {result.attrs['steps']:,} steps and "
        f"{seconds:.2f} s ({result.attrs['scheme']}, {cells}).",
        *_accuracy_reached(result),
        *(["Final values", table(curves)] if curves else []),
    ]
    return "\n".join([*lines, *_ledger(result)])


def _ledger(result: xr.Dataset) -> list[str]:
    """The lines of the ledger, for those of its variables that were kept."""
    last = {name: result[name].values[-1] for name in LEDGER if name in result}
    signs = {"inflow": "+", "outflow": "-", "produced": "+", "total": "="}
    entries = [(f"{signs[name]} {name}", last[name], ".6g") for name in signs if name in last]
    if "total" in last:
        start = result["total"].values[0]
        entries.insert(0, ("total at the start", start, ".6g"))
    if len(last) == len(LEDGER):
        imbalance = last["total"] - (start + last["inflow"] - last["outflow"] + last["produced"])
        entries.append(("unaccounted for", imbalance, ".1g"))
    rows = [["", *densities]] if (densities := named_densities(result)) else []
    rows += [[name, *(format(v, form) for v in np.ravel(row))] for name, row, form in entries]
    return ["Ledger", table(rows)] if entries else []


def _accuracy_reached(result: xr.Dataset) -> list[str]:
    if ESTIMATED_ERROR not in result.attrs:
        return []
    error = result.attrs[ESTIMATED_ERROR]
    factor = result.attrs[REFINEMENT]
    cells = "these cells" if factor == 1 else f"{factor} times the cells on each moving axis"
    return [f"Estimated error {error:.2g}, from a run with {cells}."]


def verification_summary(report: xr.Dataset) -> str:
    columns = zip(*(report[name].values for name in ("cells", "error", "order")), strict=True)
    rows = [
        (str(level), f"{cells:,}", _finite(error, ".3e"), _finite(order, ".2f"))
        for level, (cells, error, order) in enumerate(columns)
    ]
    return "\n".join(
        [
            f"Scheme: {report.attrs['scheme']}. Reference: {report.attrs['reference']}.",
            table([("level", "cells", "error", "order"), *rows]),
            report.attrs["verdict"],
        ]
    )


def _finite(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else "-"


def sweep_summary(result: xr.Dataset, seconds: float) -> str:
    status = result["status"]
    counts = ", ".join(f"{n:,} {name}" for name, n in sorted(Counter(status.values.flat).items()))
    shape = " x ".join(f"{size} {name}" for name, size in status.sizes.items())
    return f"Swept {shape} in {seconds:.2f} s: {counts}."
