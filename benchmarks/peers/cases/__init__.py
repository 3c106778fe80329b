"""The benchmark's problems. Their exact solutions owe nothing to any of the solvers.

To add one, copy the folder `rotation/` and list its `Case` below. The folder's `__init__.py` states
the problem, and each `with_<solver>.py` in it has that peer's `ENTRIES`.
"""

from . import (
    burgers,
    dam_break,
    density_dependent,
    growth,
    kramers,
    ornstein_uhlenbeck,
    rotation,
    size_structured,
    sum_kernel,
)

CASES = {
    case.name: case
    for case in (
        growth.UNLIMITED,
        growth.COMPETITION,
        burgers.CASE,
        dam_break.CASE,
        density_dependent.CASE,
        size_structured.CASE,
        rotation.CASE,
        growth.UNLIMITED_FINE,
        growth.SIZES,
        sum_kernel.CASE,
        ornstein_uhlenbeck.SHORT,
        ornstein_uhlenbeck.LONG,
        kramers.CASE,
    )
}
