import numpy as np
import pytest

import fvphase as fv
from fvphase.refinement.grids import scaled
from fvphase.refinement.scales import curve_scales
from fvphase.refinement.study import ConvergenceStudy

# Linear in the parameter a, and constant in time.
PROBLEM = fv.Problem(
    fv.Model(
        {"x": 1.0},
        boundary={"x": "periodic"},
        integrals={"M": lambda x, u: (x - 0.4999) * u},
    ),
    fv.Grid(x=fv.Axis(0, 1, 8), a=fv.Axis(0, 1, 2)),
    initial=lambda a: 2 * a,
    times=[0, 0.1, 0.2],
)


def study_and_calls():
    calls = []

    def solver(problem, refinement, **changes):
        calls.append((problem.grid.shape, changes))
        return fv.solve(scaled(problem, refinement), **changes)

    return ConvergenceStudy(PROBLEM, solver, snapshots=np.array([2])), calls


def test_each_run_is_made_once_until_it_is_forgotten():
    study, calls = study_and_calls()
    plain, tighter = study.run(2), study.run(2, rtol=1e-8)
    assert study.run(2) is plain
    assert calls == [((16, 2), {}), ((16, 2), {"rtol": 1e-8})]
    study.forget_all_but(tighter)
    assert study.run(2, rtol=1e-8) is tighter
    assert study.run(2) is not plain


def test_a_subdivided_run_is_kept_at_the_old_centres_and_the_snapshots():
    study, calls = study_and_calls()
    run = study.run(1, subdivide="a")
    assert calls == [((8, 6), {})]
    np.testing.assert_allclose(run.fields["u"], np.tile([0.5, 1.5], (1, 8, 1)))
    np.testing.assert_allclose(run.curves("u")["total"], [1, 1, 1])


@pytest.mark.parametrize(("difference", "scale"), [(1e-8, 1e-4), (1e-4, 0.25)])
def test_an_integral_that_nearly_cancels_keeps_its_own_scale_unless_it_is_noise(difference, scale):
    run = study_and_calls()[0].run(1)
    found = curve_scales(run, "u", {"M": np.full(3, difference)})
    np.testing.assert_allclose(found["M"], scale, rtol=1e-6)
