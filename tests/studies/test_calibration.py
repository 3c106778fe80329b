"""A quick part of `python -m benchmarks.calibration`."""

import sys
from pathlib import Path

import pytest

import fvphase as fv

sys.path.append(str(Path(__file__).parents[2]))

from benchmarks.calibration.accuracy import true_error
from benchmarks.calibration.cases import CASES
from benchmarks.calibration.trials import RIGHT, WRONG

QUICK = ("drift", "ring", "jumps", "fan", "births", "growth", "dose", "green light", "crowding")


def quick(names, *others):
    return [name for name in names if name.split(",")[0] in (*QUICK, *others)]


@pytest.mark.parametrize("name", quick(RIGHT, "pile-up", "opinions"))
def test_a_right_run_passes(name):
    report = RIGHT[name].verify()
    assert report.passed, report.verdict


@pytest.mark.parametrize("name", quick(WRONG, "8 cells", "needle", "ripples", "oscillator"))
def test_a_wrong_run_does_not_pass(name):
    report = WRONG[name].verify()
    assert not report.passed, report.verdict


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [
        *((name, 1e-3) for name in ("jumps", "shock", "late light", "relaxing", "geometric")),
        *((name, 1e-3) for name in ("late births", "rotation", "shear", "band")),
        *((name, 1e-6) for name in ("uneven", "seasons", "resource", "oscillator")),
    ],
)
def test_a_requested_accuracy_is_met(name, accuracy):
    assert true_error(CASES[name], fv.solve(CASES[name].problem, accuracy=accuracy)) < accuracy
