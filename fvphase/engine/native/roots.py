"""The engine's root finder: the Illinois method (Dowell and Jarratt 1971).

It is regula falsi in which the value at an end is halved whenever that end is kept twice in a row.
That converges with order 1.44. The caller evaluates the function:

    open_bracket(bracket, a, f(a), b, f(b))
    while ...:
        x = next_point(bracket)
        narrow(bracket, x, f(x))
"""

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.structs import Out, Struct

# A smooth function has converged by then. At a jump the secant is slow, so from then on every
# other point is the midpoint.
SECANT_POINTS = 8
MOST_POINTS = 100  # enough for those midpoints alone to narrow a bracket by 1e-13
NEITHER, NEGATIVE_END, POSITIVE_END = range(3)


class Bracket(Struct):
    """The function is below zero at one end, and zero or above at the other."""

    negative_end: float
    positive_end: float
    at_negative_end: float
    at_positive_end: float
    last_moved: int  # which end the last point replaced
    points: int  # evaluated so far


@kernel
def open_bracket(bracket: Out[Bracket], a: float, at_a: float, b: float, at_b: float) -> None:
    if at_a > at_b:
        a, b = b, a
        at_a, at_b = at_b, at_a
    bracket.negative_end, bracket.at_negative_end = a, at_a
    bracket.positive_end, bracket.at_positive_end = b, at_b
    bracket.last_moved = NEITHER
    bracket.points = 0


@kernel
def next_point(bracket: Bracket) -> float:
    share = bracket.at_negative_end / (bracket.at_negative_end - bracket.at_positive_end)
    bisects = bracket.points > SECANT_POINTS and bracket.points % 2 == 1
    if bisects or not 0 <= share <= 1:  # an infinite value makes it NaN
        share = 0.5
    return bracket.negative_end + share * (bracket.positive_end - bracket.negative_end)


@kernel
def narrow(bracket: Out[Bracket], x: float, value: float) -> None:
    bracket.points += 1
    if value >= 0:
        if bracket.last_moved == POSITIVE_END:
            bracket.at_negative_end *= 0.5
        bracket.positive_end, bracket.at_positive_end = x, value
        bracket.last_moved = POSITIVE_END
    else:
        if bracket.last_moved == NEGATIVE_END:
            bracket.at_positive_end *= 0.5
        bracket.negative_end, bracket.at_negative_end = x, value
        bracket.last_moved = NEGATIVE_END
