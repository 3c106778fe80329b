"""Turn a user's function into a graph, by running it on symbols once for each of its branches.

When the function tests a symbol, the tracer chooses the outcome. A path is the list of the
conditions that one call meets, each with its outcome. Only an isolated copy is ever run.
"""

import dis
import sys
from collections import Counter, deque
from collections.abc import Mapping
from types import CodeType
from typing import Any, NoReturn

import numpy as np

from fvphase.analysis.graph import OPAQUE, PARAMETER, VARIABLE, WHERE, Graph
from fvphase.analysis.tracing.copying import SymbolicIsolator
from fvphase.analysis.tracing.sampling import elementwise
from fvphase.analysis.tracing.symbols import Symbol, Untraceable
from fvphase.closures.isolation import NeedsOriginal
from fvphase.closures.packages import LIBRARIES
from fvphase.closures.silence import silenced_warnings
from fvphase.problem.functions import UserFunction

# The number of paths can double with each `if`. Beyond this many, each branch is visited once.
MOST_PATHS = 64
# These bound the work, since a `while` on a symbol never ends. Beyond them a function is sampled.
LONGEST_PATH = 20_000
MOST_DECISIONS = 400_000
MOST_NODES = 100_000
# An `if` in a loop makes a new condition in each round. When this many of them have shown nothing
# new, the other rounds are taken to be alike.
FRUITLESS_TRIES = 8
_POLYNOMIAL = (VARIABLE, "add", "subtract", "multiply", "negative")


def trace(function: UserFunction, parameters: Mapping[str, float], *, named: bool = False) -> Graph:
    """The function's graph, which at worst is one opaque node. `named` keeps parameters' names."""
    try:
        with silenced_warnings():
            tracer = _Tracer(function, parameters, named)
            tracer.graph.root = tracer.every_path()
            if tracer.graph.root is None:
                tracer.every_branch()
        return tracer.graph
    except (Untraceable, NeedsOriginal, SystemExit, Exception):
        return opaque(function, parameters)  # if the function is at fault, the run will say so


def opaque(function: UserFunction, parameters: Mapping[str, float]) -> Graph:
    """A graph of one node, which calls an isolated copy of the function with numbers."""
    names = [name for name in function.names if name not in parameters]
    fixed = {name: parameters[name] for name in function.names if name in parameters}
    call = function.isolated().call
    each = elementwise(lambda *values: call(dict(zip(names, values, strict=False), **fixed)))
    graph = Graph()
    graph.root = graph.add(OPAQUE, tuple(graph.add(VARIABLE, (), name) for name in names), each)
    return graph


class _Tracer:
    def __init__(
        self, function: UserFunction, parameters: Mapping[str, float], named: bool
    ) -> None:
        self.graph = Graph()
        self.has_text = False
        self._original = function.function
        self._isolator: SymbolicIsolator | None = None
        self._arguments: dict[str, Any] = {}
        for name in function.names:
            if name not in parameters:
                self._arguments[name] = Symbol(self, self.graph.add(VARIABLE, (), name))
            elif named:
                index = self.graph.add(PARAMETER, (), (name, parameters[name]))
                self._arguments[name] = Symbol(self, index)
            else:
                self._arguments[name] = np.float64(parameters[name])
        self._decisions = 0
        self._has_failed = False
        # Of the call that is under way:
        self._path: dict[int, bool] = {}  # the outcome of each condition, in order
        self._last_two: list[tuple[int, bool]] = []  # two comparisons can enclose a pulse
        self._expects_index_error = False
        # For `every_branch`:
        self._places: dict[int, tuple[CodeType, int]] = {}  # where each condition is tested
        self._taken: set[tuple[int, bool]] = set()
        self._fruitless: Counter[tuple[Any, bool]] = Counter()  # by place and outcome
        self._earlier_path: dict[int, bool] | None = None  # it leads to branches not yet taken

    @property
    def has_branched(self) -> bool:
        return bool(self._last_two)

    def give_up(self) -> NoReturn:
        self._has_failed = True  # NumPy can swallow the exception
        raise Untraceable

    def expect_index_error(self) -> None:
        """This path stands for all larger indices, which is right only if they are out of range."""
        self._expects_index_error = True

    def decide(self, condition: int) -> bool:
        if condition in self.graph.constants:
            return bool(self.graph.constants[condition])
        self._note_guards()
        self._decisions += 1
        if self._decisions > MOST_DECISIONS or len(self._path) > LONGEST_PATH:
            self.give_up()
        if condition not in self._path:
            if condition not in self._places:
                frame = sys._getframe(2)  # the caller of `Symbol.__bool__`
                self._places[condition] = frame.f_code, frame.f_lasti
            self._path[condition] = self._first_choice(condition)
        self._last_two = [*self._last_two[-1:], (condition, self._path[condition])]
        return self._path[condition]

    def every_path(self) -> int | None:
        """The result as one expression, if the function has few enough paths."""
        paths = 0

        def follow(start: dict[int, bool]) -> int | None:
            """Each new condition is false at first, and is then made true, from the last back."""
            nonlocal paths
            paths += 1
            result = self._run(start)
            path = self._path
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
        self._earlier_path = {}
        pending: deque[tuple[list[tuple[int, bool]], int]] = deque()  # a path, and where to turn
        start: dict[int, bool] | None = {}
        while start is not None:
            known = len(self._places)
            result = self._run(start)
            path = list(self._path.items())
            # Two new conditions are no more than the next round's own pair of comparisons.
            if path and len(self._places) <= known + 2 and self._is_polynomial(result):
                condition, outcome = path[-1]
                self._fruitless[self._places[condition], outcome] += 1
            pending += [(path, k) for k in range(len(path)) if path[k] not in self._taken]
            self._taken.update(path)
            start = None
            while pending and start is None:
                path, k = pending.popleft()
                condition, outcome = path[k]
                if self._is_worth_trying(condition, not outcome):
                    self._earlier_path = dict(path)
                    start = dict(path[:k]) | {condition: not outcome}

    def _note_guards(self) -> None:
        """Record the last two conditions for each node that was made since the last decision."""
        guards = self.graph.guards
        guards.update(dict.fromkeys(range(len(guards), len(self.graph.nodes)), self._last_two))

    def _is_worth_trying(self, condition: int, outcome: bool) -> bool:
        is_exhausted = self._fruitless[self._places[condition], outcome] >= FRUITLESS_TRIES
        return not is_exhausted and (condition, outcome) not in self._taken

    def _first_choice(self, condition: int) -> bool:
        if self._earlier_path is None:
            return False
        for outcome in (True, False):
            if self._is_worth_trying(condition, outcome):
                return outcome
        return self._earlier_path.get(condition, False)

    def _run(self, start: dict[int, bool]) -> int:
        """The node of the result, on a path that begins with these outcomes."""
        self._path = dict(start)
        self._last_two = []
        self._expects_index_error = False
        try:
            result = self._call()
        except (Exception, SystemExit) as error:
            if not self._path or not _would_fail_on_numbers(error):
                raise
            result = None
            if isinstance(error, IndexError):
                self._expects_index_error = False
            if _is_deliberate(error):
                self.has_text = False  # it was only for the message
        self._note_guards()
        if self._has_failed or self._expects_index_error or self.has_text:
            raise Untraceable
        if len(self.graph.nodes) > MOST_NODES or (self._isolator and self._isolator.has_refused):
            raise Untraceable
        # A path may be one that no number takes, and so need not end in a value.
        return Symbol(self, 0).index_of(np.nan if result is None else result)

    def _call(self) -> Any:
        if not callable(self._original):
            return self._original
        # What one path leaves in a cache must not reach the next.
        if self._isolator is None or self._isolator.may_keep_state:
            self._isolator = SymbolicIsolator(self)
        return self._isolator(self._original)(**self._arguments)

    def _is_polynomial(self, top: int) -> bool:
        graph = self.graph
        varying = (graph.nodes[k] for k in graph.below([top]) if graph.variables[k])
        return all(node.name in _POLYNOMIAL for node in varying)


def _would_fail_on_numbers(error: BaseException) -> bool:
    """False if the error may only mean that some code does not accept a symbol."""
    module = str(_innermost(error).tb_frame.f_globals.get("__name__"))
    is_from_library = module.partition(".")[0] in LIBRARIES
    return not is_from_library and not isinstance(error, (TypeError, AttributeError))


def _is_deliberate(error: BaseException) -> bool:
    """Whether it came from `raise`, `assert` or `sys.exit`."""
    entry = _innermost(error)
    instruction = dis.opname[entry.tb_frame.f_code.co_code[entry.tb_lasti]]
    return isinstance(error, SystemExit) or instruction == "RAISE_VARARGS"


def _innermost(error: BaseException) -> Any:
    entry: Any = error.__traceback__
    while entry.tb_next:
        entry = entry.tb_next
    return entry
