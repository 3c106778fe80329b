"""A limit on explicit steps, from cells that hold very little but multiply, as a mutant does.

Their relative error does not show in the L1 norm until they have grown, and then it cannot be
undone. So the growth rate of any cell limits the step directly.
"""

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.intrinsics import SMALLEST_U, larger, smaller
from fvphase.engine.native.structs import Floats, Out
from fvphase.engine.operator.operator import Operator

# A third-order step with the growth z errs by about z³/34 in each e-fold. With z = this × ∛rtol,
# that is 100 rtol, which the errors of the bulk also add up to over a run.
GROWTH_PER_STEP = 15


@kernel
def explicit_growth_limit(rtol: float) -> float:
    """The largest growth z = rate × length that a step may have."""
    return smaller(GROWTH_PER_STEP * rtol ** (1 / 3), 1.0)


@kernel
def tally_growth(
    operator: Out[Operator], density: int, before: Floats, after: Floats, h: float
) -> None:
    """Tally the growth rate that the sources have reported for the current tile.

    It counts only as far as a cell has really multiplied, from `before` to `after` in the time h.
    """
    balance = operator.balance
    reported = balance.growth_rate[density]
    if reported == 0:
        return
    source = balance.source[density]
    observed = 0.0
    for i in range(operator.walk.tile.count):
        if SMALLEST_U < before[i] < after[i]:
            rate = smaller(source[i] / after[i], (after[i] / before[i] - 1) / h)
            observed = larger(observed, rate)
    maxima = operator.walk.tally.maxima[density]
    maxima.growth_rate = larger(maxima.growth_rate, smaller(reported, observed))
    balance.growth_rate[density] = 0.0
