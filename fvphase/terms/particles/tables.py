"""Tables of a function's values, which are filled again only when its other arguments change."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.native.arrays import count_up_to, fill
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import Function, Scope
from fvphase.engine.native.structs import Floats, Ints, Out, Struct, Table
from fvphase.planning.builder import Builder


class FunctionTables(Struct):
    """A function without t or curves has a table for each cell of the other axes that it takes.

    Any other has one table. Parameters are among the arguments, so new values refill a table.
    """

    axes: list[AxisTables]
    values: Table
    slots: Ints  # of the other arguments
    arguments: Table  # by table: their values when it was filled, and then 1 if it has been


def new_tables(
    builder: Builder, stated: Any, function: Function, own: Collection[str], size: int
) -> FunctionTables:
    """`own` names the coordinates that a table runs over."""
    names = [name for name in stated.names if name not in own]
    axes = [builder.axes[name] for name in names if name in builder.axes and function.is_autonomous]
    axes = [axis for axis in axes if axis.stride < builder.cells]  # the rest are fixed in a group
    count = math.prod(axis.cells for axis in axes)
    builder.require_memory(8 * count * size, stated)
    return FunctionTables(
        axes=axes,
        values=np.empty((count, size)),
        slots=np.array([builder.slot(name) for name in names], np.int64),
        arguments=np.zeros((count, len(names) + 1)),
    )


@kernel
def claim_table(tables: Out[FunctionTables], scope: Scope) -> tuple[Floats, bool]:
    """The table for the scope's values, and whether the caller must fill it."""
    index = 0
    for axis in tables.axes:
        index = index * axis.cells + count_up_to(axis.edges, scope.values[axis.slot]) - 1
    arguments = tables.arguments[index]
    is_stale = arguments[-1] == 0
    arguments[-1] = 1.0
    for k in range(len(tables.slots)):
        is_stale |= arguments[k] != scope.values[tables.slots[k]]
        arguments[k] = scope.values[tables.slots[k]]
    return tables.values[index], is_stale


@kernel
def clear_tables(tables: Out[FunctionTables]) -> None:
    """Mark every table as unfilled, as after a failure part of the way through one."""
    for index in range(len(tables.arguments)):
        fill(tables.arguments[index], 0.0, tables.arguments.shape[1])
