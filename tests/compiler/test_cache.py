"""Equal functions compile once, and changed values are never stale."""

import functools
import gc
import multiprocessing
import threading
import types
import weakref
from collections import OrderedDict, UserDict
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from compiler.lines import call, make, value

from fvphase.compiler import line, numba_frontend
from fvphase.compiler.canary import trouble_with_numba

NOTEBOOK = """
import numpy as np
RATE = 2.0
DATA = np.array([1.0, 2.0])
LISTED = [1.0]
RATES = {"k": 0.0}
class Settings:
    scale = 1.0
    def method(self, x):
        return self.scale * x
settings = Settings()
def helper(x, offset=0.0):
    return RATE * x + offset
def f(x):
    return helper(x) + DATA[1] + LISTED[0] + settings.method(x) + RATES["k"]
"""


def notebook():
    scope = {"__name__": "__main__"}
    exec(NOTEBOOK, scope)
    return scope


@pytest.fixture
def compilations(monkeypatch):
    """Starts from an empty cache, and has an item for each compilation since."""
    assert not trouble_with_numba()  # which compiles too, the first time
    made, compile_loop = [], numba_frontend.compile_loop

    def counted(*arguments):
        made.append(None)
        return compile_loop(*arguments)

    monkeypatch.setattr(line, "_cache", OrderedDict())
    monkeypatch.setattr(numba_frontend, "compile_loop", counted)
    return made


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("RATE = 3.0", 7),
        ("DATA[1] = 5", 9),
        ("LISTED[0] = 0.0", 5),
        ("RATES['k'] = 2.0", 8),
        ("settings.scale = 4.0", 9),
        ("Settings.scale = 0.0", 5),
        ("Settings.method = lambda self, x: -x", 4),
        ("helper.__defaults__ = (10.0,)", 16),
        ("def helper(x): return 0", 4),
    ],
)
def test_a_change_is_seen_and_leaves_earlier_code_alone(change, expected):
    scope = notebook()
    before = make(scope["f"])
    exec(change, scope)
    after = make(scope["f"])
    assert before.compiled and after.compiled
    assert (call(before, [1.0])[1], call(after, [1.0])[1]) == (6, expected)
    assert scope["DATA"].flags.writeable


def test_cells_modules_and_partials_are_read_by_value():
    module = types.ModuleType("settings")

    def f(x, k):
        return sign(cell) * module.rate * k * x

    def sign(number):
        return np.copysign(1, number)

    for cell, module.rate, k in [(0.0, 1, 1), (-0.0, 1, 1), (0.0, 2, 1), (0.0, 1, 3)]:
        assert value(functools.partial(f, k=k)) == sign(cell) * module.rate * k


def test_equal_functions_compile_once(compilations):
    scope = notebook()
    first = make(scope["f"])
    scope["unrelated"] = scope["settings"].unread = 1
    copy = cloudpickle.loads(cloudpickle.dumps(scope["f"]))
    assert {make(f).address for f in (scope["f"], notebook()["f"], copy)} == {first.address}
    assert len(compilations) == 1


def test_name_line_and_nan_make_no_difference(compilations):
    missing = float("nan")

    def named(x):
        return x if x > 0 else missing

    make(named)
    missing = float("nan")
    make(lambda x: x if x > 0 else missing)
    make(lambda x: x if x > 0 else missing)
    assert len(compilations) <= 2  # some Pythons give `def` and `lambda` different constants


def test_a_failure_is_remembered_but_not_its_values(compilations):
    def with_rate(rate):
        rates = UserDict(k=rate)
        return lambda x: rates["k"] * x

    assert [value(with_rate(rate)) for rate in (1, 2, 3)] == [1, 2, 3]
    assert len(compilations) == 1


@pytest.mark.parametrize(("limit", "size"), [("_MOST_ENTRIES", 2), ("_MOST_BYTES", 2000)])
def test_old_code_is_freed_unless_it_is_in_use(compilations, monkeypatch, limit, size):
    def reading(data):
        return lambda x: data[int(x)]

    monkeypatch.setattr(line, limit, size)
    held = make(reading(np.full(100, 1.0)))
    dropped = weakref.ref(make(reading(np.full(100, 2.0)))._code.loop.library.codegen)
    assert [value(reading(np.full(100, k))) for k in (3.0, 4.0)] == [3, 4]
    gc.collect()
    assert len(line._cache) == 2
    assert dropped() is None
    assert call(held, [99.0])[1] == 1


def times(k):
    return value(lambda x: k * x)


def test_threads_compile_each_function_once(compilations):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(times, [2, 3] * 4)) == [2, 3] * 4
    assert len(compilations) == 2


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_fork_while_another_thread_compiles(monkeypatch):
    assert not trouble_with_numba()
    started, compile_loop = threading.Event(), numba_frontend.compile_loop

    def announced(*arguments):
        started.set()
        return compile_loop(*arguments)

    def child():
        assert [times(17), times(19), value(lambda x: {1.0: 5}.get(x))] == [17, 19, 5]

    monkeypatch.setattr(numba_frontend, "compile_loop", announced)
    thread = threading.Thread(target=times, args=[17])
    thread.start()
    assert started.wait(60)
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    thread.join()
    assert process.exitcode == 0
