"""Individuals split.

Parents are summed by Gauss's rule, on pieces of cells within which the rate is smooth and fixed
shares land in one cell. So an event gives its exact number of fragments. A small part of a line's
fragments, which is 0 but for the error, is then moved by one cell, so that they hold just their
parents' mass. It is fourth order, and an Euler stage keeps u ≥ 0 if it is shorter than 1 / rate.

Fragments below the axis leave the grid. So do those that the first cell is too wide to hold
without gaining mass.
"""

from collections.abc import Callable, Mapping

import numpy as np

from fvphase.engine.mesh.tiles import Tile, first_cell
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import INVALID_VALUE, OK, Function, Scope
from fvphase.engine.native.intrinsics import UNDERFLOW, call, clamp, larger, smaller
from fvphase.engine.native.structs import BUFFER, Floats, Ints, Out, Struct, Table
from fvphase.engine.operator.terms import CompiledTerm, Stage
from fvphase.planning.builder import Builder
from fvphase.problem.functions import UserFunction, sentence
from fvphase.terms.particles.fragments import scatter_by_density, scatter_by_shares
from fvphase.terms.particles.lines import Exchange, evaluate_rates
from fvphase.terms.particles.size_term import MassKeepingTerm
from fvphase.terms.particles.sizes import BASIS, NODES, Sizes, gauss
from fvphase.terms.particles.tables import Tables, claim_table, forget, new_tables

PIECE_POINTS, PIECE_WEIGHTS = gauss(3)
THINNEST_PIECE = 1e-9  # of a cell
NEGLIGIBLE = 1e-16  # of a line
LEEWAY = 0.25  # of the mass that leaves: an error up to this is taken to have left with it


class Fragmentation(Struct):
    rate: Function
    tables: Tables
    parents: Floats  # their sizes
    cells: Ints
    weights: Table  # that turn a cell's heights into each parent's count
    events: Floats
    mobilities: Table  # by cell: first those that disturb uneven cells least, and then ones
    scatter: Callable[[Floats, Floats, Scope], None]
    # For a rate that takes densities or windows, which are level within a cell.
    densities: int
    windows: Table
    rows: Floats


class BreakageTerm(MassKeepingTerm):
    def build(self, builder: Builder) -> CompiledTerm:
        name, statement, sizes = self.size_axis, self.statement, self.sizes(builder)
        shares = np.array(statement.shares)
        # The sizes of the parents whose fragments land just on an edge.
        on_edges = np.outer(shares ** (-1 / sizes.power), sizes.edges)
        breakpoints = np.append(on_edges, builder.fixed_breakpoints([statement.rate], name))
        cells, s, weights = _parents(sizes, breakpoints)
        parents, rate = sizes.at(cells, s), builder.function(statement.rate, name)
        if statement.fragments:
            scatter = scatter_by_density(builder, statement.fragments, name, sizes, parents, cells)
        else:
            scatter = scatter_by_shares(shares, sizes, parents, cells)
        splitting = Fragmentation(
            rate=rate,
            tables=new_tables(builder, statement.rate, rate, (name, "u"), parents.size),
            parents=parents,
            cells=cells,
            weights=weights[:, None] * (np.vander(s, NODES, increasing=True) @ BASIS),
            events=np.zeros(parents.size),
            mobilities=np.array([sizes.mobilities(), np.ones(sizes.cells)]),
            scatter=scatter,
            densities=builder.densities,
            windows=builder.fields.windows,
            rows=builder.fields.rows,
        )
        return self.compiled(builder, rate, split.on(splitting), is_downward=True)

    def explain_fault(
        self, fault: int, function: UserFunction, values: Mapping[str, float]
    ) -> str | None:
        if fault != INVALID_VALUE or function is not self.statement.fragments:
            return None
        name = self.size_axis
        mass = name if self.power == 1 else f"{name}^{self.power:g}"
        return (
            f"{sentence(function.label)} do not add up to their parent: from one at "
            f"{name}_={values[name]:.6g} they hold {values['u']:.5g} times its {mass}. Give their "
            f"number per unit {name}, such that the integral of {mass} times it, from 0 to "
            f"{name}_, is the parent's {mass}."
        )


def _parents(sizes: Sizes, breakpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell, the place and the weight of each Gauss point, with the cells cut at these sizes."""
    ends = np.union1d(sizes.edges, breakpoints.clip(sizes.edges[0], sizes.edges[-1]))
    cells = np.searchsorted(sizes.edges, ends[:-1], "right") - 1
    starts, stops = sizes.place(cells, ends[:-1]), sizes.place(cells, ends[1:])
    cells, starts, lengths = (
        each[stops - starts > THINNEST_PIECE] for each in (cells, starts, stops - starts)
    )
    s = starts[:, None] + lengths[:, None] * PIECE_POINTS
    weights = np.outer(lengths / np.bincount(cells, lengths)[cells], PIECE_WEIGHTS)
    return np.repeat(cells, PIECE_POINTS.size), s.ravel(), weights.ravel()


@Routine
def split(
    splitting: Out[Fragmentation],
    exchange: Out[Exchange],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
) -> None:
    rates, is_stale = claim_table(splitting.tables, scope)
    takes_fields = splitting.rate.takes_u or len(splitting.rate.fields) > 0
    if is_stale or takes_fields:
        _find_rates(splitting, rates, tile, stage.state, scope, 1 if takes_fields else len(rates))
    if scope.fault:
        forget(splitting.tables)
        return
    fastest = _fastest_that_matters(rates, splitting.cells, exchange)
    for p in range(len(rates)):
        cell, count = splitting.cells[p], 0.0
        for b in range(NODES):
            count += splitting.weights[p, b] * exchange.profiles.heights[cell, b]
        splitting.events[p] = smaller(rates[p], fastest) * larger(count, 0.0)
        exchange.losses[cell] += splitting.events[p]
    call(splitting.scatter, splitting.events, exchange.gains, scope)
    _settle(exchange, splitting.mobilities)


@kernel
def _find_rates(
    splitting: Out[Fragmentation],
    rates: Out[Floats],
    tile: Tile,
    state: Floats,
    scope: Out[Scope],
    n: int,
) -> None:
    """For n parents at a time."""
    rate, rows, u = splitting.rate, splitting.rows, splitting.events
    for p in range(0, len(rates), n):
        place = splitting.cells[p] * tile.axis.stride
        u[0] = state[first_cell(tile, rate.density) + place]
        for field in rate.fields:
            if field < splitting.densities:
                rows[field * BUFFER] = state[first_cell(tile, field) + place]
            else:
                window = splitting.windows[field - splitting.densities]
                rows[field * BUFFER] = window[tile.origin + place]
        if scope.fault == OK:
            evaluate_rates(rate, scope, n, rates[p:], splitting.parents[p:], u, rows)


@kernel
def _fastest_that_matters(rates: Floats, cells: Ints, exchange: Exchange) -> float:
    """A tail that is below round-off, in count and in mass, need not break any faster."""
    counts, masses = exchange.profiles.counts, exchange.masses
    count = mass = UNDERFLOW
    for i in range(len(counts)):
        count, mass = count + counts[i], mass + counts[i] * masses[i]
    fastest, per_count, per_mass = 0.0, 1 / (NEGLIGIBLE * count), 1 / (NEGLIGIBLE * mass)
    for p in range(len(rates)):
        weight = counts[cells[p]] * larger(per_count, masses[cells[p]] * per_mass)
        fastest = larger(fastest, rates[p] * smaller(weight, 1.0))
    return fastest


@kernel
def _settle(exchange: Out[Exchange], mobilities: Table) -> None:
    """The gains end with the count, and the mass, of the fragments below the axis."""
    n, masses, gains = len(exchange.masses), exchange.masses, exchange.gains
    removed = held = count = 0.0
    for i in range(n):
        removed, held = removed + masses[i] * exchange.losses[i], held + masses[i] * gains[i]
        count, exchange.produced = count + gains[i], exchange.produced - exchange.losses[i]
    exchange.produced += count + gains[n]
    exchange.left, below = gains[n], gains[n + 1]
    exchange.spilled = clamp(removed - held, (1 - LEEWAY) * below, (1 + LEEWAY) * below)
    due = larger(removed - exchange.spilled, 0.0)
    missing = due - held
    for k in range(len(mobilities)):
        missing = _shift(gains, masses, mobilities[k], missing)
    if missing < 0:
        dropped = -missing / (due - missing)
        exchange.left += dropped * count
        for i in range(n):
            gains[i] *= 1 - dropped


@kernel
def _shift(gains: Out[Floats], masses: Floats, mobilities: Floats, missing: float) -> float:
    """Move a part of the gains by one cell, to add this mass. Gives what is still missing."""
    n, step, most = len(masses), 1 if missing > 0 else -1, 0.0
    first, stop = (n - 2, -1) if missing > 0 else (1, n)
    for i in range(first, stop, -step):
        most += mobilities[i] * gains[i] * (masses[i + step] - masses[i])
    if missing == 0 or most * step <= 0:
        return missing
    share = smaller(missing / most, 1.0)
    for i in range(first, stop, -step):
        moved = share * mobilities[i] * gains[i]
        gains[i + step], gains[i] = gains[i + step] + moved, gains[i] - moved
    return 0.0 if share < 1 else missing - most
