"""The paper's windowed law, set against its midpoint approximation along the line α = 30."""

import functools
import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erf

import fvphase as fv
from fvphase_models import density_dependent, density_window

BEFORE, AFTER = 0.054, 0.15  # the first shock is at 0.077


def run(problem, cells):
    grid = fv.Grid(n=fv.Axis(0, 64, cells), alpha=fv.Axis(29.5, 30.5, 1))
    return fv.solve(problem.replace(grid=grid, times=[0, BEFORE, AFTER])).u.isel(alpha=0)


@functools.cache
def windowed(reach, cells):
    model = density_window.windowed(reach, 0.025 / reach)
    return run(density_window.problem.replace(model=model), cells)


def distances_from_midpoint(t, relative_l1):
    runs = [windowed(reach, 2560).sel(t=t) for reach in (2, 1, 0.5)]
    midpoint = runs[0].copy(data=density_dependent.exact(runs[0].n.values, 30, t, 0.1))
    return np.array([relative_l1(u, midpoint) for u in runs])


def test_shipped_window_has_the_area_delta():
    model = density_window.problem.model
    widths = [stop - start for start, stop in model.windows["W"].reach.values()]
    assert np.prod(widths) == pytest.approx(model.parameters["delta"])


def test_engine_agrees_with_markers_that_carry_the_count(relative_l1):
    start = np.linspace(0, 64, 4000)
    below = 5 * np.sqrt(np.pi) * erf((start - 20) / 10)

    def velocity(_, n):
        return 30 * 0.1 * n * (np.interp(n + 2, n, below) - np.interp(n - 2, n, below)) / 4

    end = solve_ivp(velocity, (0, AFTER), start, rtol=1e-8, atol=1e-10).y[:, -1]
    expected = np.diff(np.interp(np.linspace(0, 64, 2561), end, below)) / 0.025
    assert relative_l1(expected, windowed(2, 2560).sel(t=AFTER)) < 1.5e-4


def test_window_stays_smooth_where_the_midpoint_law_has_a_shock(relative_l1):
    def steepest(runs):
        return np.array([abs(np.diff(u[-1])).max() * u.n.size / 64 for u in runs])

    smooth = [windowed(2, cells) for cells in (640, 1280, 2560)]
    shocked = [run(density_dependent.problem, cells) for cells in (640, 2560)]
    assert steepest(smooth) == pytest.approx(steepest(smooth)[-1], rel=0.015)
    assert steepest(shocked)[1] > 3 * steepest(shocked)[0]
    changes = [
        relative_l1(fine[-1].values.reshape(-1, 2).mean(axis=1), coarse[-1])
        for coarse, fine in itertools.pairwise(smooth)
    ]
    assert np.log2(changes[0] / changes[1]) == pytest.approx(2, abs=0.3)


def test_before_the_shock_a_shrinking_window_tends_to_the_midpoint_law(relative_l1):
    distances = distances_from_midpoint(BEFORE, relative_l1)
    assert -np.diff(np.log2(distances)) == pytest.approx([2, 2], abs=0.15)


def test_after_the_shock_it_does_not_because_the_peaks_only_multiply(relative_l1):
    assert distances_from_midpoint(AFTER, relative_l1).min() > 0.13
    slopes = [np.diff(windowed(reach, 2560)[-1].sel(n=slice(25, 45))) for reach in (2, 1, 0.5)]
    peaks = [np.sum((slope[:-1] > 0) & (slope[1:] <= 0)) for slope in slopes]
    assert peaks[0] < peaks[1] < peaks[2]
