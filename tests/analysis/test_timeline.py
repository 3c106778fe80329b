import bisect
import dataclasses
import functools
import itertools
import math
from math import exp, floor

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline, interp1d
from scipy.special import erf, expit

import fvphase as fv
from fvphase.analysis import Timeline, TimeSegment

GRID = fv.Grid(x=fv.Axis(0, 1, 50))


def timeline(source, times=(0, 100), grid=GRID, **terms):
    problem = fv.Problem(fv.Model({"x": 1}, source=source, **terms), grid, initial=0, times=times)
    return Timeline(problem, [problem._terms.densities[0].source])


def landmarks(source, **options):
    line = timeline(source, **options)
    stretches = [line.segment(0)]
    while stretches[-1].end < math.inf:
        stretches.append(line.segment(stretches[-1].end))
    stops, marks, untils = zip(*stretches, strict=True)
    return TimeSegment(np.concatenate(stops), np.concatenate(marks), untils[0])


ON, OFF = 37.25, 37.25 + 2**-10
STARTS = np.array([ON, 200])
KNOTS, RATES = [0, ON, OFF], [0.0, 5.0, 0.0]
EACH_TICK = np.where(np.arange(102_401) == ON * 1024, 5.0, 0.0)
PREVIOUS = interp1d([*KNOTS, 100], [*RATES, 0], kind="previous")


def between(z, start, stop):
    return start <= z < stop


@dataclasses.dataclass
class Dose:
    start: float
    stop: float

    def rate(self, t):
        return 5.0 * between(t, self.start, self.stop)

    def __call__(self, t):
        return self.rate(t)


def with_an_import(t):
    import math

    return 5.0 if math.floor(1024 * t) == ON * 1024 else 0.0


def by_counting_down(t):
    while t >= 1000:
        t -= 1000
    return 5.0 if ON <= t < OFF else 0.0


SETTINGS = {"dose": Dose(ON, OFF)}
PULSES = {
    "comparison": lambda t: 5.0 if ON <= t < OFF else 0.0,
    "booleans": lambda t: 5 * (t >= ON) * (t < OFF),
    "where": lambda t: np.where((t >= ON) & ~(t >= OFF), 5, 0),
    "heaviside": lambda t: np.heaviside(t - ON, 1) - np.heaviside(t - OFF, 1),
    "select": lambda t: np.select([t < ON, t < OFF], [0, 5], 0),
    "piecewise": lambda t: np.piecewise(t, [t >= ON, t >= OFF], [5, 0]),
    "float": lambda t: float(ON <= t < OFF),
    "floor": lambda t: 5.0 if floor(1024 * t) == ON * 1024 else 0.0,
    "import": with_an_import,
    "method": Dose(ON, OFF).rate,
    "object": Dose(ON, OFF),
    "settings": lambda t: SETTINGS["dose"](t),
    "partial": functools.partial(lambda t, stop: between(t, ON, stop), stop=OFF),
    "table": lambda t: EACH_TICK[int(1024 * t)],
    "searchsorted": lambda t: RATES[np.searchsorted(KNOTS, t, side="right") - 1],
    "bisect": lambda t: RATES[bisect.bisect(KNOTS, t) - 1],
    "literal list": lambda t: [0, 5, 0][int(t >= ON) + int(t >= OFF)],
    "literal set": lambda t: 5.0 if int(1024 * t) in {-1, 38144} else 0.0,
    "dict": lambda t, doses={ON * 1024: 5.0}: doses.get(int(1024 * t), 0.0),
    "arrays": lambda t: np.sum(np.array([5, -5]) * (t >= np.array([ON, OFF]))),
    "mask": lambda t, a=STARTS: a[(a <= t) & (t < a + 2**-10)].sum(),
    "interp1d": lambda t: float(PREVIOUS(t)),
    "loop": by_counting_down,
    "part of the axis": lambda t, x, u: -u if 0.401 < x < 0.402 and ON <= t < OFF else 0.0,
    "only when crowded": lambda t, u: -u if u > 1e6 and ON <= t < OFF else 0.0,
}


@pytest.mark.parametrize("pulse", PULSES.values(), ids=PULSES)
def test_a_pulse_is_found_to_the_last_bit_however_it_is_written(pulse):
    stops, marks, _ = landmarks(pulse)
    assert stops.tolist() == [ON, OFF]
    assert not marks.size


def test_a_strict_comparison_changes_one_float_later():
    stops = landmarks(lambda t: 1.0 if 2 < t <= 3 else 0.0).stop_times
    assert stops.tolist() == [math.nextafter(2, 3), math.nextafter(3, 4)]


def test_a_daily_dose_has_two_stops_a_day():
    stops, _, until = landmarks(lambda t, u: -u if 8 <= t % 24 < 8.5 else 0.0, times=(0, 720))
    assert until >= 720
    assert stops.tolist() == [24 * day + hour for day in range(30) for hour in (8, 8.5)]


def test_a_pandas_series_is_followed():
    daily = pd.Series([0, 0, 3, 0, 0, 0.0])
    assert landmarks(lambda t: daily.iloc[int(t)], times=(0, 5)).stop_times.tolist() == [2, 3]


DOSES = [(0.3 * k + 0.1, 0.3 * k + 0.101) for k in range(300)]


def summed(t):
    total = 0.0
    for start, stop in DOSES:
        if start <= t < stop:
            total += 1
    return total


@pytest.mark.parametrize("doses", [summed, lambda t: any(a <= t < b for a, b in DOSES)])
def test_hundreds_of_doses(doses):
    assert landmarks(doses).stop_times.tolist() == np.ravel(DOSES).tolist()


def test_a_wave_has_marks_only_where_it_acts():
    def doses(t):
        return sum(math.sin(3000 * (t - a)) for a, b in DOSES[:40] if a <= t < b)

    def daily(t):
        return math.sin(3000 * (t % 1)) if t % 1 < 0.001 else 0.0

    # Each pulse lasts for 3 radians, and so holds one crest.
    crest = math.pi / 6000
    for source, starts in ((doses, [a for a, _ in DOSES[:40]]), (daily, np.arange(100))):
        marks = landmarks(source).step_limits
        assert marks.size <= 3 * len(starts)
        assert np.abs(np.subtract.outer(marks, starts) - crest).min(axis=0).max() < 1e-9


def test_each_line_of_a_parameter_axis_has_its_own_pulse():
    grid = fv.Grid(x=GRID["x"], start=fv.Axis(10, 50, 4))
    stops = landmarks(lambda t, start: 1.0 * (start <= t < start + 0.001), grid=grid).stop_times
    np.testing.assert_allclose(stops, np.add.outer([15, 25, 35, 45], [0, 0.001]).ravel(), 1e-15)
    marks = landmarks(lambda t, start: np.tanh(1e4 * (t - start)), grid=grid).step_limits
    assert np.unique(marks.round(2)).tolist() == [15, 25, 35, 45]


WIDTH = 3e-4
FINE = np.linspace(37, 38, 100_001)
SAMPLED = np.exp(-(((FINE - ON) / WIDTH) ** 2))
SPLINE = CubicSpline(FINE, SAMPLED, extrapolate=False)
BUMPS = {
    "gaussian": (lambda t: exp(-(((t - ON) / WIDTH) ** 2)), math.sqrt(math.pi)),
    "lorentzian": (lambda t: 1 / (1 + ((t - ON) / WIDTH) ** 2), math.pi),
    "sech": (lambda t: 1 / np.cosh(np.clip((t - ON) / WIDTH, -300, 300)) ** 2, 2),
    "fronts": (lambda t: expit((t - ON) / WIDTH) - expit((t - ON) / WIDTH - 3), 3),
    "erf": (lambda t: erf((t - ON) / WIDTH) - math.erf((t - ON) / WIDTH - 1), 2),
    "arctan": (lambda t: math.atan((t - ON) / WIDTH + 1) - math.atan((t - ON) / WIDTH), math.pi),
    "tent": (lambda t: max(0, 1 - abs(t - ON) / WIDTH), 1),
    "raised cosine": (
        lambda t: (1 + math.cos(math.pi * (t - ON) / WIDTH)) * (abs(t - ON) < WIDTH),
        2,
    ),
    "wave packet": (
        lambda t: exp(-(((t - ON) / WIDTH) ** 2)) * math.cos((t - ON) / WIDTH),
        math.sqrt(math.pi) * exp(-1 / 4),
    ),
    "spike": (lambda t: np.interp(t, [0, ON - WIDTH, ON, ON + WIDTH, 100], [0, 0, 1, 0, 0]), 1),
    "fine table": (lambda t: np.interp(t, FINE, SAMPLED), math.sqrt(math.pi)),
    "spline": (lambda t: SPLINE(min(max(t, 37), 38)), math.sqrt(math.pi)),
    "untraceable": (lambda t: exp(-((complex(t - ON).real / WIDTH) ** 2)), math.sqrt(math.pi)),
    "power": (
        lambda t: math.cos((t - ON) / 50) ** 2e10,
        50 * math.sqrt(2 * math.pi / 2e10) / WIDTH,
    ),
}


@pytest.mark.parametrize(("bump", "area"), BUMPS.values(), ids=BUMPS)
def test_no_bump_fits_between_the_landmarks(bump, area):
    stops, marks, _ = landmarks(bump)
    points = np.unique([0, *stops, *marks, 100])
    assert points.size < 150
    nodes, weights = np.polynomial.legendre.leggauss(5)
    found = sum(
        (b - a) / 2 * np.dot(weights, [bump(t) for t in (a + b + (b - a) * nodes) / 2])
        for a, b in itertools.pairwise(points)
    )
    assert found == pytest.approx(area * WIDTH, rel=1e-3)


def test_a_bump_in_time_and_space_at_once():
    marks = landmarks(
        lambda t, x: exp(-(((x - 0.3) / 1e-3) ** 2) - ((t - ON) / WIDTH) ** 2)
    ).step_limits
    assert np.count_nonzero(np.abs(marks - ON) < 2 * WIDTH) >= 4


def test_smooth_forcing_has_few_marks_and_no_stops():
    stops, marks, _ = landmarks(lambda t, u: u * (math.sin(2 * math.pi * t) + math.cos(t)))
    assert (stops.size, marks.size) == (0, 400)
    days = np.linspace(0, 100, 20_001)
    stops, marks, _ = landmarks(lambda t: np.interp(t, days, np.sin(2 * np.pi * days)))
    assert stops.size <= 4
    assert marks.size < 1000
    assert not landmarks(lambda t, x: 1 + t * x - t**2).step_limits.size
    assert timeline(lambda x: x).is_empty


def test_a_longer_run_has_the_same_landmarks():
    def source(t):
        return exp(-50 * math.sin(t) ** 2) + (math.sin(t * t / 50) > 0.9)

    short, long = landmarks(source, times=(0, 1, 30)), landmarks(source, times=(0, 1, 30, 777))
    for few, many in zip(short[:2], long[:2], strict=True):
        assert few.size > 4
        assert few.tolist() == many[many <= 30].tolist()


def test_an_endless_run_is_surveyed_a_stretch_at_a_time():
    def daily():
        return timeline(lambda t: 1.0 if 0.25 <= t % 1 < 0.5 else 0.0, times=(0, 1e12))

    line = daily()
    first = line.segment(0)
    second = line.segment(first.end)
    stops = np.append(first.stop_times, second.stop_times)
    assert first.end < second.end < 1e12
    assert stops.tolist() == np.add.outer(np.arange(second.end), [0.25, 0.5]).ravel().tolist()
    assert daily().segment(first.end + 1).stop_times.tolist() == second.stop_times.tolist()


def test_a_changed_value_is_seen_and_the_users_objects_are_left_alone():
    when, calls = [3.0], []

    def source(t):
        calls.append(t)
        return 1.0 * (t >= when[0])

    assert landmarks(source).stop_times.tolist() == [3]
    when[0] = 4.0
    assert landmarks(source).stop_times.tolist() == [4]
    assert not calls


def test_the_start_of_an_endless_run_is_sampled_finely():
    line = timeline(lambda t: 1.0 * (3 <= complex(t).real < 3.01), times=(0, 1e12))
    assert line.segment(0).stop_times.tolist() == [3, 3.01]


@pytest.mark.parametrize("unit", [1e-18, 1, 1e9])
def test_a_bump_has_the_same_step_limits_in_any_unit_of_time(unit):
    line = timeline(lambda t: exp(-((t / unit - 40) ** 2)), times=(0, 100 * unit))
    exponents = (line.segment(0).step_limits / unit - 40) ** 2
    assert np.count_nonzero(exponents < 3) == 5
