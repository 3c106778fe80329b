import math
import warnings

import numpy as np
import pytest
from saved_runs import TERMS, problem

import fvphase as fv
from fvphase.results.fingerprint import fingerprint, model_differences


def differences(old, new):
    return "; ".join(model_differences(new, fingerprint(old), old.model.parameters))


def test_another_spelling_is_the_same_model():
    def growth(c, β, n, unused=3):
        return math.exp(math.log(n)) * (c * β)

    respelt = problem(velocity={"n": growth}, boundary={"n": [fv.Inflow(lambda: 0.3), "open"]})
    assert differences(problem(), respelt) == ""


def test_times_and_the_initial_state_are_no_part_of_the_model():
    later = problem(times=[7, 8]).replace(initial={"u": 1.0, "c": 5.0})
    assert differences(problem(), later) == ""
    assert fingerprint(problem(times=[0, 99])) == fingerprint(problem())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"velocity": {"n": lambda n, β, c: β * n * c * 1.000001}}, "velocity of 'n' gave"),
        ({"velocity": {"n": lambda n, β, c: β * min(n, 5) * c}}, "velocity of 'n' gave"),
        ({"velocity": {"n": lambda n, c: n * c}}, "took (c, n, β), and now takes (c, n)"),
        ({"source": lambda u, t: -0.2 * min(t, 100) * u}, "source gave"),
        ({"source": None}, "no longer has the source"),
        ({"diffusion": {"n": 0.1}}, "now has the diffusion along 'n'"),
        ({"integrals": {"N": lambda n, u: n * u * u}}, "integrand of 'N' gave"),
        ({"odes": {"c": lambda c, N, γ: -γ * c * c}}, "ODE for 'c' gave"),
        ({"boundary": {"n": (fv.Inflow(0.4), "open")}}, "gave 0.3, and now gives 0.4"),
        ({"boundary": {"n": (fv.Value(0.3), "open")}}, "was Inflow/open, and is now Value/open"),
        ({"boundary": {"n": (fv.Inflow(0.3), "closed")}}, "is now Inflow/closed"),
    ],
)
def test_a_change_is_named(change, message):
    assert message in differences(problem(), problem(**change))


def test_windows_are_compared():
    def with_window(window):
        return problem(windows={"W": window})

    old = with_window(fv.Window(n=(0, np.inf), β=1))
    assert differences(old, with_window(fv.Window(lambda u: u, β=(-1, 1), n=(0, np.inf)))) == ""
    assert "reach of the window 'W'" in differences(old, with_window(fv.Window(n=(0, 2), β=1)))
    twice = fv.Window(lambda u: 2 * u, n=(0, np.inf), β=1)
    assert "window 'W' gave" in differences(old, with_window(twice))


@pytest.mark.parametrize("scale", [1e-24, 1e24])
def test_a_change_is_seen_at_any_scale(scale):
    def with_power(power):
        changed = problem(velocity={"n": lambda c: scale * max(c / scale - 0.9, 0) ** power})
        return changed.replace(initial={"c": scale})

    assert "velocity" in differences(with_power(1), with_power(1.5))


def test_probing_neither_raises_nor_warns(recwarn):
    def touchy(n, t):
        warnings.warn("outside the table", stacklevel=1)
        return math.sqrt(1 - t) / (n - n)

    for function in (touchy, lambda u: None, lambda u: (-u) ** 0.5):
        odd = problem(velocity={**TERMS["velocity"], "β": function})
        assert differences(odd, odd) == ""
    assert not recwarn
