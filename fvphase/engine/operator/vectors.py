"""The unknowns y of the semi-discrete equation, and the linear algebra on them.

A vector is the densities, the ledgers and the ODE variables. The threads that step a group share
its densities, and each has its own copy of the few scalars. So they are two arrays.

The densities and then the ODE variables are numbered together as *components*. Each component has
its own units, so sizes and errors are kept by component.
"""

import numpy as np

from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.native.arrays import add_multiple, copy
from fvphase.engine.native.compiling import inlined, kernel, summing
from fvphase.engine.native.intrinsics import larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.blocks import (
    Blocks,
    begin_blocks,
    next_block,
    signed_parts,
    start_of,
)


class Vector(Struct):
    u: Floats  # each density in turn
    scalars: Floats  # the ledgers and then the ODE variables
    # The same memory as `scalars`.
    ledgers: list[Ledger]
    odes: Floats


def new_vector(u: np.ndarray | None, densities: int, odes: int) -> Vector:
    entries = densities * Ledger.size
    scalars = np.zeros(entries + odes)
    ledgers = [Ledger(row) for row in scalars[:entries].reshape(densities, -1)]
    return Vector(u=u, scalars=scalars, ledgers=ledgers, odes=scalars[entries:])


@kernel
def ledger_entries(vector: Vector) -> int:
    """How many of the scalars are the ledgers'."""
    return len(vector.scalars) - len(vector.odes)


@kernel
def assign(blocks: Out[Blocks], out: Out[Vector], factor: float, x: Vector) -> None:
    """out = factor × x."""
    for k in range(len(out.scalars)):
        out.scalars[k] = factor * x.scalars[k]
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            at = start_of(blocks, density)
            target = out.u[at:]
            if target.ctypes.data != x.u[at:].ctypes.data:
                copy(target, x.u[at:], blocks.cells)
            if factor != 1:
                for i in range(blocks.cells):
                    target[i] *= factor


@kernel
def add(blocks: Out[Blocks], out: Out[Vector], factor: float, x: Vector) -> None:
    """out += factor × x."""
    add_multiple(out.scalars, factor, x.scalars, len(out.scalars))
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            at = start_of(blocks, density)
            add_multiple(out.u[at:], factor, x.u[at:], blocks.cells)


@kernel
def find_norms(blocks: Out[Blocks], x: Vector, norms: Out[Floats]) -> None:
    """By component, the L1 norm. The tally is left with the densities' negative parts too."""
    sums = blocks.walk.tally.sums
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            positive, negative = signed_parts(blocks, x.u[start_of(blocks, density) :])
            sums[density].norm += positive + negative
            sums[density].negative_part += negative
    for density in range(blocks.densities):
        norms[density] = sums[density].norm
    for k in range(len(x.odes)):
        norms[blocks.densities + k] = abs(x.odes[k])


@kernel
def find_largest(blocks: Out[Blocks], x: Vector, largest: Out[Floats]) -> None:
    """By component, the largest magnitude. For a density it is that of a cell's count."""
    maxima = blocks.walk.tally.maxima
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            u = x.u[start_of(blocks, density) :]
            most = 0.0
            for i in range(blocks.cells):
                most = larger(most, abs(u[i]) * blocks.volumes[i])
            own = maxima[density]
            own.largest_count = larger(own.largest_count, most * blocks.thickness)
    for density in range(blocks.densities):
        largest[density] = maxima[density].largest_count
    for k in range(len(x.odes)):
        largest[blocks.densities + k] = abs(x.odes[k])


@kernel
def inner_product(blocks: Out[Blocks], weights: Floats, x: Vector, y: Vector) -> float:
    """The Euclidean one of the cells' counts and the ODE variables, weighted by component.

    The densities' part is multiplied by the number of cells. With weights of 1 / size, the norm is
    then at least the relative L1 norm, and equals it for a level vector. The ledgers do not count.
    """
    sums = blocks.walk.tally.group_sums
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            at = start_of(blocks, density)
            weight = weights[density] * blocks.thickness
            sums.inner_product += _product_of_counts(blocks, weight, x.u[at:], y.u[at:])
    total = blocks.coupled_cells * sums.inner_product
    for k in range(len(x.odes)):
        weight = weights[blocks.densities + k]
        total += (weight * x.odes[k]) * (weight * y.odes[k])
    return total


@summing
def _product_of_counts(blocks: Blocks, weight: float, x: Floats, y: Floats) -> float:
    volumes = blocks.volumes
    total = 0.0
    for i in range(blocks.cells):
        total += _weighted(weight, volumes[i], x[i]) * _weighted(weight, volumes[i], y[i])
    return total


@inlined
def _weighted(weight: float, volume: float, u: float) -> float:
    """Apart from the sum, whose reordering could square a tiny u before it is scaled."""
    return weight * volume * u
