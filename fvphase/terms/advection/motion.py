"""What is known, before a run, of one density's velocity or flux along one axis."""

from dataclasses import dataclass

from fvphase.analysis import FunctionAnalysis, NearEmpty
from fvphase.planning.planner import EndConditions, Planner
from fvphase.problem.functions import UserFunction
from fvphase.problem.keywords.motion import MotionStatement
from fvphase.problem.problem import Problem

# A window that is narrower than this many cells acts on a velocity much as u itself does.
NARROW_WINDOW = 8
# Waves can then travel at up to about this many times the speed of the individuals.
NARROW_WINDOW_WAVES = 2.0


@dataclass(frozen=True)
class Motion:
    statement: MotionStatement
    ends: EndConditions
    wave_factor: float  # by which waves may be faster than individuals
    near_empty: dict[str, NearEmpty]  # how the law behaves as each density that it takes goes to 0

    @property
    def law(self) -> UserFunction:
        return self.statement.law

    @property
    def axis(self) -> str:
        return self.statement.axis

    @property
    def density(self) -> int:
        return self.statement.density

    @property
    def is_velocity(self) -> bool:
        return self.statement.is_velocity

    @property
    def own_near_empty(self) -> NearEmpty:
        return self.near_empty.get(self.statement.density_name, NearEmpty())

    @property
    def vanishes_when_empty(self) -> bool:
        """Whether the flux is u times a velocity, however it is stated."""
        return self.is_velocity or self.own_near_empty.vanishes

    @property
    def may_outgrow_waves(self) -> bool:
        """Whether u can leave its present range, by an Inflow or a flux that depends on x.

        The wave speeds at the start of a step then do not bound those during it. Runge–Kutta stages
        notice that, but a one-stage step would not.
        """
        is_fed = any("inflow" in kind for kind in self.ends.kinds)
        return is_fed or (not self.is_velocity and self.axis in self.law.names)


def plan_motion(statement: MotionStatement, moved: tuple[str, ...], planner: Planner) -> Motion:
    """`moved` are all the densities that move along the statement's axis."""
    law, taken = statement.law, statement.taken_densities
    takes_others = len(moved) > 1 and set(taken) - {statement.density_name}
    near_empty = {}
    if not statement.is_velocity or takes_others:
        near_empty = {
            name: planner.analyse(law, FunctionAnalysis.near_empty, name, moved)
            for name in moved
            if name in taken
        }
    is_narrow = any(
        planner.ask(_is_narrow, name, statement.axis)
        for name in law.names
        if name in planner.equations.fields
    )
    return Motion(
        statement=statement,
        ends=planner.ends(statement.density, statement.axis),
        wave_factor=NARROW_WINDOW_WAVES if is_narrow else 1.0,
        near_empty=near_empty,
    )


def _is_narrow(problem: Problem, field: str, axis: str) -> bool:
    """Whether this window or kernel spans only a few cells along the axis."""
    extent = problem._terms.fields[field].extent(axis, problem.model.parameters)
    return bool(extent < NARROW_WINDOW * problem.grid[axis].widths.max())
