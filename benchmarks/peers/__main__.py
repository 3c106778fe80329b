"""Time fvphase and its peers to a given accuracy, and print the tables.

In the checkout, with gfortran installed:

    pip install -e ".[peers]"
    python -m benchmarks.peers
    python -m benchmarks.peers --solvers fvphase best --one-thread --plot docs/images/peers.png
    python -m benchmarks.peers burgers rotation --solvers fvphase pyclaw
"""

import argparse
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from . import with_fvphase
from .case import Case, Entry
from .cases import CASES
from .measure import measure
from .plot import draw
from .report import report
from .startup import startup_seconds

NAMES = [*CASES, "startup"]
SOLVERS = [
    "fvphase",
    "pympdata",
    "pyclaw",
    "monte_carlo",
    "pysdm",
    "particula",
    "scipy",
    "py_pde",
    "fipy",
]


def main() -> None:
    parser = _parser()
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(NAMES):
        parser.error(f"{min(unknown)} is not a case. The cases are {', '.join(NAMES)}.")
    names = asked.cases or NAMES
    try:
        chosen = [e for name in names if name in CASES for e in entries(CASES[name], asked.solvers)]
    except ModuleNotFoundError as error:
        parser.error(f'{error.name} is missing. Run pip install ".[peers]", or use --solvers.')
    measurements = [
        measure(entry, threads)
        for entry in chosen
        for threads in entry.threads
        if threads == 1 or not asked.one_thread
    ]
    print(report(measurements, startup_seconds(asked.solvers) if "startup" in names else {}))
    if measurements and asked.plot:
        draw(measurements, asked.plot)


def entries(case: Case, solvers: list[str]) -> list[Entry]:
    found = []
    for solver in dict.fromkeys(case.best_peer if name == "best" else name for name in solvers):
        if solver == "fvphase":
            found += with_fvphase.entries(case)
        elif find_spec(module := f"{case.folder}.with_{solver}"):
            found += [entry for entry in import_module(module).ENTRIES if entry.case is case]
    return found


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.peers",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(NAMES)}")
    parser.add_argument(
        "--solvers",
        nargs="+",
        choices=[*SOLVERS, "best"],
        default=SOLVERS,
        help="by default all; best is each case's fastest peer",
    )
    parser.add_argument("--one-thread", action="store_true", help="no runs on two threads")
    parser.add_argument("--plot", type=Path, help="a file for the picture of error against seconds")
    return parser


if __name__ == "__main__":
    main()
