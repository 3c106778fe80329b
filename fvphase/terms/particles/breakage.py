"""Breakage: an individual of size x splits into fragments at a rate that depends on x.

Parents are summed by Gauss's rule, on pieces of cells within which the rate is smooth and each
fixed share falls in one cell. So an event gives its exact number of fragments. A part of a line's
fragments, of the size of the truncation error, is then moved by one cell, so that they hold exactly
their parents' mass. The method is fourth order, and an Euler stage keeps u ≥ 0 if it is shorter
than 1 / rate.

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
from fvphase.terms.particles.births_and_deaths import LineRates, evaluate_rates
from fvphase.terms.particles.fragments import fragments_by_density, fragments_by_shares
from fvphase.terms.particles.size_term import MassConservingTerm
from fvphase.terms.particles.sizes import BASIS, NODES, Sizes, gauss
from fvphase.terms.particles.tables import FunctionTables, claim_table, clear_tables, new_tables

PIECE_POINTS, PIECE_WEIGHTS = gauss(3)
THINNEST_PIECE = 1e-9  # of a cell: a thinner piece comes from rounding at an edge, and is dropped
NEGLIGIBLE = 1e-16  # a cell with a smaller share of a line's count and mass is below round-off
# The error in mass is first put down to the fragments that leave the grid, up to this share of
# theirs. Only the rest is corrected by moving fragments.
LEEWAY = 0.25


class BreakageRates(Struct):
    rate: Function
    tables: FunctionTables
    parents: Floats  # their sizes
    cells: Ints
    weights: Table  # that turn a cell's heights into each parent's count
    events: Floats  # by parent, per unit time
    # How readily each cell's fragments are moved to correct the mass. The first row disturbs uneven
    # cells least. The second is all ones, for any mass that is still missing.
    mobilities: Table
    add_fragments: Callable[[Floats, Floats, Scope], None]
    # For a rate that takes densities or windows, which are taken as constant within a cell.
    densities: int
    windows: Table
    rows: Floats


class BreakageTerm(MassConservingTerm):
    def build(self, builder: Builder) -> CompiledTerm:
        name = self.size_axis
        statement = self.statement
        sizes = self.sizes(builder)
        shares = np.array(statement.shares)
        # The sizes of the parents whose fragments fall exactly on an edge.
        on_edges = np.outer(shares ** (-1 / sizes.power), sizes.edges)
        breakpoints = np.append(on_edges, builder.fixed_breakpoints([statement.rate], name))
        cells, s, weights = _parents(sizes, breakpoints)
        parents = sizes.at(cells, s)
        rate = builder.function(statement.rate, name)
        if statement.fragments:
            add_fragments = fragments_by_density(
                builder, statement.fragments, name, sizes, parents, cells
            )
        else:
            add_fragments = fragments_by_shares(shares, sizes, parents, cells)
        breakage = BreakageRates(
            rate=rate,
            tables=new_tables(builder, statement.rate, rate, (name, "u"), parents.size),
            parents=parents,
            cells=cells,
            weights=weights[:, None] * (np.vander(s, NODES, increasing=True) @ BASIS),
            events=np.zeros(parents.size),
            mobilities=np.array([sizes.mobilities(), np.ones(sizes.cells)]),
            add_fragments=add_fragments,
            densities=builder.densities,
            windows=builder.fields.windows,
            rows=builder.fields.rows,
        )
        return self.compiled(builder, rate, find_breakage.on(breakage), leaves_below=True)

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
    starts = sizes.place(cells, ends[:-1])
    stops = sizes.place(cells, ends[1:])
    lengths = stops - starts
    is_kept = lengths > THINNEST_PIECE
    cells, starts, lengths = cells[is_kept], starts[is_kept], lengths[is_kept]
    s = starts[:, None] + lengths[:, None] * PIECE_POINTS
    weights = np.outer(lengths / np.bincount(cells, lengths)[cells], PIECE_WEIGHTS)
    return np.repeat(cells, PIECE_POINTS.size), s.ravel(), weights.ravel()


@Routine
def find_breakage(
    breakage: Out[BreakageRates],
    rates: Out[LineRates],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
) -> None:
    """Fill `breakage_rates` for one line."""
    breakage_rates, is_stale = claim_table(breakage.tables, scope)
    takes_fields = breakage.rate.takes_u or len(breakage.rate.fields) > 0
    if is_stale or takes_fields:
        at_once = 1 if takes_fields else len(breakage_rates)
        _evaluate_breakage_rates(breakage, breakage_rates, tile, stage.state, scope, at_once)
    if scope.fault:
        clear_tables(breakage.tables)
        return
    fastest = _rate_cap(breakage_rates, breakage.cells, rates)
    for p in range(len(breakage_rates)):
        cell = breakage.cells[p]
        count = 0.0
        for b in range(NODES):
            count += breakage.weights[p, b] * rates.profiles.heights[cell, b]
        breakage.events[p] = smaller(breakage_rates[p], fastest) * larger(count, 0.0)
        rates.deaths[cell] += breakage.events[p]
    call(breakage.add_fragments, breakage.events, rates.births, scope)
    _conserve_mass(rates, breakage.mobilities)


@kernel
def _evaluate_breakage_rates(
    breakage: Out[BreakageRates],
    breakage_rates: Out[Floats],
    tile: Tile,
    state: Floats,
    scope: Out[Scope],
    n: int,
) -> None:
    """Evaluate the rate of breakage at every parent, n at a time."""
    rate = breakage.rate
    rows = breakage.rows
    u = breakage.events
    for p in range(0, len(breakage_rates), n):
        place = breakage.cells[p] * tile.axis.stride
        u[0] = state[first_cell(tile, rate.density) + place]
        for field in rate.fields:
            if field < breakage.densities:
                rows[field * BUFFER] = state[first_cell(tile, field) + place]
            else:
                window = breakage.windows[field - breakage.densities]
                rows[field * BUFFER] = window[tile.origin + place]
        if scope.fault == OK:
            evaluate_rates(rate, scope, n, breakage_rates[p:], breakage.parents[p:], u, rows)


@kernel
def _rate_cap(breakage_rates: Floats, cells: Ints, rates: LineRates) -> float:
    """A cap on the rates, so that cells below round-off do not limit the step.

    It is the largest rate, after each is scaled down by how far its cell is below NEGLIGIBLE.
    """
    counts = rates.profiles.counts
    masses = rates.masses
    count = mass = UNDERFLOW
    for i in range(len(counts)):
        count = count + counts[i]
        mass = mass + counts[i] * masses[i]
    fastest = 0.0
    per_count = 1 / (NEGLIGIBLE * count)
    per_mass = 1 / (NEGLIGIBLE * mass)
    for p in range(len(breakage_rates)):
        weight = counts[cells[p]] * larger(per_count, masses[cells[p]] * per_mass)
        fastest = larger(fastest, breakage_rates[p] * smaller(weight, 1.0))
    return fastest


@kernel
def _conserve_mass(rates: Out[LineRates], mobilities: Table) -> None:
    """Correct the births so that they hold the parents' mass, and fill in the line's totals.

    The two births after the last cell are the count and the mass of the fragments below the axis.
    """
    n = len(rates.masses)
    masses = rates.masses
    births = rates.births
    removed = held = count = 0.0
    for i in range(n):
        removed = removed + masses[i] * rates.deaths[i]
        held = held + masses[i] * births[i]
        count = count + births[i]
        rates.produced = rates.produced - rates.deaths[i]
    rates.produced += count + births[n]
    rates.left = births[n]
    below = births[n + 1]
    rates.mass_left = clamp(removed - held, (1 - LEEWAY) * below, (1 + LEEWAY) * below)
    due = larger(removed - rates.mass_left, 0.0)
    missing = due - held
    for k in range(len(mobilities)):
        missing = _shift(births, masses, mobilities[k], missing)
    if missing < 0:  # even the first cell is too heavy for them, so some must leave the grid
        dropped = -missing / (due - missing)
        rates.left += dropped * count
        for i in range(n):
            births[i] *= 1 - dropped


@kernel
def _shift(births: Out[Floats], masses: Floats, mobilities: Floats, missing: float) -> float:
    """Move a part of the births by one cell, to add the `missing` mass. Gives what still is."""
    n = len(masses)
    step = 1 if missing > 0 else -1
    most = 0.0
    first, stop = (n - 2, -1) if missing > 0 else (1, n)
    for i in range(first, stop, -step):
        most += mobilities[i] * births[i] * (masses[i + step] - masses[i])
    if missing == 0 or most * step <= 0:
        return missing
    share = smaller(missing / most, 1.0)
    for i in range(first, stop, -step):
        moved = share * mobilities[i] * births[i]
        births[i + step], births[i] = births[i + step] + moved, births[i] - moved
    return 0.0 if share < 1 else missing - most
