"""A frozen function gives what the original gave, whatever changes afterwards."""

import inspect
import logging
import sys
import threading
import types

import cloudpickle
import numpy as np
import pytest
from compiler.lines import bind, make
from compiler.test_any_python import COMPILED, IN_PYTHON

from fvphase.analysis.tracing.tracer import trace
from fvphase.closures.freezing import Freezer
from fvphase.compiler.snapshot import snapshot
from fvphase.problem.functions import describe

KINETICS = """
RATE, DATA = 2.0, [2.0]
def law(x):
    return RATE * x
"""
NOTEBOOK = """
import abc, collections, dataclasses, enum, functools, types, typing
import numba, numpy as np, pandas as pd, kinetics
from scipy import stats
from scipy.interpolate import CubicSpline
RATE, ARRAY, LISTED, NESTED = 2.0, np.array([2.0]), [2.0], {"a": ([2.0],)}
SPLINE, SERIES = CubicSpline([0, 1, 2], [0, 2, 4]), pd.Series([2.0])
SPACE, QUEUE = types.SimpleNamespace(k=2.0), collections.deque([2.0])
ORDERED, DEFAULT = collections.OrderedDict(k=2.0), collections.defaultdict(lambda: RATE)
get, NORMAL = ORDERED.get, stats.norm(loc=ARRAY)
def helper(x, k=2.0, *, table=ARRAY):
    return k * x
def closure():
    k = 2.0
    def change():
        nonlocal k
        k = 9.0
    return (lambda x: k * x), change
enclosed, change_cell = closure()
class Base(abc.ABC):
    k = 2.0
    def rate(self, x):
        return self.k * x
class Law(Base):
    def __init__(self):
        self.own = 2.0
    def rate(self, x):
        return super().rate(x) * isinstance(self, Base)
    @property
    def scaled(self):
        return RATE
    @classmethod
    def of_class(cls):
        return cls.k
    def __call__(self, x):
        return self.own * x
@dataclasses.dataclass(frozen=True, slots=True)
class Key:
    name: str
    data: tuple = ()
class Record(typing.NamedTuple):
    data: list
    def first(self):
        return self.data[0]
class Table(dict):
    def first(self):
        return self["k"]
class Stage(enum.Enum):
    EGG = 1
law, BY_KEY, record, table = Law(), {Key("a"): 2.0, Stage.EGG: 2.0}, Record(LISTED), Table(k=2.0)
LAWS = pd.Series({"a": lambda x: RATE * x})
def scaled(x):
    return RATE * x
def imports(x):
    from kinetics import RATE
    return RATE * x
cached, vectorized, jitted = functools.cache(scaled), np.vectorize(scaled), numba.njit(scaled)
helper.k = 2.0
"""
CHANGES = [
    ("lambda x: RATE * x", "RATE = 9.0"),
    ("lambda x: ARRAY[0] * x", "ARRAY[0] = 9"),
    ("lambda x: LISTED[0] * x", "LISTED[0] = 9"),
    ("lambda x: NESTED['a'][0][0] * x", "NESTED['a'][0][0] = 9"),
    ("lambda x: SPLINE(x)", "SPLINE.c[:] = 9"),
    ("lambda x: SERIES.iloc[0] * x", "SERIES.iloc[0] = 9"),
    ("lambda x: NORMAL.mean()[0] * x", "ARRAY[0] = 9"),
    ("lambda x: SPACE.k * x", "SPACE.k = 9"),
    ("lambda x: QUEUE[0] * x", "QUEUE.appendleft(9)"),
    ("lambda x: get('k') * x", "ORDERED['k'] = 9"),
    ("lambda x: DEFAULT[x] * x", "RATE = 9.0"),
    ("lambda x: helper(x)", "helper.__defaults__ = (9.0,)"),
    ("lambda x: helper(x)", "helper = lambda x: 9"),
    ("lambda x: helper.k * x", "helper.k = 9"),
    ("lambda x, *, a=ARRAY: a[0] * x", "ARRAY[0] = 9"),
    ("functools.partial(lambda a, x: a[0] * x, LISTED)", "LISTED[0] = 9"),
    ("enclosed", "change_cell()"),
    ("law", "law.own = 9"),
    ("law.rate", "Base.k = 9"),
    ("law.rate", "Base.rate = lambda self, x: 9"),
    ("lambda x: law.scaled * x", "RATE = 9.0"),
    ("lambda x: Law.of_class() * x", "Law.k = 9"),
    ("lambda x: Law().rate(x)", "Base.k = 9"),
    ("lambda x: BY_KEY[Key('a')] * x", "BY_KEY[Key('a')] = 9"),
    ("lambda x: BY_KEY[Stage.EGG] * x", "BY_KEY[Stage.EGG] = 9"),
    ("lambda x: record.first() * x", "LISTED[0] = 9"),
    ("lambda x: table.first() * x", "table['k'] = 9"),
    ("lambda x: LAWS['a'](x)", "RATE = 9.0"),
    ("lambda x: kinetics.law(x)", "kinetics.RATE = 9"),
    ("lambda x: kinetics.RATE * x", "kinetics.RATE = 9"),
    ("lambda x: getattr(kinetics, 'DA' + 'TA')[0] * x", "kinetics.DATA[0] = 9"),
    ("lambda x: eval('LISTED[0]') * x", "LISTED[0] = 9"),
    ("imports", "kinetics.RATE = 9"),
    ("cached", "RATE = 9.0"),
    ("lambda x: vectorized(x)", "RATE = 9.0"),
    ("jitted", "RATE = 9.0"),
]


@pytest.fixture
def notebook(monkeypatch):
    module = types.ModuleType("kinetics")
    exec(KINETICS, vars(module))
    monkeypatch.setitem(sys.modules, "kinetics", module)
    scope = {"__name__": "__main__"}
    exec(NOTEBOOK, scope)
    return scope


@pytest.mark.parametrize(("source", "change"), CHANGES)
def test_a_later_change_does_not_reach_it(notebook, source, change):
    function = eval(source, notebook)
    copy = Freezer()(function)
    exec(change, notebook)
    assert copy(x=1.5) == pytest.approx(3.0, rel=1e-14)
    assert function(x=1.5) != pytest.approx(3.0)
    assert describe(copy) == describe(function)


@pytest.mark.parametrize("source", ["law.rate", "lambda x: kinetics.law(x) * kinetics.RATE / 2"])
def test_it_stays_frozen_in_a_pickle(notebook, source):
    copy = Freezer()(eval(source, notebook))
    exec("Base.k = kinetics.RATE = 9", notebook)
    assert cloudpickle.loads(cloudpickle.dumps(copy))(1.5) == 3


@pytest.mark.parametrize("name", COMPILED)
def test_it_has_the_same_entry_in_the_cache_and_the_same_graph(name):
    function = COMPILED[name]
    copy = Freezer()(function)
    assert snapshot(copy) == snapshot(function)
    assert list(inspect.signature(copy).parameters) == list(inspect.signature(function).parameters)
    graphs = [trace(bind(each), {}) for each in (function, copy)]
    assert [n[:2] for n in graphs[0].nodes] == [n[:2] for n in graphs[1].nodes]


@pytest.mark.parametrize("name", ["spline", "spline itself", "table", "decorated", "equal objects"])
def test_it_runs_in_python_for_the_same_reason(name):
    function, reason = IN_PYTHON[name]
    assert reason in make(Freezer()(function)).reason
    assert Freezer()(function)(1.5) == function(1.5)


def test_what_cannot_be_copied_is_shared(tmp_path):
    class Failure(Exception):
        pass

    with open(tmp_path / "log", "w") as file:
        held = threading.Lock(), file, logging.getLogger("model"), (k for k in "a"), Failure, np
        assert all(a is b for a, b in zip(Freezer()(lambda: held)(), held, strict=True))


def test_functions_that_shared_an_object_share_its_copy():
    state, count = types.SimpleNamespace(seen=[]), 0

    def write(x):
        nonlocal count
        count += 1
        state.seen.append(x)

    freeze = Freezer()
    writer, reader = freeze(write), freeze(lambda: (state.seen, count))
    writer(3)
    assert reader() == ([3], 1)
    assert (state.seen, count, freeze(2.5)) == ([], 0, 2.5)


def test_a_copy_does_not_release_what_the_original_holds():
    class Holder:
        rate = 2.0

        def __del__(self):
            released.set()

    released, holder = threading.Event(), Holder()
    assert Freezer()(lambda: holder)() is holder
    assert not released.is_set()
