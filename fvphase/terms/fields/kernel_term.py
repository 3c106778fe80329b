"""Plans a Kernel, and builds the records in `kernels.py` and `weights.py`."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fvphase.analysis import Breakpoints, FunctionAnalysis
from fvphase.engine.mesh.axes import AxisTables, new_axis
from fvphase.engine.mesh.breakpoints import MOST_PIECES, AxisBreakpoints, new_breakpoints
from fvphase.engine.mesh.quadrature import TransverseRule
from fvphase.engine.operator.terms import CompiledTerm
from fvphase.planning.averages import cell_average
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Notice, Output, Phase, Term
from fvphase.problem.functions import sentence
from fvphase.problem.memory import require_memory
from fvphase.problem.window import KernelStatement
from fvphase.terms.fields.kernels import KernelSum, WeightTable, fill_kernel
from fvphase.terms.fields.weights import POINTS, WeightIntegral, find_weights

# The error allowed in the weight's integral over a piece of a cell: relative to that integral, or
# else to the largest piece's. Along several axes the costs multiply, so less is asked.
TOLERANCES = (1e-5, 1e-10)
NESTED_TOLERANCES = (1e-3, 1e-4)
# Room for pieces: for every cell to be halved three times at once, and then for spare ones, so that
# a short axis can be halved further. A piece holds samples for all the cells of the later axes.
PIECES_PER_CELL = 8
SPARE_SAMPLES = 4096
FEWEST_SPARE_PIECES = 128
STAMPS_PER_RECORD = 2**40  # more than the evaluations in any run


class KernelTerm(Term):
    phase = Phase.FIELD

    @classmethod
    def plan(cls, statements: list[KernelStatement], planner: Planner) -> list[Term]:
        return [cls(s, planner) for s in statements if s.name in planner.layout.windows]

    def __init__(self, statement: KernelStatement, planner: Planner) -> None:
        super().__init__(statement, planner)
        grid = planner.grid
        order = planner.layout.order
        self._weight = statement.weight
        self._summed = tuple(sorted(statement.summed_axes, key=order.index))
        self._row_axes = [axis for axis in order if axis in self._weight.names]
        self._rows = math.prod(grid[axis].cells for axis in self._row_axes)
        self._columns = math.prod(grid[axis].cells for axis in self._summed)
        require_memory(
            8 * self._rows * self._columns,
            f"The kernel {statement.name!r}, with {self._rows:,} by {self._columns:,} weights,",
            "Use fewer cells, or a Window. A weight that is a product over its axes can be one "
            "kernel for each, with the one before as its integrand.",
        )
        self._found = planner.analyse(self._weight, FunctionAnalysis.kernel_weight, self._summed)
        self._is_constant = planner.takes_only_local_values(self._weight)
        self._constant_table: WeightTable | None = None  # one serves every thread
        # By axis, a place where the weight could not be integrated, or NaN. The engine writes here.
        self._unresolved = {axis: np.zeros(1) for axis in self._summed}
        self._clear()
        planner.keep_table(self._weight if self._is_constant else None, self._clear)

    def _clear(self) -> None:
        """Forget the rows, and what was found while making them."""
        for axis, place in self._unresolved.items():
            place[0] = self._found.summed[axis].unresolved_at
        if self._constant_table:
            self._constant_table.stamps.fill(0)

    def build(self, builder: Builder) -> CompiledTerm:
        summed = [builder.axis(name) for name in self._summed]
        offsets = np.zeros(1, np.int64)
        for axis in summed:
            offsets = np.add.outer(offsets, axis.stride * np.arange(axis.cells)).ravel()
        fast_axes = self._found.fast_axes
        averaged: dict[str, Any] = dict.fromkeys(fast_axes) | self._found.own_breakpoints
        shift_axes = [self._summed.index(name) if name in fast_axes else -1 for name in averaged]
        gathered, row, part = np.empty((3, offsets.size))
        # The operator, the curves and the events each build a record, and those can share a table.
        # Each has its own range of stamps, so none takes rows that another made for another time.
        records_built = builder.shared((self, builder), itertools.count)
        record = KernelSum(
            integrand=cell_average(builder, self.statement.integrand, uses_profile=False),
            values=builder.shared("integrand of a kernel", lambda: np.empty(builder.cells)),
            field=builder.fields.windows[builder.planner.layout.windows.index(self.statement.name)],
            summed=summed,
            offsets=offsets,
            gathered=gathered,
            table=self._table(builder),
            row_axes=[builder.axis(name) for name in self._row_axes],
            across=[_across(builder, name, found) for name, found in averaged.items()],
            shift_axes=np.array(shift_axes, np.int64),
            places=np.empty(MOST_PIECES),
            marginal=np.empty(max(axis.cells for axis in summed)),
            find_weights=self._integral_along(self._summed, builder),
            row=row,
            part=part,
            is_autonomous=self._is_constant,
            stamp=next(records_built) * STAMPS_PER_RECORD,
        )
        return CompiledTerm(prepare=fill_kernel.on(record))

    def notices_at_output(self, output: Output) -> Iterator[Notice]:
        label = self._weight.label
        for axis, (place,) in self._unresolved.items():
            if not math.isnan(place):
                yield Notice(
                    label,
                    f"{sentence(label)} is too large, or too narrow, to be integrated near "
                    f"{axis}_={place:.6g}, so the result may be off. Cap or widen it there, or "
                    f"use more cells along {axis!r}.",
                )

    def _table(self, builder: Builder) -> WeightTable:
        def new_table() -> WeightTable:
            builder.require_memory(8 * self._rows * self._columns, self._weight)
            return WeightTable(
                rows=np.empty((self._rows, self._columns)),
                bands=np.zeros(2 * self._rows, np.int64),
                stamps=np.zeros(self._rows, np.int64),
            )

        if not self._is_constant:
            return builder.shared((self._weight, "table"), new_table)
        self._constant_table = self._constant_table or new_table()
        return self._constant_table

    def _integral_along(self, names: tuple[str, ...], builder: Builder) -> Any:
        """The integral along the first of these axes, of that along the later ones."""
        name = names[0]
        later = names[1:]
        own = builder.axis(name)
        found = self._found.summed[name]
        axis = new_axis(found.edges, 1, builder.slot(f"{name}_"), False)
        inner_cells = math.prod(builder.axis(each).cells for each in later)
        is_nested = sum(not each.is_categorical for each in self._found.summed.values()) > 1
        tolerance, floor = NESTED_TOLERANCES if is_nested else TOLERANCES
        spare = max(SPARE_SAMPLES // inner_cells, FEWEST_SPARE_PIECES)
        pieces = PIECES_PER_CELL * own.cells + found.breakpoints.points.size + spare
        integral = WeightIntegral(
            own=own,
            axis=axis,
            period=own.edges[-1] - own.edges[0] if axis.cells > own.cells else 0.0,
            takes_x=name in self._weight.names,
            is_categorical=found.is_categorical,
            breakpoints=_breakpoints(builder, axis, f"{name}_", found.breakpoints),
            inner=self._integral_along(later, builder) if later else None,
            weight=None if later else builder.function(self._weight, f"{name}_"),
            inner_cells=inner_cells,
            tolerance=tolerance,
            floor=floor,
            pieces=np.empty((pieces, 3)),
            halves=np.empty((pieces, 3)),
            x=np.empty(POINTS * pieces),
            values=np.empty(POINTS * pieces * inner_cells),
            masses=np.empty(own.cells * inner_cells),
            moments=np.empty(own.cells * inner_cells),
            second_moments=np.empty(inner_cells),
            unresolved_at=self._unresolved[name],
        )
        return find_weights.on(integral)


def _across(builder: Builder, name: str, found: Breakpoints | None) -> TransverseRule:
    axis = builder.axis(name)
    breakpoints = _breakpoints(builder, axis, name, found)
    return TransverseRule(
        axis=axis,
        points=1,
        breakpoints=breakpoints,
        has_breakpoints=True,
        samples=builder.sample_points(),
    )


def _breakpoints(
    builder: Builder, axis: AxisTables, name: str, found: Breakpoints | None
) -> AxisBreakpoints:
    switches = [builder.function(switch, name) for switch in (found.switches if found else ())]
    return new_breakpoints(axis, found.points if found else np.zeros(0), np.zeros(0), switches)
