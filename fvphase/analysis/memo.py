"""Answers that are kept, so that asking again costs nothing."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """The latest answer to each question, with the inputs for which it holds.

    Threads may share one. Two of them may then work out the same answer, which does no harm.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._entries: dict[Hashable, tuple[Any, Any]] = {}
        self._lock = threading.Lock()

    def get(
        self,
        question: Hashable,
        inputs: Any,
        compute: Callable[[], T],
        still_holds: Callable[[T], bool] = lambda _: True,
    ) -> T:
        """The kept answer if its inputs equal these and it still holds, or else a new one."""
        entry = self._entries.get(question)
        if entry is not None and entry[0] == inputs and still_holds(entry[1]):
            return entry[1]
        answer = compute()
        with self._lock:
            if entry is None and len(self._entries) >= self._capacity:
                del self._entries[next(iter(self._entries))]
            self._entries[question] = inputs, answer
        return answer
