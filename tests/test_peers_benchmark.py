"""The parts of the benchmark that need no peer: its arithmetic and its exact solutions."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[1]))

from benchmarks.peers import with_fvphase
from benchmarks.peers.case import Entry
from benchmarks.peers.cases import CASES, density_dependent, growth, size_structured
from benchmarks.peers.cases.growth import coupling
from benchmarks.peers.measure import Measurement, Rung, estimate
from benchmarks.peers.report import report


def second_order(ladder, cost=1e-6):
    return [Rung(cells, cells**-2.0, cost * cells**2, cost * cells**2) for cells in ladder]


@pytest.mark.parametrize(("ladder", "mark"), [([32, 64, 128], ""), ([16, 32, 64], "~")])
def test_the_time_to_a_target_follows_a_power_law(ladder, mark):
    found = estimate(second_order(ladder), 1e-4)
    assert found.mark == mark
    assert found[:3] == pytest.approx((0.01, 0.01, 100))


def test_a_wider_span_evens_out_an_erratic_error():
    rungs = second_order([25, 50, 100, 200, 400, 800])
    erratic = [
        r._replace(error=r.error * 2.0**k) for r, k in zip(rungs, [0, 1, -1, -1, 1, 0], strict=True)
    ]
    assert estimate(erratic, 1e-4, span=3).resolution == pytest.approx(100)


def test_a_target_is_held_against_the_fastest_peer():
    def timed(solver, method, cost):
        return Measurement(
            Entry(CASES["unlimited"], solver, method, print), 1, 0, second_order([64, 128], cost)
        )

    peers = [timed("A", "slow", 9e-4), timed("B", "fast", 4e-5)]
    ours = [timed("fvphase", "defaults", 1e-6), timed("fvphase", "auto", 1e-6)]
    on_two_threads = timed("C", "threaded", 1e-5)._replace(threads=2)
    table = report([*peers, on_two_threads, *ours], {})
    assert "| B fast | 0.4 | defaults | 0.01 | 40× | 10×, met |" in table
    assert "| B fast | 0.4 | auto | 0.01 | 40× | 75×, missed |" in table


@pytest.mark.parametrize(
    ("case", "cells", "tolerance"),
    [
        ("unlimited", 192, 3e-5),
        ("competition", 192, 3e-5),
        ("burgers", 512, 1.5e-3),
        ("dam_break", 512, 1e-3),
        ("rotation", 96, 3e-3),
        ("sizes", 128, 1e-4),
        ("density_dependent", 256, 2e-3),
        ("size_structured", 192, 2e-6),
        ("sum_kernel", 90, 3e-5),
    ],
)
def test_fvphase_and_the_exact_solutions_state_the_same_problems(case, cells, tolerance):
    entry = with_fvphase.entries(CASES[case])[0]
    assert entry.error(entry.function(cells, scheme="weno5"), cells) < tolerance


def test_the_peers_burgers_equation_holds_the_same_count():
    w, factor = density_dependent.as_burgers(200)
    at_the_end = density_dependent.counts_in_s(200).sum(axis=1)
    assert (w * factor).sum(axis=1) == pytest.approx(at_the_end, rel=1e-9)


def test_the_renewal_equation_is_solved_well_within_the_target():
    times = np.linspace(0.1, size_structured.END, 500)
    coarse, fine = (size_structured._birth_history(ages)(times) for ages in (4000, 8000))
    assert coarse == pytest.approx(fine, abs=1e-6)


def test_the_coupling_does_not_limit_the_peers():
    """With exact transport in a peer's place, the error that is left is the coupling's."""
    moved = [0.0]
    longest = 5 / (growth.LARGEST_RATE * 128)
    for duration in coupling.coupled_steps(
        lambda: growth.grown_at_centers(128, sum(moved)), longest
    ):
        moved.append(duration)
    exact = growth.competition_at_centers(128)
    assert np.abs(growth.grown_at_centers(128, sum(moved)) - exact).sum() < 1e-5 * exact.sum()
