"""Prints the table of docs/verification.md: every shipped model, verified with every scheme.

python benchmarks/verification.py [MODEL ...]
"""

import importlib
import pkgutil
import sys

import fvphase as fv
import fvphase_models

SCHEMES = ("upwind", "muscl", "weno5", "remap")


def row(name: str) -> list[str]:
    problem = importlib.import_module(f"fvphase_models.{name}").problem
    entries = []
    for scheme in SCHEMES:
        try:
            report = fv.verify(problem, scheme=scheme)
        except fv.ModelError:
            if scheme != "remap":  # which applies to some models only
                raise
            entries.append("")
            continue
        mark = "" if report.passed else " **failed**"
        if "which is within" in report.verdict or "levels off" in report.verdict:
            mark += " †"
        entries.append(f"{report.error.values[0]:.1e} ({report.order.values[-1]:.1f}){mark}")
    return [f"`{name}`", " × ".join(map(str, problem.grid.shape)), report.reference, *entries]


def show(entries: list[str]) -> None:
    print("|", " | ".join(entries), "|", flush=True)


if __name__ == "__main__":
    heading = ["Model", "Cells", "Reference", *SCHEMES]
    show(heading)
    show(["---"] * len(heading))
    for name in sys.argv[1:] or [m.name for m in pkgutil.iter_modules(fvphase_models.__path__)]:
        show(row(name))
