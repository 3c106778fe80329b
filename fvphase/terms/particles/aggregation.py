"""Aggregation: Smoluchowski's equation, in a form in which the larger partner only moves.

Pairs of sizes x ≤ x_ merge at the rate K(x, x_) u(x) u(x_). An event removes the smaller partner,
and moves the larger to the cell of their summed mass. So the count falls by exactly one, and a
large individual that collects tiny ones does not limit the step.

The moves of a line are then scaled by one factor, so that they add exactly the mass that was
removed. That factor differs from 1 by the truncation error. The method is fourth order, and an
Euler stage keeps u ≥ 0 if no cell loses more than it holds.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import INVALID_VALUE, OK, Function, Scope, note_fault
from fvphase.engine.native.intrinsics import clamp, larger
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.operator.terms import CompiledTerm, Stage
from fvphase.planning.builder import Builder
from fvphase.planning.term import Notice
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.problem import Problem
from fvphase.terms.particles.births_and_deaths import LineRates, evaluate_rates, other_slot
from fvphase.terms.particles.pair_targets import (
    PARTNER_NODES,
    PARTNER_POINTS,
    PairTargets,
    new_pair_targets,
    pair_targets_bytes,
)
from fvphase.terms.particles.size_term import MassConservingTerm
from fvphase.terms.particles.sizes import NODES, POINTS, WEIGHTS
from fvphase.terms.particles.tables import FunctionTables, claim_table, clear_tables, new_tables

ASYMMETRY = 1e-6  # K(x, x_) and K(x_, x) may differ by this share, or it is an error
NEGLIGIBLE = 1e-30  # top cells with less than this share of a line's mass are skipped
# From a cell's heights to the count at its upper partner node, less half its count: the profile
# is projected on a straight line.
SLOPE_WEIGHTS = WEIGHTS * (POINTS - 0.5) * 6 * (PARTNER_POINTS[1] - 0.5)


class AggregationRates(Struct):
    kernel: Function
    other_slot: int
    tables: FunctionTables  # for each j and each of its nodes, a row over the partners up to j
    pair_targets: PairTargets
    nodes: Table  # by node and cell
    partner_nodes: Floats  # the sizes at which smaller partners are taken, two in each cell
    partners: Floats  # their counts
    removals: Floats  # and the rate at which each individual there is removed
    mirrored: Floats  # the kernel with its arguments swapped


class AggregationTerm(MassConservingTerm):
    def build(self, builder: Builder) -> CompiledTerm:
        name = self.size_axis
        kernel = self.statement.kernel
        cells = builder.axis(name).cells
        function = builder.function(kernel, name)
        table_size = NODES * PARTNER_NODES * cells * (cells + 1) // 2
        builder.require_memory(pair_targets_bytes(cells) + 8 * table_size, kernel)
        sizes = self.sizes(builder)
        aggregation = AggregationRates(
            kernel=function,
            other_slot=other_slot(builder, kernel, name),
            pair_targets=builder.shared(("pair targets", sizes), lambda: new_pair_targets(sizes)),
            tables=new_tables(builder, kernel, function, (name, f"{name}_"), table_size),
            nodes=sizes.nodes(POINTS).T.copy(),
            partner_nodes=sizes.nodes(PARTNER_POINTS).ravel(),
            partners=np.zeros(PARTNER_NODES * cells),
            removals=np.zeros(PARTNER_NODES * cells),
            mirrored=np.zeros(cells),
        )
        return self.compiled(
            builder, function, find_aggregation.on(aggregation), leaves_below=False
        )

    def notices_at_start(self, problem: Problem) -> Iterator[Notice]:
        name = self.size_axis
        kernel = self.statement.kernel
        if found := analysis_of(problem, kernel).jump_inside_cell(name):
            yield Notice(
                kernel.label,
                f"{sentence(kernel.label)} jumps inside a cell, at {name}={found[0]:.5g} for "
                f"{name}_={found[1]:.6g}, so pairs in that cell may merge too fast or too slowly. "
                "Put an edge there with Axis.from_edges, or spread the jump over a few cells.",
            )

    def explain_fault(
        self, fault: int, function: UserFunction, values: Mapping[str, float]
    ) -> str | None:
        if fault != INVALID_VALUE or function is not self.statement.kernel:
            return None
        name = self.size_axis
        other = f"{self.size_axis}_"
        x = values[name]
        y = values["u"]  # the partner is reported in the place of u
        there = function.at({**values, name: x, other: y})
        back = function.at({**values, name: y, other: x})
        return (
            f"{sentence(function.label)} is not symmetric: it is {there:.7g} at {name}={x:.6g}, "
            f"{other}={y:.6g}, but {back:.7g} with the two swapped. A pair has one rate of "
            "merging, so make it the same both ways."
        )


@Routine
def find_aggregation(
    aggregation: Out[AggregationRates],
    rates: Out[LineRates],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
) -> None:
    """Fill `rates` for one line."""
    table, is_stale = claim_table(aggregation.tables, scope)
    if is_stale:
        _fill_table(aggregation, table, scope)
        _check_symmetry(aggregation, table, scope)
    if scope.fault:
        clear_tables(aggregation.tables)
        return
    n = tile.count
    counts = rates.profiles.counts
    heights = rates.profiles.heights
    for i in range(n):
        deviation = 0.0
        for b in range(NODES):
            deviation += SLOPE_WEIGHTS[b] * heights[i, b]
        deviation = clamp(deviation, -counts[i] / 2, counts[i] / 2)
        aggregation.partners[2 * i] = counts[i] / 2 - deviation
        aggregation.partners[2 * i + 1] = counts[i] / 2 + deviation
    fill(aggregation.removals, 0.0, PARTNER_NODES * n)
    carried = 0.0
    for j in range(_occupied_cells(counts, rates.masses)):
        if counts[j] > 0:
            carried += _add_events(aggregation, rates, table[_row_start(j) :], j)
    _conserve_mass(aggregation, rates, carried)


@kernel
def _occupied_cells(counts: Floats, masses: Floats) -> int:
    """One past the last cell whose mass is not negligible. The top cells cost the most."""
    mass = 0.0
    end = len(counts)
    for i in range(end):
        mass += counts[i] * masses[i]
    while end and counts[end - 1] * masses[end - 1] <= NEGLIGIBLE * mass:
        end -= 1
    return end


@kernel
def _row_start(j: int) -> int:
    """Where the table's rows for cell j start."""
    return NODES * PARTNER_NODES * j * (j + 1) // 2


@kernel
def _fill_table(aggregation: AggregationRates, table: Out[Floats], scope: Out[Scope]) -> None:
    x = aggregation.partner_nodes
    for j in range(aggregation.nodes.shape[1]):
        length = PARTNER_NODES * (j + 1)
        if scope.fault == OK:
            for b in range(NODES):
                row = table[_row_start(j) + b * length :]
                scope.values[aggregation.other_slot] = aggregation.nodes[b, j]
                evaluate_rates(aggregation.kernel, scope, length, row, x, x, x)
                for a in range(length - PARTNER_NODES, length):
                    row[a] /= 2  # within one cell, each pair is counted twice


@kernel
def _check_symmetry(aggregation: Out[AggregationRates], table: Floats, scope: Out[Scope]) -> None:
    """Compare K(x, x_) with K(x_, x), at one point for each pair of cells."""
    n = aggregation.nodes.shape[1]
    mirrored = aggregation.mirrored
    for i in range(n):
        x = aggregation.nodes[0, i:]
        scope.values[aggregation.other_slot] = aggregation.partner_nodes[PARTNER_NODES * i]
        evaluate_rates(
            aggregation.kernel, scope, n - i if scope.fault == OK else 0, mirrored, x, x, x
        )
        for k in range(n - i):
            value = table[_row_start(i + k) + PARTNER_NODES * i] * (1 if k else 2)
            if abs(value - mirrored[k]) > ASYMMETRY * value and scope.fault == OK:
                other = scope.values[aggregation.other_slot]  # it is reported in the place of u
                note_fault(aggregation.kernel, scope, INVALID_VALUE, x[k], other, x)


@summing
def _add_events(
    aggregation: Out[AggregationRates], rates: Out[LineRates], rows: Floats, j: int
) -> float:
    """Add the events whose larger partner is in cell j, and give the mass that their moves add."""
    length = PARTNER_NODES * (j + 1)
    heights = rates.profiles.heights
    pair_targets = aggregation.pair_targets
    v0, v1 = WEIGHTS[0] * heights[j, 0], WEIGHTS[1] * heights[j, 1]
    v2, v3 = WEIGHTS[2] * heights[j, 2], WEIGHTS[3] * heights[j, 3]
    k0 = rows
    k1 = rows[length:]
    k2 = rows[2 * length :]
    k3 = rows[3 * length :]
    removals = aggregation.removals
    masses = rates.masses
    carried = 0.0
    for a in range(length):
        removals[a] += v0 * k0[a] + v1 * k1[a] + v2 * k2[a] + v3 * k3[a]
    for block in range(pair_targets.firsts[j], pair_targets.firsts[j + 1]):
        # Unsigned indices cannot wrap around, which lets the loop be vectorised.
        first = np.uint64(pair_targets.partners[block])
        offset = np.uint64(pair_targets.offsets[block])
        partners = aggregation.partners
        shares = pair_targets.shares
        moves = 0.0
        for step in range(np.uint64(pair_targets.offsets[block + 1]) - offset):
            p = first + step
            g = offset + step
            moves += partners[p] * (
                v0 * (k0[p] * shares[0, g])
                + v1 * (k1[p] * shares[1, g])
                + v2 * (k2[p] * shares[2, g])
                + v3 * (k3[p] * shares[3, g])
            )
        moves = larger(moves, 0.0)
        target = pair_targets.targets[block]
        rates.births[target] += moves
        if target > len(masses):  # this block sums a mass; see `PairTargets`
            carried += moves
        elif target == len(masses):  # out of the grid
            rates.deaths[j] += moves
            rates.mass_left += moves * masses[j]
        else:
            rates.deaths[j] += moves
            carried += moves * (masses[target] - masses[j])
    return carried


@kernel
def _conserve_mass(aggregation: AggregationRates, rates: Out[LineRates], carried: float) -> None:
    """Scale the moves, which add the mass `carried`, to the mass removed. Then add the removals."""
    n = len(rates.masses)
    births = rates.births
    deaths = rates.deaths
    removed = 0.0
    if carried == 0:  # nothing moves, so no mass may be removed
        return
    for a in range(PARTNER_NODES * n):
        removed += (
            aggregation.partners[a] * aggregation.removals[a] * rates.masses[a // PARTNER_NODES]
        )
    factor = removed / carried
    for i in range(n):
        births[i], deaths[i] = factor * births[i], factor * deaths[i]
    for a in range(PARTNER_NODES * n):
        deaths[a // PARTNER_NODES] += aggregation.partners[a] * aggregation.removals[a]
        rates.produced -= aggregation.partners[a] * aggregation.removals[a]
    rates.left = factor * births[n]
    rates.mass_left = factor * (births[n + 1] + rates.mass_left)
