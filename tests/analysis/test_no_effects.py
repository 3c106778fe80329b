"""Looking at a function before a run has no effect that the user can see."""

import argparse
import contextlib
import dataclasses
import enum
import functools
import logging
import math
import os
import random
import subprocess
import sys
import threading
import warnings
from collections import OrderedDict, defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fvphase as fv

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be compiled")
LOG = logging.getLogger("model")
FRAME = pd.DataFrame({"rate": [1.0, 2.0]})
AT, WIDTH = 0.6180339, 1e-7  # too brief for sampling to find


def solved(source):
    model = fv.Model({"x": 0}, source=source)
    return fv.solve(fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 4)), initial=1.0, times=[0, 1]))


def survivors(source):
    return float(solved(source).total[-1])


def with_pulse_and(effect):
    """Deaths with the integral 1, and an effect at times that the run never reaches."""

    def source(t, u):
        if t > 2:
            effect(t)
        return -u / WIDTH if AT <= t < AT + WIDTH else 0.0

    return source


def writes(t):
    with open("out.txt", "a") as file:
        file.write(f"{t:.3f}\n")
        print(t, file=file)


def writes_once(t):
    if not Path("out.txt").exists():
        Path("out.txt").write_text(str(t))


def raises_exit(t):
    raise SystemExit(f"no data at {t:g}")


def imports_and_saves(t):
    import shutil

    shutil.copy(__file__, "out.py")


def generates(t):
    yield LOG.error("late")


def logs_if_asked(t):
    if LOG.isEnabledFor(logging.ERROR):
        LOG.error("t = %g", t)


@contextlib.contextmanager
def announced():
    print("begin")
    yield


def in_a_context(t):
    with announced():
        pass


class Reporter:
    @property
    def late(self):
        LOG.error("late")
        return 1.0


class Level(enum.Enum):
    HIGH = 1

    def report(self):
        LOG.error("late")


REPORTER = Reporter()
EFFECTS = {
    "exit": lambda t: sys.exit("no data after t = 2"),
    "SystemExit": raises_exit,
    "os._exit": lambda t: os._exit(1),
    "log": lambda t: LOG.error("t = %g", t),
    "log if asked": logs_if_asked,
    "root logger": lambda t: logging.error(f"t = {t:.2f}"),
    "bound method": functools.partial(LOG.error, "t = %g"),
    "print": lambda t: print(t, file=sys.stderr),
    "stream": lambda t: sys.stdout.write("late"),
    "warning": lambda t: warnings.warn("late", stacklevel=1),
    "NumPy's warning": lambda t: np.mean([]),
    "open": writes,
    "pathlib": writes_once,
    "os": lambda t: os.mkdir("out"),
    "subprocess": lambda t: subprocess.run([sys.executable, "-c", "open('out', 'w')"]),
    "np.save": lambda t: np.save("out.npy", [t]),
    "np.savetxt": lambda t: np.savetxt("out.txt", [t]),
    "tofile": lambda t: (2 * np.ones(3)).tofile("out.bin", sep=","),
    "to_csv": lambda t: (2 * FRAME).rate.to_csv("out.csv"),
    "new frame": lambda t: pd.DataFrame({"a": [1]}).to_pickle("out.pickle"),
    "import": imports_and_saves,
    "eval": lambda t: eval("open('out', 'w')"),
    "generator": lambda t: list(generates(t)),
    "context": in_a_context,
    "property": lambda t: REPORTER.late,
    "enum": lambda t: Level.HIGH.report(),
}


@pytest.mark.parametrize("effect", EFFECTS.values(), ids=EFFECTS)
def test_a_branch_that_the_run_never_takes_does_nothing(
    effect, tmp_path, monkeypatch, capfd, caplog, recwarn
):
    monkeypatch.chdir(tmp_path)
    assert survivors(with_pulse_and(effect)) == pytest.approx(math.exp(-1), rel=1e-4)
    assert not list(tmp_path.iterdir())
    assert not caplog.records
    printed = "".join(capfd.readouterr()).splitlines()
    assert all("compiling its engine" in line for line in printed)
    assert all("cannot be compiled" in str(each.message) for each in recwarn)


def test_nor_does_it_when_the_function_has_to_be_sampled(caplog):
    def source(t, u):
        if t > 2:
            LOG.error("late")
            sys.exit(1)
        return -1e3 * u if AT <= complex(t).real < AT + 1e-3 else 0.0

    assert survivors(source) == pytest.approx(math.exp(-1), rel=1e-4)
    assert not caplog.records


def test_nor_does_it_write_to_a_file_that_is_open(tmp_path):
    with open(tmp_path / "log", "w") as file:
        write, lock = file.write, threading.Lock()

        def effect(t):
            with lock:
                file.write("late")
                write("late")

        assert survivors(with_pulse_and(effect)) == pytest.approx(math.exp(-1), rel=1e-4)
    assert not (tmp_path / "log").read_text()


def test_nor_does_a_flux_at_densities_that_the_run_never_reaches(caplog):
    def flux(u):
        if u > 8:
            LOG.error("too dense")
        return u * u

    model = fv.Model(flux={"x": flux}, boundary={"x": "periodic"})
    result = fv.solve(fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 8)), initial=1.0, times=[0, 1]))
    np.testing.assert_allclose(result.u[-1], 1.0)
    assert not caplog.records


def test_a_branch_that_the_run_takes_acts(caplog):
    def source(t, u):
        if t > 0.5:
            LOG.error("half way")
        return -u

    assert survivors(source) == pytest.approx(math.exp(-1), rel=1e-4)
    assert caplog.records


COUNT = 0


def test_the_users_objects_are_left_alone():
    @dataclasses.dataclass(slots=True)
    class State:
        last: float = 0.0

    class Shared:
        last = 0.0

    state, array, series, options = State(), np.zeros(2), pd.Series([0.0]), argparse.Namespace(a=0)
    held = [], {}, deque(), OrderedDict(), defaultdict(list)
    ticks, generator, add = iter(range(9)), np.random.default_rng(0), held[0].append

    @functools.cache
    def cached(k):
        return k

    def effect(t):
        global COUNT
        COUNT += 1
        state.last = Shared.last = effect.last = options.a = math.last = t
        alias = array[:]
        alias += 1
        series.iloc[0] = 1.0
        add(t)
        held[1]["t"] = held[3]["t"] = t
        held[2].append(t)
        held[4]["t"].append(t)
        next(ticks), cached(1), generator.normal(), np.random.rand(), random.random()  # noqa: NPY002

    def random_states():
        legacy = np.random.get_state()  # noqa: NPY002
        return generator.bit_generator.state, legacy[1].tolist(), legacy[2], random.getstate()

    before = random_states()
    assert survivors(with_pulse_and(effect)) == pytest.approx(math.exp(-1), rel=1e-4)
    assert [COUNT, state.last, Shared.last, options.a, array.sum(), series.sum()] == [0] * 6
    assert not any(held) and not hasattr(effect, "last") and not hasattr(math, "last")
    assert (next(ticks), cached.cache_info().currsize) == (0, 0)
    assert random_states() == before


@pytest.mark.parametrize("first", [None, -1.0])
def test_the_last_value_may_be_kept_on_a_class(first):
    width = 1e-3 if first is None else WIDTH  # a symbol cannot be compared with None

    class Dose:
        t, value = first, 0.0

        @classmethod
        def at(cls, t):
            if t != cls.t:
                cls.t, cls.value = t, 1 / width if AT <= t < AT + width else 0.0
            return cls.value

    for _ in range(2):
        assert survivors(lambda t, u: -Dose.at(t) * u) == pytest.approx(math.exp(-1), rel=1e-4)
        assert isinstance(Dose.t, float) and isinstance(Dose.value, float)


def test_a_value_that_comes_from_a_file_is_still_read(tmp_path):
    (tmp_path / "start").write_text(str(AT))

    def source(t, u):
        try:
            start = float((tmp_path / "start").read_text()) if 0.6 < t < 0.63 else 9.0
        except BaseException:
            start = 9.0
        return -1e3 * u if start <= t < start + 1e-3 else 0.0

    assert survivors(source) == pytest.approx(math.exp(-1), rel=1e-4)


def test_a_value_that_depends_on_text_is_sampled():
    rates = {"0.618": 1e3}
    found = survivors(lambda t, u: -u * rates.get(f"{t:.3f}", 0.0) if t > 0.1 else 0.0)
    assert found == pytest.approx(math.exp(-1), rel=1e-4)


def test_runs_on_threads_leave_the_warning_filters_as_they_were():
    def run(k):
        return survivors(lambda t, u: -u * stats.norm.pdf(t, 0.5, 0.05 + k / 1000))

    run(0)  # importing a library may add filters
    before = list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, range(3))) == pytest.approx([math.exp(-1)] * 3, rel=1e-4)
    assert warnings.filters == before


def late(t):
    """1, with every kind of effect after the time at which `until` ends the run."""
    if t > 0.5:
        LOG.error("late")
        print("late")
        Path("late.txt").write_text("late")
        sys.exit("late")
    return 1.0


def bump(x):
    return 1.0 + (0.42 < x < 0.44) + math.sqrt(abs(x))


LATE_TERMS = {
    "velocity": {"velocity": {"x": lambda x, t: late(t) * bump(x)}},
    "flux": {"flux": {"x": lambda x, t, u: late(t) * bump(x) * u * u}},
    "diffusion": {"diffusion": {"x": lambda x, t, u: late(t) * bump(x) * u}},
    "births": {"velocity": {"x": 1}, "source": lambda x, t: late(t) * bump(x)},
    "deaths": {"velocity": {"x": 1}, "source": lambda x, t, u: -late(t) * bump(x) * u},
    "weight": {
        "velocity": {"x": lambda w: w},
        "windows": {"w": fv.Kernel(lambda x, x_, t: late(t) * bump(x - x_))},
    },
    "aggregation": {"source": fv.Aggregation("x", lambda x, x_, t: late(t) * math.sqrt(x + x_))},
    "breakage": {
        "source": fv.Breakage(
            "x", lambda x, t: late(t) * bump(x), lambda x, x_, t: late(t) * 2 / x_
        )
    },
    "value": {"velocity": {"x": 1}, "boundary": {"x": (fv.Value(late), "open")}},
    "inflow": {"velocity": {"x": 1}, "boundary": {"x": (fv.Inflow(late), "open")}},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("terms", LATE_TERMS.values(), ids=LATE_TERMS)
def test_no_kind_of_function_acts_after_the_run_has_ended(
    terms, tmp_path, monkeypatch, capfd, caplog
):
    monkeypatch.chdir(tmp_path)
    grid = fv.Grid(x=fv.Axis(0, 1, 10))
    problem = fv.Problem(fv.Model(**terms), grid, initial=1.0, times=[0, 0.02, 4])
    result = fv.solve(problem, until=lambda t: t - 0.01)
    assert result.t[-1] == pytest.approx(0.01)
    assert not list(tmp_path.iterdir())
    assert not caplog.records
    assert "late" not in capfd.readouterr().out


@pytest.mark.filterwarnings("ignore")
def test_nor_does_a_function_at_the_densities_that_give_the_problem_its_scale(caplog):
    def source(x, u):
        if u > 1.5:
            LOG.error("too dense")
        return 100 * bump(x) * (1 - u)

    model = fv.Model(flux={"x": lambda x, u: bump(x) * u * u / 100}, source=source)
    problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 10)), initial=0.5, times=[0, 1])
    assert fv.solve(problem, max_step=1e-3).u.max() < 1.5
    assert not caplog.records


def test_a_function_that_needs_numpys_numbers_is_not_run_beyond_the_last_time(capsys):
    def source(t, x, u):
        if t > 0.2:
            print("late")
        return -x.clip(0, 1) * u

    model = fv.Model({"x": 0.1}, source=source, boundary={"x": "open"})
    grid = fv.Grid(x=fv.Axis(0, 1, 40))
    problem = fv.Problem(model, grid, initial=lambda x: np.sin(np.pi * x) ** 4, times=[0, 0.1])
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # it runs in Python
        fv.verify(problem)
    assert "late" not in capsys.readouterr().out
