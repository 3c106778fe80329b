"""What a term is, and what it is given.

A term is a record of its own and a few routines on it. Its file has a function `build`, which is
listed in `catalogue`. The steppers know terms only through `Term`.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from fvphase.engine.mesh.axes import Axis
from fvphase.engine.mesh.cache import TileCache
from fvphase.engine.mesh.cuts import Cuts, Samples
from fvphase.engine.mesh.fields import Fields
from fvphase.engine.mesh.gauss_lines import GaussLines
from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, Walk
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import TIME_SLOT, Function, Scope
from fvphase.engine.native.intrinsics import larger
from fvphase.engine.native.structs import Buffers, Floats, Out, Struct, Table, buffers
from fvphase.engine.schemes.table import Scheme

T = TypeVar("T")

START, MIDDLE, END = 0, 2, 4  # among the rows of Stage.moments


class Stage(Struct):
    """What the terms are asked about."""

    state: Floats
    is_restart: int  # nothing may be carried over from earlier stages
    wants_rates: int
    is_local: int  # only the gains that are so are wanted
    alarming_rate: float  # a sink that is faster may be one that empties cells
    seed_rate: float  # cells that multiply faster are to be noted in `Balance.seeding`; or 0
    # Only in a one-stage step: its length, and t and the curves at each quarter of it.
    dt: float
    moments: Table


class Balance(Struct):
    """The tile's du/dt = gain − ∂flux/∂x, by density. Terms add to it."""

    flux: Buffers
    gain: Buffers
    conductance: Buffers  # by face: how much the flux falls with the difference of u across it
    # By density: whether a sink empties its cells. If so, then by that and each density, the
    # part of the latter's gain that would not be there without the former.
    empties: Floats
    owed: Buffers
    seeding: Floats  # by density: the rate at which the gains multiply the tile's fastest cell


class Term(Struct):
    """Any routine may be left out. Those on a tile also enter what they do in the tally.

    A term that takes from cells puts the largest fraction that it takes per unit time in
    `tally.rates[number]`, and the step is kept short enough for the sum of all such rates.
    """

    number: int  # of the user's function that is named when this term limits the step
    density: int
    rate_factor: float  # turns its rate into 1 / the longest safe Euler step; by default 1
    is_transport: int
    is_steady: int  # its swept flux has no error in time
    # It fills `Balance.conductance`. An implicit step finds the rest of its linearisation itself.
    has_conductance: int
    # Its gain depends on the cell's own densities alone. Other gains are left out of the
    # linearisation, so an implicit step keeps whatever moments they keep.
    is_local: int
    # Before each stage: any work on the whole grid.
    prepare: Callable[[Walk, Stage], None]
    # On each tile of its axis.
    add_flux: Callable[[Tile, Stage, Scope, Balance, Tally], None]
    add_gain: Callable[[Tile, Stage, Scope, Balance, Tally], None]
    # The flux averaged over a whole step. A model takes one-stage steps only if every term with a
    # flux has this too, and none has `prepare`.
    add_swept_flux: Callable[[Tile, Stage, Scope, Balance, Tally], None]
    # After the pass, with all threads' tally. It gives 1 to have the stage done again.
    conclude: Callable[[Tally, Stage], int]

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**{"rate_factor": 1.0, **fields})


class Statement(Protocol):
    """A term as the user stated it."""

    kind: str
    density: int
    axis: str | None  # None puts it on the contiguous one
    functions: dict[str, Any]  # the user's, by their roles
    settings: dict[str, Any]


class Kit(Protocol):
    """The parts that terms are built from. Each thread has a kit, and builds its own terms."""

    scheme: Scheme
    limiter: int
    densities: int
    cells: int  # of one density, in the slabs that are stepped together
    fields: Fields
    axes: dict[str, Axis]

    def axis(self, name: str | None) -> Axis: ...

    def slot(self, name: str) -> int:
        """Where a name's value is in `Scope.values`."""

    def require_memory(self, size: int, stated: Any) -> None:
        """Refuse a table of so many bytes for this user function, unless it fits."""

    def function(self, stated: Any, along: str | None) -> Function:
        """A user function, compiled to take many points along this axis, or one point."""

    def quadrature(self, stated: Any) -> Quadrature:
        """What averages a user function over each cell of a tile."""

    def end_quadrature(self, stated: Any, axis: str, is_flux: bool) -> Quadrature:
        """What averages a user function over the end of a line."""

    def cuts(self, stated: Any, axis: str) -> Cuts | None:
        """Where a user function jumps, or is narrow, along an axis."""

    def joint_cuts(self, stated: list[Any], axis: str) -> Cuts: ...

    def faces(self, stated: Any, axis: str) -> np.ndarray:
        """As `Axis.faces`, but moved where a flux has a zone that no face would see."""

    def fixed_cuts(self, stated: list[Any], axis: str) -> np.ndarray:
        """Those places, for several functions together, as far as they do not move."""

    def samples(self) -> Samples: ...

    def line(self, density: int, axis: str) -> Line: ...

    def gauss_lines(self, stated: list[Any], density: int, axis: str) -> GaussLines | None:
        """Those that the scheme needs across this axis for these user functions."""

    def shear_lines(self, statement: Statement) -> GaussLines | None:
        """Those that a one-stage step needs, across the axis of this velocity."""

    def cache(self, stated: Any, axis: str | None, rows: int, variants: int = 1) -> TileCache:
        """Room for a steady function's values. An entry holds so many rows as long as a tile's."""

    def shared(self, key: Any, make: Callable[[], T]) -> T:
        """What is made once for all the threads that step a group together."""


def new_balance(densities: int) -> Balance:
    rows = {name: buffers(densities) for name in ("flux", "gain", "conductance")}
    numbers = {name: np.zeros(densities) for name in ("empties", "seeding")}
    return Balance(**rows, **numbers, owed=buffers(densities**2))


@kernel
def raise_rate(tally: Out[Tally], function: Function, rate: float) -> None:
    tally.rates[function.number] = larger(tally.rates[function.number], rate)


@kernel
def set_moment(scope: Out[Scope], stage: Stage, quarter: int) -> None:
    copy(scope.values[TIME_SLOT:], stage.moments[quarter], stage.moments.shape[1])


@kernel
def set_mean_moment(scope: Out[Scope], stage: Stage) -> None:
    """t and the curves as their means over the step, by Simpson's rule."""
    for k in range(stage.moments.shape[1]):
        start, middle, end = (
            stage.moments[START, k],
            stage.moments[MIDDLE, k],
            stage.moments[END, k],
        )
        scope.values[TIME_SLOT + k] = middle + (start + end - 2 * middle) / 6
