"""Verifies every shipped model, and prints a table: `python benchmarks/verification.py`."""

import importlib
import pkgutil

import fvphase as fv
import fvphase_models

# Every model runs with the default scheme. A smooth one, a spike and a shock also try the others.
OTHER_SCHEMES = {
    "unlimited": ("upwind", "weno5", "remap"),
    "random_migration": ("upwind", "weno5", "remap"),
    "density_dependent": ("upwind", "weno5"),
}


def row(name: str, scheme: str) -> list[str]:
    problem = importlib.import_module(f"fvphase_models.{name}").problem
    report = fv.verify(problem, scheme=scheme)
    own_curve_errors = report.curve_error.isel(level=0).to_series()
    errors = ", ".join(f"{error:.1e}" for error in report.error.values)
    return [
        f"`{name}`",
        " × ".join(map(str, problem.grid.shape)),
        report.reference,
        scheme,
        errors if report.norm == "L1" else f"{errors} ({report.norm})",
        ", ".join(f"{order:.2f}" for order in report.order.values[1:]),
        f"{own_curve_errors.max():.1e} in `{own_curve_errors.idxmax()}`",
        report.outcome,
    ]


def show(entries: list[str]) -> None:
    print("|", " | ".join(entries), "|", flush=True)


if __name__ == "__main__":
    heading = ["Model", "Cells", "Reference", "Scheme", "Errors by level", "Orders"]
    heading += ["Worst curve", "Outcome"]
    show(heading)
    show(["---"] * len(heading))
    for module in pkgutil.iter_modules(fvphase_models.__path__):
        for scheme in ("muscl", *OTHER_SCHEMES.get(module.name, ())):
            show(row(module.name, scheme))
