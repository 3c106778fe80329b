"""Stating a model with several densities."""

import cloudpickle
import numpy as np
import pytest

import fvphase as fv

GRID = fv.Grid(x=fv.Axis(0, 1, 8))


def pair(**terms):
    return fv.Model(densities=["A", "B"], **terms)


def stated(model=None, **changes):
    given = {"initial": {"A": 1, "B": 2}, "times": [0, 1], **changes}
    return fv.Problem(model or pair(), GRID, **given)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fv.Model(densities="AB"), "list of names"),
        (lambda: fv.Model(densities=[]), "list of names"),
        (lambda: fv.Model(densities=["A", "A"]), "used twice"),
        (lambda: fv.Model(densities=["u", "v"]), "cannot be named 'u'.*Rename"),
        (lambda: fv.Model(densities=["total"]), "reserved"),
        (lambda: pair(parameters={"density": 1}), "'density' is reserved"),
        (lambda: pair(parameters={"A": 1}), "used twice, for a density and for a parameter"),
        (lambda: pair(integrals={"N": lambda u: u}), r"'N' takes u.*by name \(A, B\)"),
        (lambda: pair(windows={"w": fv.Window(x=1)}), r"'w' takes u.*by name \(A, B\)"),
        (lambda: pair(odes={"c": lambda A: A}), "Declare an integral of A"),
        (lambda: pair(source={"a": 1}), "'a', which is not a density"),
        (lambda: pair(velocity={"A": {"x": 1}}), "Put the axis first"),
        (lambda: fv.Model({"x": {"A": 1}}), r"state densities=\['A'\]"),
        (lambda: pair(velocity={"x": 1}, flux={"x": {"B": 1}}), "both a velocity and a flux.*'B'"),
        (lambda: pair(diffusion={"x": {"B": -1}}), "for 'B' is -1"),
        (lambda: pair(velocity={"x": 1}, boundary={"x": {"A": "periodic"}}), "but not for 'B'"),
        (lambda: pair(boundary={"x": ({"A": "open"}, "open")}), "holds whole boundaries"),
        (lambda: pair(velocity={"x": {"A": 1}}, boundary={"x": fv.Inflow(1)}), "'B' has an Inflow"),
        (lambda: stated(pair(flux={"y": 1})), "flux names the axis 'y'"),
        (lambda: stated(initial=1.0), r"Give initial=\{'A': ..., 'B': ...\}"),
        (lambda: stated(initial={"A": 1}), "'B' has no initial value"),
        (lambda: stated(initial={"A": 1, "B": 1, "u": 1}), "neither a density nor"),
        (lambda: stated(initial={"A": 1, "B": np.ones(3)}), "The initial B has shape"),
        (lambda: stated(exact=lambda x: x), r"Give exact=\{'A'"),
        (lambda: stated(exact={"C": 1}), "'C', which is not a density"),
    ],
)
def test_a_mistake_gets_its_remedy(make, words):
    with pytest.raises(fv.ModelError, match=words):
        make()


def test_density_is_a_free_name_without_densities():
    model = fv.Model({"density": 1}, boundary={"density": "periodic"})
    problem = fv.Problem(model, fv.Grid(density=GRID["x"]), initial=1, times=[0, 1])
    result = fv.solve(problem)
    assert result.total.dims == ("t",)
    assert result.attrs["format_version"] == 1


def test_replace_changes_whole_keywords():
    model = pair(velocity={"x": {"A": 1}}, source=1, parameters={"a": 1})
    new = model.replace(source=None, parameters={"b": 2})
    assert (new.densities, new.velocity, new.source) == (("A", "B"), {"x": {"A": 1}}, None)
    assert (new.parameters, model.parameters) == ({"b": 2}, {"a": 1})
    with pytest.raises(fv.ModelError, match="velocity"):
        model.replace(velocty={})


def test_a_new_initial_keeps_the_other_densities():
    assert stated().replace(initial={"B": 5}).initial == {"A": 1, "B": 5}


def test_a_pickled_problem_keeps_its_terms_by_density():
    problem = stated(pair(source=[{"A": [1, 2]}, lambda u: -u]), exact={"B": 0})
    copy = cloudpickle.loads(cloudpickle.dumps(problem))
    assert repr(copy) == repr(problem)
    assert "source=[{'A': [1.0, 2.0]}, f(u)]" in repr(copy)


def test_a_problem_from_an_earlier_release_is_bound_again():
    """Its pickle holds what the user stated, and private attributes that are no longer read."""
    problem = fv.Problem(fv.Model(source=lambda u: -u), GRID, initial=2, times=[0, 1])
    del vars(problem.model)["densities"], vars(problem.model)["flux"]
    del vars(problem)["_density_starts"], vars(problem)["_terms"]
    result = fv.solve(cloudpickle.loads(cloudpickle.dumps(problem)))
    assert result.total[-1] == pytest.approx(2 / np.e, rel=1e-5)
