"""Pairs merge: Smoluchowski's equation, in a form in which large individuals only move.

An event removes the smaller partner, and moves the larger to where the two land. So the count falls
by exactly one, and sweeping up tiny partners does not limit the step. All of a line's moves are
then scaled by one factor, which is 1 but for the error, so that they carry just the mass that was
removed. It is fourth order, and an Euler stage keeps u ≥ 0 if no cell loses more than it holds.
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
from fvphase.terms.particles.landings import (
    PARTNER_NODES,
    PARTNER_POINTS,
    Landings,
    landings_bytes,
    new_landings,
)
from fvphase.terms.particles.lines import Exchange, evaluate_rates, other_slot
from fvphase.terms.particles.size_term import MassKeepingTerm
from fvphase.terms.particles.sizes import NODES, POINTS, WEIGHTS
from fvphase.terms.particles.tables import Tables, claim_table, forget, new_tables

ASYMMETRY = 1e-6
NEGLIGIBLE = 1e-30  # of a line's mass
# From a cell's heights to the count at its upper partner node, less half its count: the profile
# is projected on a straight line.
TILT = WEIGHTS * (POINTS - 0.5) * 6 * (PARTNER_POINTS[1] - 0.5)


class Merging(Struct):
    kernel: Function
    other_slot: int
    tables: Tables  # for each j and each of its nodes, a row over the partners up to j
    landings: Landings
    nodes: Table  # by node and cell
    partner_nodes: Floats
    partners: Floats  # their counts
    removals: Floats  # and the rate at which each individual there is removed
    mirrored: Floats


class AggregationTerm(MassKeepingTerm):
    def build(self, builder: Builder) -> CompiledTerm:
        name, kernel = self.size_axis, self.statement.kernel
        cells, function = builder.axis(name).cells, builder.function(kernel, name)
        table_size = NODES * PARTNER_NODES * cells * (cells + 1) // 2
        builder.require_memory(landings_bytes(cells) + 8 * table_size, kernel)
        sizes = self.sizes(builder)
        merging = Merging(
            kernel=function,
            other_slot=other_slot(builder, kernel, name),
            landings=builder.shared(("landings", sizes), lambda: new_landings(sizes)),
            tables=new_tables(builder, kernel, function, (name, f"{name}_"), table_size),
            nodes=sizes.nodes(POINTS).T.copy(),
            partner_nodes=sizes.nodes(PARTNER_POINTS).ravel(),
            partners=np.zeros(PARTNER_NODES * cells),
            removals=np.zeros(PARTNER_NODES * cells),
            mirrored=np.zeros(cells),
        )
        return self.compiled(builder, function, merge.on(merging), is_downward=False)

    def notices_at_start(self, problem: Problem) -> Iterator[Notice]:
        name, kernel = self.size_axis, self.statement.kernel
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
        name, other = self.size_axis, f"{self.size_axis}_"
        x, y = values[name], values["u"]  # the partner is reported in the place of u
        there = function.at({**values, name: x, other: y})
        back = function.at({**values, name: y, other: x})
        return (
            f"{sentence(function.label)} is not symmetric: it is {there:.7g} at {name}={x:.6g}, "
            f"{other}={y:.6g}, but {back:.7g} with the two swapped. A pair has one rate of "
            "merging, so make it the same both ways."
        )


@Routine
def merge(
    merging: Out[Merging], exchange: Out[Exchange], tile: Tile, stage: Stage, scope: Out[Scope]
) -> None:
    table, is_stale = claim_table(merging.tables, scope)
    if is_stale:
        _fill_table(merging, table, scope)
        _check_symmetry(merging, table, scope)
    if scope.fault:
        forget(merging.tables)
        return
    n, counts, heights = tile.count, exchange.profiles.counts, exchange.profiles.heights
    for i in range(n):
        tilt = 0.0
        for b in range(NODES):
            tilt += TILT[b] * heights[i, b]
        tilt = clamp(tilt, -counts[i] / 2, counts[i] / 2)
        merging.partners[2 * i] = counts[i] / 2 - tilt
        merging.partners[2 * i + 1] = counts[i] / 2 + tilt
    fill(merging.removals, 0.0, PARTNER_NODES * n)
    carried = 0.0
    for j in range(_end_of_tail(counts, exchange.masses)):
        if counts[j] > 0:
            carried += _meet(merging, exchange, table[_row_start(j) :], j)
    _settle(merging, exchange, carried)


@kernel
def _end_of_tail(counts: Floats, masses: Floats) -> int:
    """The largest cells cost the most, and until some mass has reached them they can wait."""
    mass, end = 0.0, len(counts)
    for i in range(end):
        mass += counts[i] * masses[i]
    while end and counts[end - 1] * masses[end - 1] <= NEGLIGIBLE * mass:
        end -= 1
    return end


@kernel
def _row_start(j: int) -> int:
    return NODES * PARTNER_NODES * j * (j + 1) // 2


@kernel
def _fill_table(merging: Merging, table: Out[Floats], scope: Out[Scope]) -> None:
    x = merging.partner_nodes
    for j in range(merging.nodes.shape[1]):
        length = PARTNER_NODES * (j + 1)
        for b in range(NODES if scope.fault == OK else 0):
            row = table[_row_start(j) + b * length :]
            scope.values[merging.other_slot] = merging.nodes[b, j]
            evaluate_rates(merging.kernel, scope, length, row, x, x, x)
            for a in range(length - PARTNER_NODES, length):
                row[a] /= 2  # within one cell, each pair is met from both sides


@kernel
def _check_symmetry(merging: Out[Merging], table: Floats, scope: Out[Scope]) -> None:
    """At one point for each pair of cells."""
    n, mirrored = merging.nodes.shape[1], merging.mirrored
    for i in range(n):
        x = merging.nodes[0, i:]
        scope.values[merging.other_slot] = merging.partner_nodes[PARTNER_NODES * i]
        evaluate_rates(merging.kernel, scope, n - i if scope.fault == OK else 0, mirrored, x, x, x)
        for k in range(n - i):
            value = table[_row_start(i + k) + PARTNER_NODES * i] * (1 if k else 2)
            if abs(value - mirrored[k]) > ASYMMETRY * value and scope.fault == OK:
                other = scope.values[merging.other_slot]  # it is reported in the place of u
                note_fault(merging.kernel, scope, INVALID_VALUE, x[k], other, x)


@summing
def _meet(merging: Out[Merging], exchange: Out[Exchange], rows: Floats, j: int) -> float:
    """The events whose larger partner is in cell j. Gives the mass that their moves carry."""
    length, heights, landings = PARTNER_NODES * (j + 1), exchange.profiles.heights, merging.landings
    v0, v1 = WEIGHTS[0] * heights[j, 0], WEIGHTS[1] * heights[j, 1]
    v2, v3 = WEIGHTS[2] * heights[j, 2], WEIGHTS[3] * heights[j, 3]
    k0, k1, k2, k3 = rows, rows[length:], rows[2 * length :], rows[3 * length :]
    removals, masses, carried = merging.removals, exchange.masses, 0.0
    for a in range(length):
        removals[a] += v0 * k0[a] + v1 * k1[a] + v2 * k2[a] + v3 * k3[a]
    for block in range(landings.firsts[j], landings.firsts[j + 1]):
        # Unsigned indices cannot wrap around, which lets the loop be vectorised.
        first, offset = np.uint64(landings.partners[block]), np.uint64(landings.offsets[block])
        partners, shares, moves = merging.partners, landings.shares, 0.0
        for step in range(np.uint64(landings.offsets[block + 1]) - offset):
            p, g = first + step, offset + step
            moves += partners[p] * (
                v0 * (k0[p] * shares[0, g])
                + v1 * (k1[p] * shares[1, g])
                + v2 * (k2[p] * shares[2, g])
                + v3 * (k3[p] * shares[3, g])
            )
        moves, target = larger(moves, 0.0), landings.targets[block]
        exchange.gains[target] += moves
        if target > len(masses):
            carried += moves
        elif target == len(masses):
            exchange.losses[j] += moves
            exchange.spilled += moves * masses[j]
        else:
            exchange.losses[j] += moves
            carried += moves * (masses[target] - masses[j])
    return carried


@kernel
def _settle(merging: Merging, exchange: Out[Exchange], carried: float) -> None:
    n, gains, losses, removed = len(exchange.masses), exchange.gains, exchange.losses, 0.0
    if carried == 0:  # nothing moves, so no mass may be removed
        return
    for a in range(PARTNER_NODES * n):
        removed += merging.partners[a] * merging.removals[a] * exchange.masses[a // PARTNER_NODES]
    factor = removed / carried
    for i in range(n):
        gains[i], losses[i] = factor * gains[i], factor * losses[i]
    for a in range(PARTNER_NODES * n):
        losses[a // PARTNER_NODES] += merging.partners[a] * merging.removals[a]
        exchange.produced -= merging.partners[a] * merging.removals[a]
    exchange.left, exchange.spilled = factor * gains[n], factor * (gains[n + 1] + exchange.spilled)
