"""Invariants that hold for any grid, velocity, boundary and scheme."""

import os
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measures import ledger_gap

import fvphase as fv

pytestmark = pytest.mark.filterwarnings("ignore:.*piling up")
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
LIMITERS = ["minmod", "vanleer", "mc", "koren", "superbee"]
LIMITED = [{"scheme": "upwind"}, *({"limiter": limiter} for limiter in LIMITERS)]
HIGH_ORDER = [{"scheme": scheme} for scheme in ("weno5", "quartic", "remap")]
SIDES = ["open", "closed", "extrapolate", "value", "inflow"]


# Cases differ in their parameters, so that each of these is compiled only once or twice.
def linear(x, a, t, drift, bend, L, s):
    return s * L * (drift * np.cos(3 * t) + bend * a * np.sin(2 * np.pi * s * x / L))


def nonlinear(x, u, drift, bend, L, s, U):
    return s * L * (drift + bend * (u / U) * (1 - u / U))


def coupled(x, P, drift, bend, L, s, U):
    return s * L * (drift + bend * np.sin(P / (L * U) + 2 * np.pi * s * x / L))


def windowed(W, drift, bend, L, s, U):
    return s * L * (drift + bend * W / (L * U))


@dataclass(frozen=True)
class Case:
    """A problem on x, y and a, with x in units of L, mirrored if s is -1, and u in units of U."""

    velocity: object
    options: dict
    sides: tuple
    cells: tuple
    is_stretched: bool
    y_speed: float
    drift: float
    bend: float
    death: float
    diffusion: float
    seed: int
    L: float = 1.0
    U: float = 1.0
    s: float = 1.0
    order: str = "xya"

    def solve(self, **options):
        """The result, and its u in the plain order, direction and units."""
        random, L, U, step = np.random.default_rng(self.seed), self.L, self.U, int(self.s)
        widths = 1 + 2 * self.is_stretched * random.random(self.cells[0])
        edges = np.append(0, np.cumsum(widths)) / widths.sum()
        axes = {
            "x": fv.Axis.from_edges(self.s * L * edges[::step]),
            "y": fv.Axis(0, 1, self.cells[1]),
            "a": fv.Axis(0, 1, self.cells[2]),
        }
        u = U * random.random(self.cells) * (random.random(self.cells) < 0.7)
        made = {"value": fv.Value(0.5 * U), "inflow": fv.Inflow(0.3 * U * L)}
        model = fv.Model(
            {"x": self.velocity} | ({"y": self.y_speed} if self.y_speed else {}),
            parameters={"drift": self.drift, "bend": self.bend, "death": self.death}
            | {"L": L, "U": U, "s": self.s},
            integrals={"P": lambda u: u},
            windows={"W": fv.Window(x=0.2 * L)},
            source=(lambda u, death: -death * u) if self.death else None,
            diffusion={"x": self.diffusion * L * L} if self.diffusion else None,
            boundary={"x": tuple(made.get(side, side) for side in self.sides[::step])}
            | {"y": "periodic"},
        )
        problem = fv.Problem(
            model,
            fv.Grid(**{name: axes[name] for name in self.order}),
            initial=u[::step].transpose(["xya".index(name) for name in self.order]),
            times=np.array([0, 1, 3]) / max(self.cells[0], 10),
        )
        result = fv.solve(problem, **self.options, **options)
        return result, result.u.transpose("t", "x", "y", "a").values[:, ::step] / U


@st.composite
def cases(draw, lengths=(1, 2, 3, 7, 24, 530)):
    def sometimes(values):
        return 0.0 if is_remap else draw(st.sampled_from([0.0, *values]))

    options = draw(st.sampled_from([*LIMITED, *HIGH_ORDER * 3]))
    is_remap = options.get("scheme") == "remap"
    side = st.sampled_from(SIDES[: 2 if is_remap else None])
    cells = (draw(st.sampled_from(lengths)), draw(st.integers(1, 5)), draw(st.integers(1, 9)))
    speed = st.integers(-8, 8).map(lambda k: k / 7)
    return Case(
        velocity=draw(st.sampled_from([linear, coupled, nonlinear, windowed][: 4 - 2 * is_remap])),
        options=options,
        sides=draw(st.just(("periodic", "periodic")) | st.tuples(side, side)),
        cells=cells,
        is_stretched=draw(st.booleans()),
        y_speed=sometimes([-0.7, 1.3]),
        drift=draw(speed),
        bend=draw(speed),
        death=draw(st.sampled_from([0.0, 3.0])),
        diffusion=sometimes([0.3 / cells[0]]),
        seed=draw(st.integers(0, 99)),
    )


@settings(seeded, max_examples=200)
@given(cases())
def test_the_ledger_closes_and_u_stays_non_negative(case):
    result, u = case.solve()
    assert ledger_gap(result) < 2e-14
    assert u.min() >= 0
    volumes = result.x_width * result.y_width * result.a_width
    assert (result.u * volumes).sum(["x", "y", "a"]).values == pytest.approx(
        result.total, rel=1e-12
    )


@seeded
@given(cases(), st.sampled_from(LIMITED), st.floats(0.1, 1))
def test_limited_schemes_add_no_variation_at_constant_velocity(case, options, cfl):
    plain = {"bend": 0.0, "y_speed": 0.0, "death": 0.0, "diffusion": 0.0}
    sides = ("periodic", "periodic")
    _, u = replace(case, velocity=coupled, options=options, sides=sides, **plain).solve(cfl=cfl)
    variation = np.abs(u - np.roll(u, 1, axis=1)).sum(axis=1)
    assert (np.diff(variation, axis=0) <= 1e-14 * variation[0]).all()


@seeded
@given(cases(), st.permutations("xya"))
def test_the_order_of_axes_changes_nothing(case, order):
    assert replace(case, order="".join(order)).solve()[1] == pytest.approx(
        case.solve()[1], abs=1e-9
    )


@seeded
@given(cases(lengths=(1, 2, 3, 7, 24)))
def test_mirroring_an_axis_mirrors_the_answer(case):
    assert replace(case, s=-1.0).solve()[1] == pytest.approx(case.solve()[1], abs=1e-6)


@seeded
@given(cases(), st.sampled_from([(2.0**-30, 2.0**80), (2.0**40, 2.0**-100)]))
def test_rescaling_rescales_the_answer(case, units):
    scaled = replace(case, L=units[0], U=units[1])
    assert scaled.solve()[1] == pytest.approx(case.solve()[1], abs=1e-12)


@settings(seeded, max_examples=40)
@given(cases(lengths=(24, 530, 1100)), st.integers(2, 3))
def test_the_number_of_threads_changes_nothing(case, threads):
    one, many = case.solve(threads=1)[0], case.solve(threads=threads)[0]
    assert one.identical(many)


def test_five_moving_axes():
    names, speeds = "vwxyz", [0.5, -0.25, 0.125, -0.5, 0.25]
    model = fv.Model(
        dict(zip(names, speeds, strict=True)), boundary=dict.fromkeys(names, "periodic")
    )
    grid = fv.Grid(**{name: fv.Axis(0, 1, 12 + k) for k, name in enumerate(names)})

    def wave(v, w, x, y, z, time=0):
        return 2 + np.sin(2 * np.pi * (v + w + x + y + z - sum(speeds) * time))

    result = fv.solve(fv.Problem(model, grid, initial=wave, times=[0, 1]), scheme="weno5")
    smoothing = np.prod([np.sinc(1 / cells) for cells in grid.shape])
    exact = wave(result.v, result.w, result.x, result.y, result.z, 1)
    assert abs(result.u[-1] - 2 - smoothing * (exact - 2)).max() < 4e-3


def test_no_kernel_reads_out_of_bounds():
    """An index error inside a routine cannot propagate, so numba prints it."""
    code = (
        "import test_properties as p, numba; assert numba.config.BOUNDSCHECK;"
        "p.test_the_ledger_closes_and_u_stays_non_negative()"
    )
    paths = [os.path.dirname(__file__), *sys.path]
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": os.pathsep.join(paths)}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "IndexError" not in run.stderr
