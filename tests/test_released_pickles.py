"""Every release must load files/problem-0.1.pickle, which release 0.1 made with cloudpickle.

Never write that file again, or change `problem` below. Its terms are numbers, since a pickled
function loads only in the version of Python that made it.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fvphase as fv

FILE = Path(__file__).parent / "files" / "problem-0.1.pickle"


def problem():
    model = fv.Model(
        {"x": {"fed": 1.0}},
        densities=["fed", "merging", "splitting"],
        source={
            "fed": [0.5, fv.Point(2.0, x=1.0)],
            "merging": fv.Aggregation("x", 1.0),
            "splitting": fv.Breakage("x", 1.0, (0.25, 0.75)),
        },
        diffusion={"x": {"fed": 0.01}},
        boundary={"x": {"fed": (fv.Inflow(3.0), "closed"), "merging": (fv.Value(0.0), "open")}},
        windows={"near": fv.Window(1.0, x=1.0)},
        events=[fv.Event([0.05], fed=fv.Point(1.0, x=2.0))],
    )
    initial = {
        "fed": np.zeros(16),
        "merging": fv.Point(1, x=1.25),
        "splitting": fv.Point(1, x=6.25),
    }
    return fv.Problem(model, fv.Grid(x=fv.Axis(0, 8, 16)), initial=initial, times=[0, 0.1])


@pytest.fixture
def loaded():
    pytest.importorskip("cloudpickle")
    return pickle.loads(FILE.read_bytes())


def test_it_is_solved_as_if_it_had_been_stated_today(loaded):
    assert repr(loaded) == repr(problem())
    result = fv.solve(loaded)
    xr.testing.assert_identical(result, fv.solve(problem()))
    counts = [0.1 * (0.5 * 8 + 2 + 3) + 1, 1 / (1 + 0.1 / 2), np.exp(0.1)]
    np.testing.assert_allclose(result.total[-1], counts, rtol=1e-4)


def test_its_terms_keep_their_attributes(loaded):
    sources = loaded.model.source
    terms = sources["fed"][1], sources["merging"], sources["splitting"]
    assert [(term.kind, term.functions, term.settings) for term in terms] == [
        ("point", {"amount": 2.0}, {}),
        ("aggregation", {"kernel": 1.0}, {"axis": "x", "power": 1.0}),
        ("breakage", {"rate": 1.0}, {"axis": "x", "power": 1.0, "shares": (0.25, 0.75)}),
    ]
