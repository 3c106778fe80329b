"""Ignores the warnings of one thread for a while.

`warnings.catch_warnings` saves and restores the filters of the whole process, so two threads that
use it at once can leave every warning off for good. Here one filter is added and removed again,
and it matches only on the threads that asked for it.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThreadPattern(threading.local):
    """Takes the place of a filter's regular expression.

    `match` is written in C, so no other thread can change the filters while Python reads them.
    """

    is_silent = False
    match: Callable[[str], Any] = frozenset().__contains__  # false for every message


THIS_THREAD = _ThreadPattern()
_FILTER = ("ignore", THIS_THREAD, Warning, None, 0)


@contextmanager
def silenced_warnings() -> Iterator[None]:
    if THIS_THREAD.is_silent:
        yield
        return
    filters: Any = warnings.filters
    filters.insert(0, _FILTER)
    try:
        THIS_THREAD.is_silent = True
        THIS_THREAD.match = id  # true for every message
        yield
    finally:
        vars(THIS_THREAD).clear()
        with suppress(ValueError):  # another thread has reset the filters
            filters.remove(_FILTER)
