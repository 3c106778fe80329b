"""Births and deaths inside the grid."""

import math

from fvphase.engine.compiling import Routine
from fvphase.engine.intrinsics import larger, run, smaller
from fvphase.engine.quadrature import average, integral, prepare
from fvphase.engine.records import LOSS_RATE, PRODUCED, RAISED, Worker
from fvphase.engine.team import raise_peak
from fvphase.engine.terms import attempt
from fvphase.engine.tiles import gauss_lines


@Routine
def add_source(w: Worker) -> None:
    """Add one forward Euler stage of the source to `w.result`.

    A stage of length h keeps u non-negative if h (−S/u) ≤ 1. What the source takes even from an
    empty cell is left out of that rate, since no step could keep u non-negative there.
    """
    n, term, source, result = w.count, w.source_term, w.scratch[3], w.result
    if len(w.windows):
        w.windows_at_faces = 0
        run(w.method.load_windows, w)
    lines, part = gauss_lines(w), w.scratch[4]
    for line in range(lines):
        prepare(w, line)
        average(w, term, part if lines > 1 else source)
        for i in range(n if lines > 1 else 0):
            source[i] = part[i] / lines + (source[i] if line else 0.0)
    w.tally[PRODUCED] += integral(w, source)[0]
    h = w.dt * w.method.stage_fraction
    for i in range(n):
        result[i] += h * source[i]
    if term.uses_density:
        zeros, when_empty, u = w.scratch[0], w.scratch[1], w.source[w.origin + w.first :]
        for i in range(n):
            zeros[i] = 0.0
        known = attempt(w, term, n, when_empty, w.axis.centers[w.first :], zeros, 0) != RAISED
        rate = 0.0
        for i in range(n):
            sink = smaller(when_empty[i], 0.0) if known and math.isfinite(when_empty[i]) else 0.0
            rate = larger(rate, (sink - source[i]) / u[i] if u[i] > 0 else 0.0)
        raise_peak(w, LOSS_RATE, rate)
