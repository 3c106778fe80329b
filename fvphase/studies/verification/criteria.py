"""The thresholds of the verdict, which docs/verification.md states, and the test of convergence."""

import numpy as np

from fvphase.refinement.richardson import orders_of_errors

# An error that need not fall. Few closed forms allow for the tail that the grid's ends cut off.
NEGLIGIBLE = 1e-4
# A gap to another solution that finer grids will not close: one that prevents a pass, and one that
# fails the run. The first leaves room for a tail that is cut off, which weighs more in a mean.
NOTICEABLE_GAP = 3 * NEGLIGIBLE
CLEAR_GAP = 1e-3
# The largest errors in a pass: of the user's own run, and of the finest. Above them, the runs are
# too far from the solution for their order to mean much.
LARGEST_OWN_ERROR = 0.25
LARGEST_FINEST_ERROR = 0.05
# The largest of an error that no level lowers, and of a cumulative count, which hides much.
SMALL_ERROR = 0.01

# Of the expected order, which few studies reach in full. It is over 1/2, so that first order does
# not pass for second.
NEEDED_FRACTION_OF_ORDER = 0.55
LEAST_NEEDED_ORDER = 0.25  # however rough the solution, an error that hardly falls does not pass
MOST_RISE = 1.4  # an error that rises by more than this factor has not merely stalled
SPARE_ORDER = 2  # above a scheme's highest, as when a feature becomes resolved


def needed_order(expected_order: float) -> float:
    return max(NEEDED_FRACTION_OF_ORDER * expected_order, LEAST_NEEDED_ORDER)


def converges(
    errors: np.ndarray, expected_order: float, highest_order: float, negligible: np.ndarray
) -> bool:
    """Whether the errors fall steadily from level to level, and fast enough on average.

    `highest_order` is the scheme's. An error need not fall once it is under its `negligible`.
    """
    needed = needed_order(expected_order)
    orders = orders_of_errors(errors)[1:]
    is_negligible = (errors <= negligible)[1:]
    is_falling = orders >= needed / 2
    if expected_order < 1:
        # The error of a jump depends on its place in a cell. So it may stall on one level, or be
        # small by chance, and each level is held only to the largest error before it.
        is_falling = errors[1:] <= MOST_RISE * np.maximum.accumulate(errors)[:-1]
    # A sudden drop is no convergence: it shows that a coarser grid has missed something.
    is_plausible = is_falling & (orders <= highest_order + SPARE_ORDER)
    is_steady = np.all(is_plausible | is_negligible)
    return bool(is_steady and (is_negligible[-1] or orders.mean() >= needed))


def are_small(errors: np.ndarray, largest_finest: float = LARGEST_FINEST_ERROR) -> bool:
    return bool(errors[0] <= LARGEST_OWN_ERROR and errors[-1] <= largest_finest)
