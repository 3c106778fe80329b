"""What the operator needs of a term, and what it gives to one.

On each tile, the terms fill in the balance du/dt = source − ∂flux/∂x. The operator and the steppers
know a term only as a `CompiledTerm`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, Walk
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import NO_FUNCTION, TIME_SLOT, Function, Scope
from fvphase.engine.native.intrinsics import larger
from fvphase.engine.native.structs import Buffers, Floats, Out, Struct, Table, buffers

START, MIDDLE, END = 0, 2, 4  # among the rows of Stage.quarters
# A term warns once more than this share of the count or the mass has left the grid, or has gathered
# at an end. DomainWarning promises it.
NOTICEABLE_SHARE = 1e-3


class Stage(Struct):
    """What the terms are asked about. The scope holds t and the curves."""

    state: Floats  # each density in turn
    # Some fluxes need scales of the whole state, such as the range of u, and find them in a pass
    # of their own. A stepper saves that pass by letting them use those of its previous stage.
    reuses_scales: int
    wants_rates: int  # if not, a term may leave out work that only the step limit needs
    # Two costly tests are made only above these rates: whether a sink empties cells in a finite
    # time, and how fast a source multiplies a cell.
    sink_test_rate: float
    growth_test_rate: float
    # Only in a one-stage step: its length, and t and the curves at each quarter of it.
    dt: float
    quarters: Table

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(sink_test_rate=np.inf, growth_test_rate=np.inf, **fields)


class Balance(Struct):
    """The current tile's du/dt = source − ∂flux/∂x. Each row is one density. Terms add to it."""

    flux: Buffers  # by face: the face before cell i is i
    source: Buffers  # by cell
    # By face, for a diffusive flux: −∂flux/∂(the difference of u across the face), which is D/Δx.
    conductance: Buffers
    growth_rate: Floats  # the rate at which the sources multiply the tile's fastest cell
    # Whether the stepper treats the density's sinks as emptying cells; see `finite_time_sinks`.
    has_finite_time_sink: Floats
    # For such a density a, row (a × densities + b) is the part of b's source that needs some a.
    dependent_source: Buffers


class CompiledTerm(Struct):
    """A term's routines, each bound to a record of its own. Any of them may be left out.

    A term that takes from cells calls `raise_rate` with the largest fraction of a cell's count
    that it takes per unit time, or with half its spectral radius if that is more. Explicit steps
    are kept short enough for the sum of all such rates.
    """

    density: int
    function_number: int  # under which it reports its rate; messages name that function
    rate_factor: float  # turns its rate into 1 / the longest stable Euler step; by default 1
    is_advective: int  # its rate is a Courant number per unit time
    is_diffusive: int  # it adds to `Balance.conductance`
    is_autonomous: int  # its flux takes neither t nor a curve
    # `preconditioner/stencil.py` describes its Jacobian well. If not, implicit steps use GMRES.
    fits_stencil: int
    joins_all_cells: int  # of a line, at rates that may span many decades
    # Before each evaluation: any work on the whole grid, such as a sum over neighbours.
    prepare: Callable[[Walk, Stage], None]
    # On each tile of its axis. A source also enters what it produces in the tally's ledger. What
    # a flux carries through the ends is entered by the boundary's own term.
    add_flux: Callable[[Tile, Stage, Scope, Balance, Tally], None]
    add_source: Callable[[Tile, Stage, Scope, Balance, Tally], None]
    # The flux averaged over a whole step. A model takes one-stage steps only if every term with a
    # flux has this too, and none has `prepare`.
    add_step_flux: Callable[[Tile, Stage, Scope, Balance, Tally], None]
    # After the pass, with the tally of all threads. It returns 1 to have the pass repeated.
    conclude: Callable[[Tally, Stage], int]

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**{"function_number": NO_FUNCTION, "rate_factor": 1.0, **fields})


def new_balance(densities: int) -> Balance:
    return Balance(
        flux=buffers(densities),
        source=buffers(densities),
        conductance=buffers(densities),
        growth_rate=np.zeros(densities),
        has_finite_time_sink=np.zeros(densities),
        dependent_source=buffers(densities**2),
    )


@kernel
def raise_rate(tally: Out[Tally], function: Function, rate: float) -> None:
    tally.rates[function.number] = larger(tally.rates[function.number], rate)


@kernel
def set_quarter(scope: Out[Scope], stage: Stage, quarter: int) -> None:
    """Put t and the curves at this quarter of a one-stage step into the scope."""
    copy(scope.values[TIME_SLOT:], stage.quarters[quarter], stage.quarters.shape[1])


@kernel
def set_step_means(scope: Out[Scope], stage: Stage) -> None:
    """Put the means of t and the curves over the step into the scope, by Simpson's rule."""
    for k in range(stage.quarters.shape[1]):
        middle = stage.quarters[MIDDLE, k]
        ends = stage.quarters[START, k] + stage.quarters[END, k]
        scope.values[TIME_SLOT + k] = middle + (ends - 2 * middle) / 6
