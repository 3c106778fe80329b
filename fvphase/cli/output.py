"""What the commands print and write."""

import io
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fvphase.cli.models import model_file
from fvphase.errors import DataError
from fvphase.problem.names import LEDGER
from fvphase.results.dataset import ESTIMATED_ERROR, REFINEMENT, variables_on_grid
from fvphase.results.densities import named_densities
from fvphase.results.statistics.marginals import grid_axes
from fvphase.results.store import check_writable

PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


def inputs_of(stated: Mapping[str, Any]) -> list[Any]:
    return [model_file(stated["model"]), stated["initial"]]


def check_outputs(inputs: Iterable[Any], out: str | None, picture: str | None) -> None:
    """Refuse, before any work, files that cannot be written or that would replace an input."""
    if picture is not None and Path(picture).suffix.lower() not in PICTURES:
        raise DataError(
            f"{picture} is not the name of a picture. End it in one of {', '.join(PICTURES)}."
        )
    taken = [Path(os.path.expanduser(path)).resolve() for path in inputs if path is not None]
    for path in (out, picture):
        if path is not None:
            target = check_writable(path)
            if any(_same_file(target, other) for other in taken):
                raise DataError(f"{path} is given twice, and would be lost. Write to another file.")
            taken.append(target)
    if out is not None and Path(out).suffix.lower() in (*PICTURES, ".csv", ".tsv", ".xlsx", ".py"):
        raise DataError(f"{out} would be a NetCDF file. End its name in .nc; --plot draws.")


def _same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a == b


def save_picture(figure: Any, path: str) -> None:
    # Drawn in memory first, so that a failure leaves an older picture as it was.
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=130)
    check_writable(path).write_bytes(picture.getvalue())


def table(rows: Iterable[Sequence[str]], indent: str = "  ") -> str:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def run_summary(result: xr.Dataset, seconds: float) -> str:
    on_grid, densities = variables_on_grid(result), named_densities(result)
    last = {str(name): values.values[-1] for name, values in result.items() if name not in on_grid}
    start = result["total"].values[0]
    gap = last["total"] - (start + last["inflow"] - last["outflow"] + last["produced"])
    curves = [(name, f"{value:.6g}") for name, value in last.items() if name not in LEDGER]
    entries = [
        ("total at the start", start, ".6g"),
        ("+ inflow", last["inflow"], ".6g"),
        ("- outflow", last["outflow"], ".6g"),
        ("+ produced", last["produced"], ".6g"),
        ("= total", last["total"], ".6g"),
        ("unaccounted for", gap, ".1g"),
    ]
    ledger = [["", *densities]] if densities else []
    ledger += [[name, *(format(v, form) for v in np.ravel(row))] for name, row, form in entries]
    cells = " x ".join(f"{result.sizes[axis]} {axis}" for axis in grid_axes(result))
    lines = [
        f"Reached t = {float(result['t'][-1]):.6g} in {result.attrs['steps']:,} steps and "
        f"{seconds:.2f} s ({result.attrs['scheme']}, {cells}).",
        *_accuracy_reached(result),
        *(["Final values", table(curves)] if curves else []),
        "Ledger",
        table(ledger),
    ]
    return "\n".join(lines)


def _accuracy_reached(result: xr.Dataset) -> list[str]:
    if ESTIMATED_ERROR not in result.attrs:
        return []
    error, factor = result.attrs[ESTIMATED_ERROR], result.attrs[REFINEMENT]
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
