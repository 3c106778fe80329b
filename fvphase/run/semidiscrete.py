"""The semi-discrete equation dy/dt = f(t, y) of a problem, for Python to call.

It is the operator that the steppers use. The flat vector y holds the cell averages of each density
in turn, in the order of `Layout`, and then the ODE variables. No call affects a later one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from fvphase.analysis import with_analyses
from fvphase.engine import calls
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import NO_FUNCTION, OK
from fvphase.engine.native.structs import aligned
from fvphase.engine.operator.jacobian import new_jacobian_product
from fvphase.engine.operator.vectors import Vector, new_vector
from fvphase.engine.operator.workspace import Workspace
from fvphase.engine.preconditioner.preconditioner import new_preconditioner
from fvphase.errors import ModelError
from fvphase.planning.layout import Layout
from fvphase.planning.ranks import Ranks
from fvphase.problem.problem import Problem, initial_ode_values
from fvphase.problem.regridding import volumes
from fvphase.run.building.operator import build_blocks, build_curves, build_operator
from fvphase.run.engine import join
from fvphase.run.invariants import linear_invariants
from fvphase.run.messages.diagnosis import raise_fault
from fvphase.run.options import checked_options
from fvphase.run.plan import Plan
from fvphase.run.start import fill_initial


class SemidiscreteEquation:
    """It takes the options of `solve` that concern space, such as `scheme` and `limiter`."""

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._problem = with_analyses(problem)
        self._layout = Layout(self._problem, Ranks(None))
        checked = checked_options(self._problem, **options)
        self._plan = Plan(self._problem, self._layout, checked, is_one_group=True)
        if self._plan.scheme.follows_characteristics:
            raise ModelError(
                f"The scheme {checked.scheme!r} has no semi-discrete equation. Use scheme='muscl' "
                "or scheme='weno5'."
            )
        self._densities = self._plan.program.densities
        self._odes = list(problem.model.odes)
        self._cells = len(self._densities) * self._layout.cells
        self.size = self._cells + len(self._odes)

        self._builder = self._plan.builder(self._layout.cells, {})
        curves = build_curves(self._plan, self._builder)
        self._operator = build_operator(self._plan, self._builder, curves)
        self._blocks = build_blocks(self._plan, self._operator)
        walk = self._operator.walk
        join([walk], np.zeros(2, np.int64), None)
        walk.scope.values[:] = self._plan.program.scope_values(problem.model.parameters)

    def start(self) -> np.ndarray:
        """The problem's initial state."""
        states = np.empty((len(self._densities), *self._layout.shape))
        for name, state in zip(self._densities, states, strict=True):
            fill_initial(self._problem, name, self._layout, state)
        return np.append(states, list(initial_ode_values(self._problem).values()))

    def pack(self, values: Mapping[str, Any]) -> np.ndarray:
        """From the ODE variables, and densities in the order of the problem's grid."""
        shape = self._problem.grid.shape
        states = np.empty((len(self._densities), *self._layout.shape))
        for name, state in zip(self._densities, states, strict=True):
            self._layout.read(np.broadcast_to(values[name], shape), state)
        return np.append(states, [values[name] for name in self._odes])

    def unpack(self, y: np.ndarray) -> dict[str, Any]:
        """The inverse of `pack`."""
        values: dict[str, Any] = dict(zip(self._odes, y[self._cells :].tolist(), strict=True))
        states = y[: self._cells].reshape(len(self._densities), -1)
        for name, state in zip(self._densities, states, strict=True):
            values[name] = np.empty(self._problem.grid.shape)
            for box, piece in self._layout.pieces(state):
                values[name][box] = piece
        return values

    def right_hand_side(self, t: float, y: np.ndarray) -> np.ndarray:
        """f(t, y)."""
        request = calls.Call(operator=self._operator, t=t, y=self._vector(y))
        return self._apply(calls.call_right_hand_side, request, np.zeros(self.size))

    def jacobian(self, t: float, y: np.ndarray) -> LinearOperator:
        """J = ∂f/∂y, with every term."""
        product = new_jacobian_product(self._operator, self._blocks, self._workspace())
        request = calls.Call(jacobian=product, t=t, y=self._vector(y))
        return self._linear_operator(calls.call_jacobian, request)

    def preconditioner(self, t: float, y: np.ndarray, h: float) -> LinearOperator:
        """An approximate inverse of I − hJ. It is not exactly linear, so it suits FGMRES best."""
        request = calls.Call(
            operator=self._operator,
            preconditioner=new_preconditioner(self._operator, self._blocks, self._workspace()),
            t=t,
            y=self._vector(y),
            h=h,
            rtol=self._plan.options.rtol,
        )
        self._apply(calls.call_factorise, request, np.zeros(self.size))
        return self._linear_operator(calls.call_preconditioner, request)

    def conserved(self, t: float, y: np.ndarray) -> sparse.csr_array:
        """Independent rows w, for which w · f = 0 at all states like y.

        They are combinations of the densities' counts, the masses that terms keep, and the ODE
        variables. They hold in each slab by itself where they can.
        """
        counts = self.pack(
            dict.fromkeys(self._densities, volumes(self._problem.grid))
            | dict.fromkeys(self._odes, 0.0)
        )
        counts = counts[: self._cells].reshape(len(self._densities), *self._layout.shape)
        candidates = list(enumerate(counts))
        for term in self._plan.stepped_terms:
            if kept := term.mass_weights(self._builder):
                axis, masses = kept
                mass_by_cell = masses[self._layout.indices()[axis]]
                candidates.append((term.density, counts[term.density] * mass_by_cell))
        by_slab = [(k, weights.reshape(self._layout.slabs, -1)) for k, weights in candidates]
        return linear_invariants(
            lambda state: self.right_hand_side(t, state), y, by_slab, len(self._densities)
        )

    def _workspace(self) -> Workspace:
        return Workspace({}, self._layout.cells, len(self._densities), len(self._odes))

    def _vector(self, flat: np.ndarray) -> Vector:
        if np.shape(flat) != (self.size,):
            raise ValueError(f"The vector has the shape {np.shape(flat)}, not ({self.size},).")
        vector = new_vector(aligned(self._cells), len(self._densities), len(self._odes))
        vector.u[:] = flat[: self._cells]
        vector.odes[:] = flat[self._cells :]
        return vector

    def _linear_operator(self, routine: Routine, request: calls.Call) -> LinearOperator:
        def multiply(v: np.ndarray) -> np.ndarray:
            return self._apply(routine, request, np.ravel(v))

        return LinearOperator((self.size, self.size), multiply, dtype=float)

    def _apply(self, routine: Routine, request: calls.Call, argument: np.ndarray) -> np.ndarray:
        scope = self._operator.walk.scope
        scope.fill(fault=OK, failed=NO_FUNCTION)
        request.vector = self._vector(argument)
        routine.run(request)
        if scope.fault:
            raise_fault(self._plan, [scope], is_start=True)
        return np.append(request.vector.u, request.vector.odes)
