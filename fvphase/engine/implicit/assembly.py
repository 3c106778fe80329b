"""Puts together the records of the implicit step, for one thread."""

from typing import Any

import numpy as np

from fvphase.engine.implicit import factors as lu
from fvphase.engine.implicit.coupling import (
    Coupling,
    correct_curves,
    find_answers,
    linearise_curves,
)
from fvphase.engine.implicit.dense import new_system
from fvphase.engine.implicit.esdirk import Esdirk, implicit_step
from fvphase.engine.implicit.instability import BASIS, new_instability
from fvphase.engine.implicit.jacobian import Differences, Jacobian, find_jacobian
from fvphase.engine.implicit.krylov import VECTORS, Krylov, iterate
from fvphase.engine.implicit.linear import PRODUCED, Linear, prepare_sheet, solve_sheet
from fvphase.engine.implicit.newton import Newton, prepare_matrix, solve_stage
from fvphase.engine.implicit.sheets import Sheets, new_sheets
from fvphase.engine.implicit.tableau import STAGES
from fvphase.engine.implicit.trial import Trial
from fvphase.engine.stepping.curves import Curves
from fvphase.engine.stepping.equation import Equation
from fvphase.engine.stepping.euler import Blend, new_euler
from fvphase.engine.stepping.roughness import Roughness
from fvphase.engine.stepping.runge_kutta import METHODS
from fvphase.engine.stepping.state import Snapshot, new_snapshot
from fvphase.engine.terms.protocol import Kit


def new_implicit_step(equation: Equation, curves: Curves, roughness: Roughness, kit: Kit) -> Any:
    densities, odes, integrals = kit.densities, len(curves.odes), len(curves.integrals.rules)
    sheets = new_sheets(equation.walk, [sweep.axis for sweep in equation.sweeps], densities)

    def snapshot(name: object) -> Snapshot:
        return new_snapshot(_rows(kit, name, densities).ravel(), densities, odes)

    jacobian = _jacobian(kit, sheets.axes, integrals)
    trial = Trial(
        sheets=sheets,
        linear=_linear(kit, sheets, jacobian),
        euler=new_euler(equation, curves),
        blend=Blend(new_weight=1.0),
        **{name: snapshot(name) for name in ("base", "point", "slopes")},
        **{name: np.zeros(densities + odes) for name in ("is_signed", "sizes")},
        **{name: np.zeros(odes) for name in ("noise", "decay")},
    )
    differences = Differences(
        jacobian=jacobian,
        sheets=sheets,
        equation=equation,
        integrals=curves.integrals,
        nudged=_rows(kit, "nudged", densities).ravel(),
        heights=np.zeros(densities),
    )
    differences.find = find_jacobian.on(differences)
    is_steady = all(term.is_steady for sweep in equation.sweeps for term in sweep.terms)
    newton = Newton(trial=trial, differences=differences, curves=integrals + odes)
    newton.fill(prepare=prepare_matrix.on(newton), solve=solve_stage.on(newton))
    newton.ends_afresh = bool(newton.curves or equation.sweeps[-1].has_gain or not is_steady)
    if newton.curves:
        coupling = _coupling(kit, trial, integrals, odes)
        newton.fill(
            linearise_curves=linearise_curves.on(coupling),
            find_answers=find_answers.on(coupling),
            correct_curves=correct_curves.on(coupling),
        )
    diffuses = any(term.has_conductance for sweep in equation.sweeps for term in sweep.terms)
    rises = [snapshot(stage) for stage in range(STAGES)]
    method = Esdirk(
        newton=newton,
        roughness=roughness,
        diffusion_order=diffuses * (4 if kit.scheme.is_high_order else 2),
        stage_fraction=METHODS[kit.scheme.stages][1],
        rises=rises,
        errors=new_snapshot(None, densities, odes),
        **{name: np.zeros(densities) for name in ("norms", "u_errors", "deficits", "sink_noise")},
    )
    if newton.ends_afresh:  # or it is linear transport, in which nothing grows
        basis = rises + [snapshot(k) for k in range(STAGES, BASIS)]
        method.follow_growth = new_instability(newton, basis)
    return implicit_step.on(method)


def _rows(kit: Kit, name: object, rows: int) -> np.ndarray:
    return kit.shared(("implicit", name), lambda: np.zeros((rows, kit.cells)))


def _jacobian(kit: Kit, axes: list[Any], integrals: int) -> Jacobian:
    has_wraps = any(axis.is_periodic for axis in axes)
    per_density = {
        **dict.fromkeys(("lower", "upper"), len(axes)),
        **dict.fromkeys(("own", "entered", "left"), 1),
        **{"wraps": len(axes) * has_wraps, "gains": kit.densities, "integrands": integrals},
    }
    return Jacobian(
        **{name: _rows(kit, name, n * kit.densities) for name, n in per_density.items()}
    )


def _linear(kit: Kit, sheets: Sheets, jacobian: Jacobian) -> Linear:
    densities, size = kit.densities, kit.densities * sheets.cells
    factors = lu.Factors(
        sheets=sheets,
        jacobian=jacobian,
        lumping=max(1 - 1 / max(axis.cells for axis in sheets.axes), 0),
        pivots=_rows(kit, "pivots", densities**2),
        block=new_system(densities, densities),
        line=np.zeros((1, sheets.axes[-1].cells)),
    )
    if densities == 1:
        factors.fill(find=lu.factorise_one.on(factors), apply=lu.substitute_one.on(factors))
    else:
        factors.fill(find=lu.factorise_several.on(factors), apply=lu.substitute_several.on(factors))
    shape = kit.cells // sheets.cells * densities, PRODUCED + densities
    linear = Linear(
        factors=factors,
        shapes=_rows(kit, "shapes", densities).ravel(),
        responses=kit.shared(("implicit", "responses"), lambda: np.zeros(shape)),
        x=np.zeros(size),
        counts=new_system(densities, 1),
    )
    linear.fill(prepare=prepare_sheet.on(linear), solve=solve_sheet.on(linear))
    if len(sheets.axes) > 1 or sheets.axes[0].is_periodic:
        linear.iterate = iterate.on(Krylov(factors=factors, vectors=np.zeros((VECTORS, size))))
    return linear


def _coupling(kit: Kit, trial: Trial, integrals: int, odes: int) -> Coupling:
    curves, scalars = integrals + odes, trial.base.scalars.size
    return Coupling(
        trial=trial,
        **{
            name: _rows(kit, name, curves * kit.densities).reshape(curves, -1)
            for name in ("drives", "answers")
        },
        **{name: np.zeros((curves, integrals)) for name in ("integrals", "felt")},
        slopes=np.zeros((curves, scalars)),
        ledgers=np.zeros((curves, scalars - odes)),
        system=new_system(curves, 1),
        changes=np.zeros(curves),
    )
