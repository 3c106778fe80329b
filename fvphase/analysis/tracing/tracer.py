"""Turn a user's function into a graph, by running it on symbols once for each of its branches."""

import sys
from collections import Counter, deque
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from fvphase.analysis.graph import OPAQUE, PARAMETER, VARIABLE, WHERE, Graph
from fvphase.analysis.tracing.copying import Copier, in_library
from fvphase.analysis.tracing.sampling import elementwise
from fvphase.analysis.tracing.symbols import Symbol, Untraceable
from fvphase.problem.functions import UserFunction

MOST_PATHS = 64  # that are written out as one expression
MOST_DECISIONS, MOST_NODES = 400_000, 100_000
LONGEST_PATH = 20_000  # a `while` on a symbol never ends
FRUITLESS_TRIES = 8  # of one `if` in a loop, after which its other rounds are taken to be alike


def trace(function: UserFunction, parameters: Mapping[str, float], *, named: bool = False) -> Graph:
    """The function's graph, which at worst is one opaque node. `named` keeps parameters' names."""
    try:
        tracer = _Tracer(function, parameters, named)
        tracer.graph.root = tracer.every_path()
        if tracer.graph.root is None:
            tracer.every_branch()
        return tracer.graph
    except (Untraceable, Exception):  # what is wrong with the function is reported by the run
        return opaque(function, parameters)


def opaque(function: UserFunction, parameters: Mapping[str, float]) -> Graph:
    names = [name for name in function.names if name not in parameters]
    fixed = {name: parameters[name] for name in function.names if name in parameters}
    call = function.call
    each = elementwise(lambda *values: call(dict(zip(names, values, strict=False), **fixed)))
    graph = Graph()
    graph.root = graph.add(OPAQUE, tuple(graph.add(VARIABLE, (), name) for name in names), each)
    return graph


class _Tracer:
    def __init__(
        self, function: UserFunction, parameters: Mapping[str, float], named: bool
    ) -> None:
        self.graph = Graph()
        self._function = Copier()(function.function)
        if not callable(function.function):
            self._function = lambda: function.function
        self._arguments: dict[str, Any] = {}
        for name in function.names:
            if name not in parameters:
                self._arguments[name] = Symbol(self, self.graph.add(VARIABLE, (), name))
            elif named:
                index = self.graph.add(PARAMETER, (), (name, parameters[name]))
                self._arguments[name] = Symbol(self, index)
            else:
                self._arguments[name] = np.float64(parameters[name])
        self._path: dict[int, bool] = {}  # the outcome of each condition, in order
        self._latest: list[tuple[int, bool]] = []
        self._lines: dict[int, Any] = {}  # the place in the code of each condition
        self._taken: set[tuple[int, bool]] = set()
        self._fruitless: Counter[tuple[Any, bool]] = Counter()
        self._guide: dict[int, bool] | None = None  # an earlier path, which leads to untaken turns
        self._decisions, self._has_failed, self._overruns = 0, False, False

    def give_up(self) -> NoReturn:
        self._has_failed = True  # NumPy can swallow the exception
        raise Untraceable

    def must_overrun(self) -> None:
        """This path stands for all larger indices, which is right only if they are out of range."""
        self._overruns = True

    def decide(self, condition: int) -> bool:
        if condition in self.graph.constants:
            return bool(self.graph.constants[condition])
        self._note_guards()
        self._decisions += 1
        if self._decisions > MOST_DECISIONS or len(self._path) > LONGEST_PATH:
            self.give_up()
        if condition not in self._path:
            if condition not in self._lines:
                frame = sys._getframe(2)
                self._lines[condition] = frame.f_code, frame.f_lasti
            self._path[condition] = self._first_choice(condition)
        # The two comparisons that enclose a pulse.
        self._latest = [*self._latest[-1:], (condition, self._path[condition])]
        return self._path[condition]

    def every_path(self) -> int | None:
        """The result as one expression, if the function has few enough paths."""
        paths = 0

        def follow(start: dict[int, bool]) -> int | None:
            nonlocal paths
            paths += 1
            result, path = self._run(start), self._path
            if paths + len(path) - len(start) > MOST_PATHS:
                return None
            while len(path) > len(start):
                condition, _ = path.popitem()
                other = follow(path | {condition: True})
                if other is None:
                    return None
                if other != result:
                    result = self.graph.add(WHERE, (condition, other, result))
            return result

        return follow({})

    def every_branch(self) -> None:
        """Take each condition both ways, so that the graph has every part of the function."""
        self._guide = {}
        pending: deque[tuple[list[tuple[int, bool]], int]] = deque()
        start: dict[int, bool] | None = {}
        while start is not None:
            known = len(self._lines)
            result = self._run(start)
            path = list(self._path.items())
            if path and len(self._lines) <= known + 2 and self._is_polynomial(result):
                self._fruitless[self._lines[path[-1][0]], path[-1][1]] += 1
            pending += [(path, k) for k in range(len(path)) if path[k] not in self._taken]
            self._taken.update(path)
            start = None
            while pending and start is None:
                path, k = pending.popleft()
                condition, outcome = path[k]
                if self._is_worth_trying(condition, not outcome):
                    self._guide = dict(path)
                    start = dict(path[:k]) | {condition: not outcome}

    def _note_guards(self) -> None:
        count, guards = len(self.graph.nodes), self.graph.guards
        if len(guards) < count:
            guards.update(dict.fromkeys(range(len(guards), count), self._latest))

    def _is_worth_trying(self, condition: int, outcome: bool) -> bool:
        is_dull = self._fruitless[self._lines[condition], outcome] >= FRUITLESS_TRIES
        return not is_dull and (condition, outcome) not in self._taken

    def _first_choice(self, condition: int) -> bool:
        if self._guide is None:
            return False
        if self._is_worth_trying(condition, True):
            return True
        return not self._is_worth_trying(condition, False) and self._guide.get(condition, False)

    def _run(self, start: dict[int, bool]) -> int:
        self._path, self._overruns = dict(start), False
        self._latest = []
        try:
            result = self._function(**self._arguments)
        except Exception as error:
            if not self._path or not _is_users_own(error):
                raise
            result, self._overruns = None, self._overruns and not isinstance(error, IndexError)
        self._note_guards()
        if self._has_failed or self._overruns or len(self.graph.nodes) > MOST_NODES:
            raise Untraceable
        # A path may be one that no number takes, and so need not end in a value.
        return Symbol(self, 0).index_of(np.nan if result is None else result)

    def _is_polynomial(self, top: int) -> bool:
        nodes = (self.graph.nodes[k] for k in self.graph.below([top]) if self.graph.variables[k])
        return all(
            node.name in (VARIABLE, "add", "subtract", "multiply", "negative") for node in nodes
        )


def _is_users_own(error: Exception) -> bool:
    """Whether the function would fail on this path with numbers too."""
    entry: Any = error.__traceback__
    while entry.tb_next:
        entry = entry.tb_next
    module = entry.tb_frame.f_globals.get("__name__")
    return not isinstance(error, (TypeError, AttributeError)) and not in_library(module)
