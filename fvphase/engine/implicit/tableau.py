"""The implicit half of ARK4(3)6L[2]SA (Kennedy and Carpenter 2003).

It has six stages, of which the first is explicit and the last is the result. It is fourth order,
with an error estimate of third, and L-stable. A pure decay stays positive in a step of any length.
"""

import numpy as np

from fvphase.engine.native.compiling import kernel

STAGES, DIAGONAL = 6, 1 / 4
_ROWS = [
    [],
    [1 / 4, DIAGONAL],
    [8611 / 62500, -1743 / 31250, DIAGONAL],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, DIAGONAL],
    [
        15267082809 / 155376265600,
        -71443401 / 120774400,
        730878875 / 902184768,
        2285395 / 8070912,
        DIAGONAL,
    ],
    [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, DIAGONAL],
]
WEIGHTS = np.array([np.pad(row, (0, STAGES - len(row))) for row in _ROWS])
THIRD_ORDER = np.array(
    [
        4586570599 / 29645900160,
        0,
        178811875 / 945068544,
        814220225 / 1159782912,
        -3700637 / 11593932,
        61727 / 225920,
    ]
)
FRACTIONS = np.array([0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1])


def _guesses() -> np.ndarray:
    """First guesses: each stage from the polynomial through the solutions of some earlier ones.

    Their rates of change are not used, since those are wild in a stiff problem.
    """
    guesses = np.zeros((STAGES, STAGES))
    for stage, known in enumerate([(0,), (0, 1), (0, 1, 2), (0, 2, 3), (0, 3, 4)], 1):
        powers = np.vander(FRACTIONS[[*known, stage]], len(known))
        guesses[stage] = np.linalg.solve(powers[:-1].T, powers[-1]) @ WEIGHTS[list(known)]
    return guesses


# As multiples of the stages' increments, which are h f with h = DIAGONAL × dt.
BASES = np.tril(WEIGHTS, -1) / DIAGONAL
GUESSES = _guesses() / DIAGONAL
ERRORS = (WEIGHTS[-1] - THIRD_ORDER) / DIAGONAL

ERROR_DIVISOR = 1e3  # a step errs by about z⁵ over this, as a share of a mode with z = |λ| × step


@kernel
def implicit_growth_limit(rtol: float) -> float:
    """The z = |λ| × step with which a growing mode is followed to rtol in each step."""
    return (ERROR_DIVISOR * rtol) ** (1 / 5)
