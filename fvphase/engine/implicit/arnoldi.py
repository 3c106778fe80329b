"""An orthonormal basis of a Krylov space, by Arnoldi's process with modified Gram–Schmidt."""

import math

import numpy as np

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.operator.blocks import Blocks
from fvphase.engine.operator.vectors import Vector, add, inner_product, ledger_entries
from fvphase.engine.operator.workspace import Workspace


class VectorList(Struct):
    """Many vectors, as the rows of two tables, so that they need no record each."""

    u: Table
    scalars: Table
    current: Vector  # the one that was last selected; its `ledgers` are not set


def new_vector_list(workspace: Workspace, name: str, count: int) -> VectorList:
    current = workspace.vector(None)
    return VectorList(
        u=workspace.array(name, (count, workspace.densities * workspace.cells)),
        scalars=np.zeros((count, current.scalars.size)),
        current=current,
    )


@kernel
def select(vectors: Out[VectorList], k: int) -> Vector:
    """The result stands for vector k only until the next call."""
    current = vectors.current
    entries = ledger_entries(current)
    current.u = vectors.u[k]
    current.scalars = vectors.scalars[k]
    current.odes = vectors.scalars[k][entries:]
    return current


@kernel
def orthogonalise(
    blocks: Out[Blocks],
    weights: Floats,
    basis: Out[VectorList],
    count: int,
    w: Out[Vector],
    column: Out[Floats],
) -> None:
    """Take from w its parts along the first `count` vectors of the basis.

    Those parts, and then the norm of what is left, are a column of the Hessenberg matrix.
    """
    for j in range(count):
        vector = select(basis, j)
        column[j] = inner_product(blocks, weights, w, vector)
        add(blocks, w, -column[j], vector)
    column[count] = math.sqrt(inner_product(blocks, weights, w, w))
