"""Count that meets an end: it leaves, queues within u's range, or gets a warning."""

import math

import numpy as np
import pytest
from measures import hump, ledger_gap, line_problem

import fvphase as fv

LIMITERS = ["minmod", "vanleer", "mc", "koren", "superbee"]
OPTIONS = [{"scheme": "upwind"}, {"scheme": "weno5"}, *({"limiter": name} for name in LIMITERS)]
every_method = pytest.mark.parametrize("options", OPTIONS, ids=str)


def crystals(side):
    model = fv.Model({"L": lambda t: -1.0 if t < 2 else 1.0}, boundary={"L": (side, "open")})
    grid = fv.Grid(L=fv.Axis(0, 5, 200))
    return fv.Problem(model, grid, initial=lambda L: hump(L, 1, 0.2), times=[0, 2, 4])


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
def test_crystals_dissolve_through_an_open_inflow(scheme):
    nuclei = fv.Inflow(lambda t: 0.5 * (t > 2), open=True)
    result = fv.solve(crystals(nuclei), scheme=scheme)
    assert result.total.values[1:] == pytest.approx([0, 1], abs=1e-8)
    assert result.inflow[-1] == pytest.approx(1, rel=1e-12)
    assert result.outflow[-1] == pytest.approx(0.2 * math.sqrt(math.pi), rel=1e-7)


def test_count_that_piles_up_against_a_plain_inflow_warns_once():
    with pytest.warns(UserWarning, match="lower end of 'L'.*open=True") as caught:
        total = fv.solve(crystals(fv.Inflow(0))).total
    assert len(caught) == 1
    assert total[-1] == pytest.approx(float(total[0]), rel=1e-12)


def test_a_flow_that_dies_away_at_an_inflow_does_not_warn():
    fv.solve(line_problem(lambda x: -x, boundary=(fv.Inflow(0.1), "open"), times=(0, 6)))


def test_an_open_inflow_lets_nothing_diffuse_out():
    ends = (fv.Inflow(1.0, open=True), "closed")
    result = fv.solve(line_problem(0.1, diffusion=0.1, boundary=ends, initial=0.0, cells=20))
    assert result.total[-1] == pytest.approx(1, rel=1e-12)


@every_method
@pytest.mark.parametrize("start", [0.1, 0.7])
def test_a_queue_at_a_red_light_stays_within_the_jam_density(options, start):
    problem = line_problem(
        lambda u: 1 - u,
        boundary=("extrapolate", "closed"),
        initial=start,
        cells=200,
        times=np.linspace(0, 0.5, 6),
    )
    result = fv.solve(problem, **options)
    assert result.u.max() <= 1 + (2e-3 if options.get("scheme") == "weno5" else 1e-9)
    assert result.u[-1, -5:].values == pytest.approx(1, abs=1e-3)


@every_method
@pytest.mark.parametrize("end", ["closed", "open"])
def test_greenbergs_velocity_is_only_called_where_it_is_defined(options, end):
    problem = line_problem(lambda u: -math.log(u), boundary=("extrapolate", end), initial=0.1)
    result = fv.solve(problem, **options)
    assert 0.1 - 1e-3 <= result.u.min() <= result.u.max() <= 1 + 2e-3
    assert result.total[-1] == pytest.approx(0.1 + 0.1 * math.log(10) * (end == "closed"), rel=1e-6)
    assert ledger_gap(result) < 1e-13


def drift(ends):
    return line_problem(
        lambda x: x - 0.5,
        diffusion=lambda x: x * (1 - x) / 2,
        boundary=ends,
        initial=lambda x: hump(x, 0.3, 0.04),
        times=(0, 1, 2),
        cells=50,
    )


def test_count_that_gathers_where_diffusion_vanishes_warns_with_the_remedy():
    with pytest.warns(UserWarning, match="lower end of 'x'.*'open'") as caught:
        fv.solve(drift("closed"))
    assert len(caught) == 1
    # Kimura: the mean of x (1 - x) decays as exp(-t).
    result = fv.solve(drift("open"))
    mixed = (result.u * result.x * (1 - result.x)).sum("x")
    assert (mixed / mixed[0]).values == pytest.approx(np.exp(-result.t.values), rel=2e-2)


def test_an_end_that_reflects_where_diffusion_vanishes_is_told_apart():
    """dx = (0.25 - x) dt + √x dW, whose mean tends to 0.25."""
    model = fv.Model(
        {"x": lambda x: -0.25 - x}, diffusion={"x": lambda x: x / 2}, boundary={"x": "closed"}
    )
    problem = fv.Problem(
        model, fv.Grid(x=fv.Axis(0, 8, 40)), initial=lambda x: hump(x, 1, 0.4), times=[0, 1]
    )
    with pytest.warns(UserWarning, match="infinite there.*shrink towards"):
        fv.solve(problem)


def droplets(speed, ends, power=3):
    """In volume, the radius changes at a constant speed."""
    model = fv.Model(
        {"x": lambda x, g: 3 * g * x ** (2 / 3)}, boundary={"x": ends}, parameters={"g": speed}
    )
    grid = fv.Grid(x=fv.Axis.from_edges(4 * np.linspace(0, 1, 201) ** power))
    return fv.Problem(
        model, grid, initial=lambda x: hump(x, 2, 0.4) * (speed < 0), times=[0, 1.26, 2.2]
    )


@pytest.mark.parametrize("scheme", ["muscl", "weno5", "auto", "ensemble"])
def test_droplets_evaporate_through_an_end_where_their_velocity_is_zero(scheme):
    problem = droplets(-1, "open", power=1 if scheme == "ensemble" else 3)
    total = (
        fv.ensemble(problem) if scheme == "ensemble" else fv.solve(problem, scheme=scheme)
    ).total
    assert (total / total[0]).values[1:] == pytest.approx(
        [0.5, 0], abs=0.04 if scheme == "ensemble" else 0.01
    )


def test_the_remap_says_that_it_keeps_such_droplets():
    with pytest.warns(UserWarning, match="x=0, the velocity of 'x' falls to 0 so steeply"):
        fv.solve(droplets(-1, "open", power=1), scheme="remap")


def test_nuclei_grow_away_from_such_an_end():
    problem = droplets(1, (fv.Inflow(1.0), "open"))
    assert fv.solve(problem).fv.mean("x")[1] == pytest.approx(1.26**3 / 4, rel=2e-3)


def test_even_cells_at_such_an_end_lose_no_one_but_warn():
    with pytest.warns(UserWarning, match="last cell takes about 0.2") as caught:
        total = fv.solve(droplets(-1, "open", power=1)).total
    assert len(caught) == 1
    assert total[-1] < 0.02 * total[0]


def test_the_warning_of_a_degenerate_end_has_no_effect_at_that_end(capsys):
    def diffusivity(x):
        if x == 0:
            print("at the end")
        return x

    model = fv.Model({"x": -0.5}, diffusion={"x": diffusivity}, boundary={"x": "closed"})
    problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 20)), initial=1, times=[0, 1])
    with pytest.warns(UserWarning) as caught:
        fv.solve(problem)
    assert any("has gathered at the lower end" in str(each.message) for each in caught)
    assert "at the end" not in capsys.readouterr().out
