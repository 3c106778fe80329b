"""Runs a job on another thread, so that this one is free for Ctrl-C and the progress bar."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

POLL_INTERVAL = 0.1  # seconds
BAR_DELAY = 2.0  # seconds before a bar appears unasked, so that short runs show none


def watch(job: Callable[[], None], interrupt: Callable[[], None], poll: Callable[[], None]) -> None:
    """Do `job`, calling `poll` now and then. If that raises, interrupt the job and wait."""
    # Not threading.Event: that is written in Python, and Ctrl-C in its `wait` can break its lock.
    outcome: SimpleQueue[list[BaseException]] = SimpleQueue()

    def work() -> None:
        try:
            job()
        except BaseException as error:
            outcome.put([error])
        else:
            outcome.put([])

    thread = threading.Thread(target=work, name="fvphase", daemon=True)
    errors = None
    try:
        thread.start()
        while errors is None:
            with suppress(Empty):
                errors = outcome.get(timeout=POLL_INTERVAL)
            if errors is None:
                poll()
    except BaseException:
        interrupt()
        if thread.ident is not None:
            thread.join()
        raise
    thread.join()  # until it ends, it keeps the job's arrays in memory
    if errors:
        raise errors.pop()


class ProgressBar:
    def __init__(self, wanted: bool | None, start: float, end: float) -> None:
        self._start, self._end = start, end
        self._began = time.monotonic()
        self._delay = BAR_DELAY if wanted is None else 0.0
        self._is_wanted = shows_progress(wanted)
        self._bar: Any = None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def show(self, t: float) -> None:
        if not self._is_wanted or self.seconds < self._delay:
            return
        done = 1.0 if t >= self._end else max((t - self._start) / (self._end - self._start), 0.0)
        if self._bar is None:
            from tqdm import tqdm

            style = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
            self._bar = tqdm(total=1.0, initial=done, bar_format=style, leave=not self._delay)
        self._bar.n = done
        self._bar.set_description_str(f"t = {t:.4g}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def shows_progress(wanted: bool | None) -> bool:
    """By default, on a terminal or in a notebook."""
    is_interactive = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return is_interactive if wanted is None else wanted
