"""What `until="steady"` needs from outside the engine."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fvphase.engine.stepping.control import Control
from fvphase.engine.stepping.groups import Groups
from fvphase.engine.stepping.state import new_snapshot
from fvphase.engine.stepping.steady import Steady, check_steady
from fvphase.run.building.kit import Kit
from fvphase.run.planning.plan import Plan


def end_when_steady(control: Control, plan: Plan, kit: Kit) -> None:
    curves, odes = control.curves, len(control.curves.odes)
    reference = kit.shared("steady", lambda: np.zeros(kit.densities * kit.cells))
    control.sizes = np.zeros(kit.densities + odes)
    steady = Steady(
        walk=curves.integrals.walk,
        clock=curves.clock,
        origin=plan.program.problem.times[0],
        sizes=control.sizes,
        scales=np.zeros(kit.densities + odes),
        reference=new_snapshot(reference, kit.densities, odes),
    )
    control.check_until = check_steady.on(steady)


def note_sizes(threads: list[Groups], odes: Iterable[str], outputs: Mapping[Any, Any]) -> None:
    """Raise the sizes of the densities and ODE variables to those of one output, or of many."""
    for control in (groups.control for groups in threads if groups.control.has("sizes")):
        none = np.zeros(len(control.state.departed))
        counts = np.abs(np.asarray(outputs.get("total", none))).reshape(-1, none.size)
        values = [np.abs(np.asarray(outputs[name])).max() for name in odes]
        np.maximum(control.sizes, [*counts.max(axis=0), *values], out=control.sizes)
