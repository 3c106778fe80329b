"""The C signature and its statuses, for compiled code and for the callback."""

import math
import platform
import re
import signal
from collections import UserDict
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from compiler.lines import call, make

from fvphase.compiler.line import NOT_FINITE, OK, RAISED

DATA = np.array([1.0, 2.0, 3.0])
ONE = UserDict(one=1)  # not compiled


@pytest.fixture(params=[True, False], ids=["compiled", "callback"])
def compiled(request):
    return request.param


def test_each_kind_of_argument_comes_from_its_slot(compiled):
    def plain(b, w, x, a, u, v):
        return b + 10 * w + 100 * x + 1e3 * a + 1e4 * u + 1e5 * v

    def slow(b, w, x, a, u, v):
        return ONE["one"] * plain(b, w, x, a, u, v)

    line = make(plain if compiled else slow)
    assert line.compiled == compiled
    x, u, windows, values = np.random.default_rng(0).integers(10, size=(4, 100)).astype(float)
    for n in (0, 1, 2, 37):
        for b, w, a, v in [(0, 0, 1, 40), (9, 51, 3, 2)]:
            status, out = call(line, x[:n], u, windows, values, [b, w, -1, a, -1, v])
            inputs = values[b], windows[w : w + n], x[:n], values[a], u[:n], windows[v : v + n]
            assert status == OK
            np.testing.assert_array_equal(out, plain(*inputs))


def test_nan_and_infinity_are_found_anywhere_in_the_line(compiled):
    line = make((lambda x: 1 / np.sqrt(x)) if compiled else (lambda x: ONE["one"] / np.sqrt(x)))
    for bad in (0.0, -1.0, np.nan):
        for index in range(37):
            x = np.full(37, 4.0)
            x[index] = bad
            status, out = call(line, x)
            assert status == NOT_FINITE
            assert (np.delete(out, index) == 0.5).all()
    assert call(line, [5e-324, 1e308])[0] == OK


def raises(x):
    if x > 2:
        raise KeyError(x)
    return x


def no_return(x):
    if x < 2:
        return x


def unassigned(x):
    if x < 2:
        rate = x
    return rate


def exits(x):
    if x > 2:
        raise SystemExit(ONE)
    return ONE["one"]


@pytest.mark.parametrize(
    "function",
    [
        raises,
        no_return,
        unassigned,
        exits,
        lambda x: DATA[int(x - 1) * 10**9],
        lambda x: (1.0, 2.0)[int(x)],
        lambda x: 1 // (3 - int(x)),
        lambda x: int(math.inf if x > 2 else x),
        lambda x: 1j if x > 2 else 1.0,
        lambda x: DATA if x > 2 else 1.0,
        lambda x: "fast" if x > 2 else 1.0,
    ],
)
def test_what_python_rejects_is_reported_in_silence(function, capfd):
    line = make(function)
    assert call(line, [1.0] * 20)[0] == OK
    assert call(line, [1.0] * 9 + [3.0] + [1.0] * 10)[0] == RAISED
    assert capfd.readouterr() == ("", "")


def product(x):
    total = 1
    for k in range(1, int(x) + 1):
        total *= k
    return total


@pytest.mark.parametrize(
    ("function", "x", "expected"),
    [
        (product, 25, math.factorial(25)),
        (lambda x: 1 << int(x), 70, 2**70),
        (lambda x: math.floor(x), 1e24, 1e24),
        (lambda x: int(x) + int(x), 6e18, 1.2e19),
    ],
)
def test_integers_that_overflow_away_from_the_samples_are_right(function, x, expected):
    line = make(function, {"x": 3.0})
    assert line.compiled
    status, out = call(line, [3.0, x])
    assert (status, *out) == (OK, function(3.0), float(expected))


def test_overflow_at_a_sample_chooses_the_callback():
    line = make(lambda x: product(x), {"x": 3.0}, {"x": 30.0})
    assert not line.compiled
    assert "64 bits" in line.reason


def test_disagreement_at_a_sample_chooses_the_callback():
    factor = 4
    frozen = numba.njit("f8(f8)")(lambda x: factor * x)
    factor = 2
    line = make(lambda x: frozen(x), {"x": 1.0})
    assert line.reason == "compiled, it gives 2 where Python gives 4"
    assert call(line, [2.0])[1] == 8


def test_rounding_at_a_steady_state_is_no_disagreement():
    x = next(x for x in np.linspace(1, 2, 99) if x**3 != x * x * x)
    assert make(lambda x: x**3 - x * x * x, {"x": x}).compiled


def test_comparisons_add_up_as_in_plain_python():
    assert call(make(lambda x: (x > 0) + (x > 1), {"x": 2.0}), [-1, 1, 2])[1].tolist() == [0, 1, 2]


def test_the_callback_takes_a_whole_line_at_once():
    calls = []

    def recorded(x):
        calls.append(x)
        return x

    line = make(recorded)
    assert call(line, np.arange(1000.0))[1].tolist() == list(range(1000))
    assert len(calls) <= 4


def test_ctrl_c_in_the_callback_reaches_the_caller(capfd):
    line = make(lambda x: ONE["one"] and signal.raise_signal(signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            call(line, [1.0])
    finally:
        signal.signal(signal.SIGINT, previous)
    assert capfd.readouterr() == ("", "")


def test_threads_share_a_line_function(compiled):
    line = make((lambda x, a: a * x) if compiled else (lambda x, a: ONE["one"] * a * x))
    x = np.arange(5000.0)
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda a: call(line, x, values=[a], slots=[0, 0])[1], range(200))
    for a, out in enumerate(results):
        np.testing.assert_array_equal(out, a * x)


def switch(x, a):
    if x < 0:
        raise ValueError("negative size")
    if x > a:
        return 1
    return 2 * x


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(
    "function",
    [
        lambda x, a, b: a * x * b,
        lambda x, a: max(a - x, 0),
        lambda u: u**2 / (u**2 + 0.5 * (1 - u) ** 2),
        switch,
        lambda x, a: np.exp(-a) * x,
        lambda x, a: x**a,
        lambda x, w: np.where(x > 1, np.clip(w, 0, 1), DATA[1]),
    ],
)
def test_the_loop_is_vectorised_and_allocates_nothing(function):
    assembly = make(function)._code.loop.library.get_asm_str()
    assert re.search(r"subpd\s.*mm", assembly)  # the check for NaN, on several results at once
    assert not re.search(r"\$?NRT_\w+,", assembly)
