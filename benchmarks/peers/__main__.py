"""Time fvphase, PyMPDATA, PyClaw and Monte Carlo to the same accuracy, and print the tables.

In the checkout, with gfortran installed:

\b
    pip install ".[peers]"
    python -m benchmarks.peers
"""

from pathlib import Path

import click

from . import with_fvphase
from .cases import CASES
from .measure import measure
from .plot import draw
from .report import report
from .startup import startup_seconds

NAMES = [*CASES, "startup"]
PICTURE = Path(__file__).parents[2] / "docs" / "images" / "peers.png"


@click.command(help=__doc__)
@click.option("--case", "cases", type=click.Choice(NAMES), multiple=True, help="Only this case.")
@click.option("--scheme", "schemes", multiple=True, help="Only this scheme of fvphase.")
@click.option("--only-fvphase", is_flag=True, help="Leave out the peers.")
@click.option("--one-thread", is_flag=True, help="Leave out the runs on two threads.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where to draw. A run of every case and solver draws docs/images/peers.png.",
)
def main(cases, schemes, only_fvphase, one_thread, plot):
    if not (plot or cases or schemes or only_fvphase):
        plot = PICTURE
    cases = cases or NAMES
    entries = [each for each in with_fvphase.ENTRIES if not schemes or each.method in schemes]
    if not entries:
        known = ", ".join(dict.fromkeys(each.method for each in with_fvphase.ENTRIES))
        raise click.UsageError(f"--scheme is {', '.join(schemes)}, but the schemes are {known}.")
    if not only_fvphase:
        entries += peer_entries()
    measurements = [
        measure(entry, threads)
        for case in cases
        for entry in entries
        for threads in entry.threads
        if entry.case == case and (threads == 1 or not one_thread)
    ]
    print(report(measurements, startup_seconds(not only_fvphase) if "startup" in cases else {}))
    if plot and measurements:
        draw(measurements, plot)


def peer_entries():
    try:
        from . import with_monte_carlo, with_pyclaw, with_pympdata
    except ModuleNotFoundError as error:
        raise click.UsageError(
            f'{error.name} is missing. Run pip install ".[peers]", or pass --only-fvphase.'
        ) from error
    return with_pympdata.ENTRIES + with_pyclaw.ENTRIES + with_monte_carlo.ENTRIES


if __name__ == "__main__":
    main()
