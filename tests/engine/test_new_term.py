"""A term that declares nothing about itself is still solved rightly, by implicit steps too."""

from dataclasses import dataclass

import numpy as np
import pytest

import fvphase as fv
from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import Function, Scope
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Out, Struct
from fvphase.engine.operator.terms import Balance, CompiledTerm, Stage, raise_rate
from fvphase.planning.term import Term
from fvphase.problem.functions import UserFunction
from fvphase.problem.names import BOUNDARY
from fvphase.problem.statements import ListedStatement, SourceTerm
from fvphase.terms.catalogue import TERMS


class Hyperdiffusion(SourceTerm):
    """The flux k ∂³u/∂x³, on a uniform periodic axis x."""

    moves_along = ("x",)

    def __init__(self, k):
        self._set(k=k)

    def bind(self, names, label):
        return HyperdiffusionStatement(axis="x", k=names.bind(self.k, label, BOUNDARY))


@dataclass(frozen=True, eq=False, kw_only=True)
class HyperdiffusionStatement(ListedStatement):
    k: UserFunction


class HyperdiffusionTerm(Term):
    def build(self, builder):
        k = builder.function(self.statement.k, "x")
        record = HyperdiffusiveFlux(k=k, line=builder.line(0, "x"))
        return CompiledTerm(function_number=k.number, add_flux=add_flux.on(record))


class HyperdiffusiveFlux(Struct):
    k: Function
    line: Line


@Routine
def add_flux(
    own: Out[HyperdiffusiveFlux],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    call(own.line.load, tile, stage.state, 0)
    u, width = own.line.cells[GHOSTS - 2 :], tile.axis.narrowest
    for i in range(tile.count + 1):
        third_difference = u[i + 3] - 3 * u[i + 2] + 3 * u[i + 1] - u[i]
        balance.flux[0, i] += own.k.constant * third_difference / width**3
    raise_rate(tally, own.k, 8 * own.k.constant / width**4)


def test_stiff_hyperdiffusion_damps_a_wave_at_the_rate_of_its_differences(monkeypatch):
    monkeypatch.setitem(TERMS, HyperdiffusionStatement, HyperdiffusionTerm)
    cells = 64
    grid = fv.Grid(x=fv.Axis(0, 2 * np.pi, cells))
    model = fv.Model(source=Hyperdiffusion(1.0), boundary={"x": "periodic"})
    result = fv.solve(fv.Problem(model, grid, initial=lambda x: 2 + np.sin(x), times=[0, 1]))
    exact = 2 + (result.u[0] - 2) * np.exp(-(np.sinc(1 / cells) ** 4))
    np.testing.assert_allclose(result.u[-1], exact, atol=1e-5)
    assert result.steps < 30  # explicit ones would number 48,000
    assert result.total[-1] == pytest.approx(4 * np.pi, rel=1e-12)
