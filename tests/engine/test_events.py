"""Sudden changes, at listed times and where a trigger rises through zero."""

import numpy as np
import pytest
from measures import ledger_gap, line_problem

import fvphase as fv

LN2 = np.log(2)


def growing(*events, times=(0, 3), **odes):
    """The count N grows as exp(t) from 1. Each ODE variable is given as (slope, start)."""
    model = fv.Model(
        {"x": 0.0},
        source=lambda u: u,
        integrals={"N": lambda u: u},
        odes={name: slope for name, (slope, _) in odes.items()},
        events=events,
    )
    start = {"u": 1.0, **{name: value for name, (_, value) in odes.items()}}
    return fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 4)), initial=start, times=times)


def counter(when):
    return fv.Event(when, n=lambda n: n + 1)


@pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5", "remap"])
def test_a_harvest_above_a_size_inside_a_cell(scheme):
    harvest = fv.Event([0.25], u=lambda x, u: 0.6 * u if x > 0.4321 else u)
    problem = line_problem(
        0.3, cells=20, initial=1, times=[0, 0.25, 1], boundary="periodic", events=[harvest]
    )
    result, taken = fv.solve(problem, scheme=scheme), 0.4 * (1 - 0.4321)
    assert result.produced.values == pytest.approx([0, -taken, -taken], rel=1e-12)
    assert ledger_gap(result) < 1e-14


def test_the_first_time_the_last_and_outputs_that_rounding_has_moved():
    times = np.linspace(0, 1, 11)
    problem = growing(counter([-1, 0, 0.3, 0.1 * 7 + 1e-16, 0.75, 1, 2]), times=times, n=(0, 0))
    assert fv.solve(problem).n.values.tolist() == [1, 1, 1, 2, 2, 2, 2, 3, 4, 4, 5]
    result = fv.solve(growing(fv.Event([0, 3], u=fv.Point(2, x=0.3))), rtol=1e-9)
    assert result.total.values == pytest.approx([3, 3 * np.exp(3) + 2], rel=1e-7)
    assert ledger_gap(result) < 1e-14


def test_changes_see_the_state_before_and_events_go_in_order():
    swap = fv.Event([1], a=lambda b: b, b=lambda a, N: a + N, u=lambda a: a)
    problem = growing(swap, fv.Event([1], a=lambda a, N: a * N), times=[0, 1], a=(0, 2), b=(0, 5))
    last = fv.solve(problem, rtol=1e-9).isel(t=-1)
    assert [last.a, last.b, last.N] == pytest.approx([10, 2 + np.e, 2], rel=1e-8)


@pytest.mark.parametrize("scheme", ["muscl", "remap"])
def test_a_dilution_resets_its_own_trigger(scheme):
    dilution = fv.Event(lambda N: N - 2, u=lambda u: u / 2, last=lambda t: t, at=lambda N: N)
    problem = growing(dilution, counter(lambda N: N - 2), last=(0, 0), at=(0, 0), n=(0, 0))
    result = fv.solve(problem, scheme=scheme, rtol=1e-9)
    assert result.n[-1] == 4
    assert result["at"][-1] == pytest.approx(2, rel=1e-12)
    assert result["last"][-1] == pytest.approx(4 * LN2, rel=1e-7)
    assert result.N[-1] == pytest.approx(np.exp(3) / 16, rel=1e-7)
    assert ledger_gap(result) < 1e-14


def test_only_rises_fire_and_each_fires_once():
    problem = growing(counter(lambda t: np.sin(2 * np.pi * t) - 0.99), times=[0, 20], n=(0, 0))
    assert fv.solve(problem).n[-1] == 20
    problem = growing(counter(lambda t: t - 1), counter(lambda t: t - 3), times=range(4), n=(0, 0))
    assert fv.solve(problem).n.values.tolist() == [0, 1, 1, 2]


@pytest.mark.parametrize("trigger", [lambda t: np.sin(2 * np.pi * t), lambda c: np.sin(c)])
def test_a_root_that_rounding_has_moved_from_an_output(trigger):
    problem = growing(counter(trigger), times=range(6), n=(0, 0), c=(2 * np.pi, 0))
    whole = fv.solve(problem)
    assert whole.n.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert fv.resume(problem, whole.isel(t=slice(3))).equals(whole)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_crossing_that_is_briefer_than_a_step(sign):
    grazing = counter(lambda h: sign * (h - 0.99999))
    swing = {"h": (lambda v: v, 0.0), "v": (lambda h: -h, 1.0)}
    assert fv.solve(growing(grazing, times=[0, 30], n=(0, 0), **swing), rtol=1e-7).n[-1] == 5


def test_a_change_may_raise_another_trigger_or_meet_until():
    problem = growing(fv.Event([1], u=lambda u: 10 * u), counter(lambda N: N - 5), n=(0, 0))
    result = fv.solve(problem, until=lambda N: N - 20)
    assert (result.t[-1], result.n[-1]) == (1, 1)
    result = fv.solve(problem, until=lambda N: N - 2)
    assert (result.t[-1], result.n[-1]) == (pytest.approx(LN2, rel=1e-5), 0)


@pytest.mark.parametrize("when", [[50], lambda t: t - 50])
def test_a_state_is_not_steady_while_an_event_is_to_come(when):
    problem = line_problem(
        0.0, times=[0, 200], source=lambda u: 1 - u, events=[fv.Event(when, u=0)]
    )
    assert 60 < fv.solve(problem, until="steady").t[-1] < 200


def test_a_bouncing_ball_is_followed_until_it_runs_away():
    bounce = fv.Event(lambda h: -h, v=lambda v: -v / 2)
    ball = {"h": (lambda v: v, 1.0), "v": (-2.0, 0.0)}
    # It lands at t = 3 − 2^(2 − k), and then leaves at the speed 2^(1 − k).
    result = fv.solve(growing(bounce, times=[0, 3 - 1.5 / 2**9], **ball))
    assert result.h[-1] == pytest.approx(2.0**-18 / 4, rel=1e-6)
    with pytest.raises(fv.SolverError, match=r"Event 1 fires over and over at t=(3|2\.9999)"):
        fv.solve(growing(bounce, times=[0, 4], **ball))


def test_events_that_would_never_end_are_stopped():
    nibble = fv.Event(lambda N: N - 2, u=lambda u: (1 - 1e-7) * u)
    with pytest.raises(fv.SolverError, match="only 1e-07 apart"):
        fv.solve(growing(nibble))
    down, up = fv.Event(lambda c: c - 1, c=-2.0), fv.Event(lambda c: -1 - c, c=2.0)
    with pytest.raises(fv.SolverError, match="only 0 apart"):
        fv.solve(growing(down, up, c=(1.0, 0.0)))


def test_resume_neither_repeats_nor_misses_one():
    events = [
        counter([0, 1, 1.5, 3]),
        counter(lambda c: c - 2),
        counter(lambda t: t - 1),
        fv.Event(lambda N: N - 2, u=lambda u: u / 2),
    ]
    problem = growing(*events, times=range(4), n=(0, 0), c=(1.0, 0.0))
    whole = fv.solve(problem)
    assert whole.n[-1] == 6
    for outputs in (1, 2, 3, 4):
        assert fv.resume(problem, whole.isel(t=slice(outputs))).equals(whole)


def test_resume_knows_the_events():
    def problem(when, share=0.5):
        return growing(fv.Event(when, u=lambda u: share * u), times=range(4))

    saved = fv.solve(problem([1]).replace(times=range(3)))
    assert fv.resume(problem([1, 2.5]), saved).equals(fv.solve(problem([1, 2.5])))
    for other in (problem([1.5]), problem([1, 2]), problem([1], 0.4), problem(lambda t: t - 1)):
        with pytest.raises(fv.DataError, match="event 1"):
            fv.resume(other, saved)


def test_several_densities_and_threads():
    def jabbed(x, S):
        return 0.8 * S if x < 0.333 else 0.0

    jab = fv.Event(
        lambda N: N - 0.55,
        S=lambda x, S: S - jabbed(x, S),
        R=lambda x, S, u: u + jabbed(x, S),
    )
    model = fv.Model(
        {"x": lambda k: 0.1 * k},
        densities=["S", "R"],
        boundary={"x": "periodic"},
        source={"S": 1.0},
        integrals={"N": lambda S, R: S + R},
        events=[jab],
    )
    grid = fv.Grid(x=fv.Axis(0, 1, 70), k=fv.Axis(0, 1, 70))
    problem = fv.Problem(model, grid, initial={"S": 0, "R": 0}, times=[0, 1])
    one, two = (fv.solve(problem, threads=threads) for threads in (1, 2))
    moved = 0.8 * 0.333 * 0.55
    assert one.produced[-1].values == pytest.approx([1 - moved, moved], rel=1e-11)
    assert one.equals(two)


def test_cells_that_rest_take_part_again():
    pulse = fv.Event([0.1], u=fv.Point(1, x=0.8))
    result = fv.solve(line_problem(0.5, cells=400, times=[0, 0.2], events=[pulse]))
    arrived = result.u[-1].where(result.x > 0.7, 0) * result.x_width
    assert float((arrived * result.x).sum()) == pytest.approx(0.85, abs=1e-4)


def test_a_change_may_take_a_window():
    spread = fv.Event([1], u=lambda near: near / 0.2)
    terms = {"windows": {"near": fv.Window(x=0.1)}, "events": [spread], "boundary": "periodic"}
    result = fv.solve(line_problem(0.0, initial=fv.Point(1, x=0.505), **terms))
    assert result.u[-1, 41:60].values == pytest.approx(5, rel=1e-12)


@pytest.mark.parametrize(
    ("event", "error", "message"),
    [
        (lambda: fv.Event([1]), fv.ModelError, "changes nothing"),
        (lambda: fv.Event([1, 1], u=0), fv.ModelError, "have 1 twice"),
        (lambda: fv.Event([np.nan], u=0), fv.ModelError, "times"),
        (lambda: fv.Event([1], N=0), fv.ModelError, "neither a density nor an ODE variable"),
        (lambda: fv.Event([1], c=fv.Point(1, x=0)), fv.ModelError, "has no place"),
        (lambda: fv.Event([1], u=fv.Point(1, x=2)), fv.ModelError, "runs from 0 to 1"),
        (lambda: fv.Event(lambda u: u, c=0), fv.ModelError, "Declare an integral"),
        (lambda: fv.Event(lambda N: N > 2, c=0), fv.ModelError, "returns True or False"),
        (
            lambda: fv.Event([1], u=lambda c: 1 / c),
            fv.SolverError,
            "new u in event 1 is inf at t=1",
        ),
        (
            lambda: fv.Event([1], c=lambda c: 1 / c),
            fv.SolverError,
            "new c in event 1 is inf at t=1",
        ),
        (lambda: "harvest", fv.ModelError, r"events\[0\]"),
    ],
)
def test_mistakes(event, error, message):
    with pytest.raises(error, match=message):
        fv.solve(growing(event(), c=(0, 0)))


def test_the_ensemble_refuses_them():
    with pytest.raises(fv.ModelError, match="event 1"):
        fv.ensemble(growing(fv.Event([1], u=0)))


@pytest.mark.parametrize("level", [0.5, 1.0])
def test_a_trigger_that_is_never_negative_gets_a_warning(level):
    dilution = fv.Event(lambda N: N - level, u=lambda u: u / 2)
    with pytest.warns(UserWarning, match=f"starts at {1 - level:g} and is never negative"):
        fv.solve(growing(dilution))


def test_a_trigger_that_starts_positive_and_falls_needs_no_warning():
    assert fv.solve(growing(counter(lambda N: 2 - N), n=(0, 0))).n[-1] == 0
    assert fv.solve(growing(counter(lambda t: (t - 1) * (t - 2)), n=(0, 0))).n[-1] == 1
