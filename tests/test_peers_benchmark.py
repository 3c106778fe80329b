"""The parts of the benchmark that need no peer: its arithmetic and its exact solutions."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[1]))

from benchmarks.peers import cases, coupling, with_fvphase
from benchmarks.peers.measure import Entry, Measurement, Rung, estimate
from benchmarks.peers.report import report


def second_order(ladder, cost=1e-6):
    return [Rung(cells, cells**-2.0, cost * cells**2, cost * cells**2) for cells in ladder]


@pytest.mark.parametrize(("ladder", "mark"), [([32, 64, 128], ""), ([16, 32, 64], "~")])
def test_the_time_to_a_target_follows_a_power_law(ladder, mark):
    found = estimate(second_order(ladder), 1e-4)
    assert found.mark == mark
    assert found[:3] == pytest.approx((0.01, 0.01, 100))


def test_a_target_is_held_against_the_fastest_peer():
    def timed(solver, method, cost):
        return Measurement(
            Entry("unlimited", solver, method, print), 1, 0, second_order([64, 128], cost)
        )

    runs = [("A", "slow", 9e-5), ("B", "fast", 4e-6), ("fvphase", "muscl", 1e-6)]
    table = report([timed(*run) for run in [*runs, ("fvphase", "weno5", 1e-6)]], {})
    assert "| B fast | 0.04 | muscl | 0.01 | 4× | 3×, met |" in table
    assert "| B fast | 0.04 | weno5 | 0.01 | 4× | 8×, missed |" in table


@pytest.mark.parametrize(
    ("case", "cells", "tolerance"),
    [
        ("unlimited", 192, 3e-5),
        ("competition", 192, 3e-5),
        ("burgers", 512, 1.5e-3),
        ("rotation", 96, 3e-3),
        ("sizes", 128, 1e-4),
    ],
)
def test_fvphase_and_the_exact_solutions_state_the_same_problems(case, cells, tolerance):
    exact = cases.CASES[case][0](cells, False)
    u = with_fvphase.final_state(case, "weno5", cells)
    assert np.abs(u - exact).sum() < tolerance * np.abs(exact).sum()


def test_the_coupling_does_not_limit_the_peers():
    """With exact transport in a peer's place, the error that is left is the coupling's."""
    moved = [0.0]
    longest = 5 / (cases.LARGEST_RATE * 128)
    for duration in coupling.coupled_steps(lambda: cases.grown(128, True, sum(moved)), longest):
        moved.append(duration)
    exact = cases.competition(128, True)
    assert np.abs(cases.grown(128, True, sum(moved)) - exact).sum() < 1e-5 * exact.sum()
