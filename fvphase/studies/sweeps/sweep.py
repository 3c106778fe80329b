"""One problem solved for every combination of parameter values."""

import itertools
import math
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fvphase.errors import ModelError, warn
from fvphase.problem import checks
from fvphase.problem.memory import require_memory
from fvphase.problem.problem import Problem
from fvphase.results.dataset import ESTIMATED_ERROR, PARAMETER_PREFIX, REFINEMENT
from fvphase.results.disk import check_writable
from fvphase.results.fingerprint import FINGERPRINT
from fvphase.run.options import checked_options
from fvphase.run.watching import BAR_DELAY, shows_progress
from fvphase.studies.sweeps import dispatch
from fvphase.studies.sweeps.member import Member, Outcome
from fvphase.studies.sweeps.store import InMemory, OnDisk, empty_layout

BYTES_TO_TRACK_A_MEMBER = 2000  # an allowance for its parameter values, Dask task and status


def sweep(
    problem: Problem,
    parameters: Mapping[str, ArrayLike],
    *,
    client: Any = None,
    **solve_options: Any,
) -> xr.Dataset:
    """Solve for every combination of some parameters' values. It needs Dask.

    The result has a dimension for each parameter, and each member's `status` ("done", "stopped",
    "failed", or "pending" in an interrupted file), `message` and `steps`. A member that fails is
    NaN.

    Args:
        problem: What to vary.
        parameters: By name, a list of values.
        client: A `distributed.Client`. By default the members run on this machine's cores.
        **solve_options: Those of `solve`, except `comm`. With `until`, a member is NaN after its
            end, and `t_at_end`, `u_at_end` and so on hold that moment. With `out`, members are
            written as they finish. With `accuracy`, each has its `estimated_error` and
            `refinement`, and fails if it cannot meet it.

    Examples:
        >>> model = fv.Model(source=lambda u, death: -death * u, parameters={"death": 0.1})
        >>> problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 5)), initial=100, times=[0, 1])
        >>> fv.sweep(problem, {"death": [0, 1]}).total.sel(t=1).values.round(1)
        array([100. ,  36.8])
    """
    checks.instance(problem, Problem, "The problem")
    swept = _checked_values(problem, parameters)
    if solve_options.get("comm") is not None:
        raise ModelError("A sweep runs on Dask, so it takes no comm. Give a client instead.")
    options = checked_options(problem, **solve_options)
    cores = dispatch.cores()
    if client is not None:
        dispatch.check_client(client)
    count = math.prod(map(len, swept.values()))
    require_memory(
        count * BYTES_TO_TRACK_A_MEMBER, f"A sweep of {count:,} members", "Sweep fewer values."
    )
    layout = empty_layout(problem, swept, options)
    if options.out is None:
        require_memory(
            layout.nbytes,
            f"The result of {count:,} members",
            f"Write it to a file with out=, or leave {options.keep[0]!r} out with keep=.",
        )
    threads = options.threads or (max(cores // count, 1) if client is None else 1)
    own = {"keep": options.keep, "out": None, "threads": threads, "progress": False}
    member = Member(problem, {**solve_options, **own, "scheme": options.scheme})
    points = [dict(zip(swept, each, strict=True)) for each in itertools.product(*swept.values())]
    path = None if options.out is None else check_writable(options.out)
    with closing(_Collector(layout, points, path, options.progress)) as collector:
        if client is None:
            dispatch.run_on_threads(member, points, collector.add, max(cores // threads, 1))
        else:
            dispatch.run_on_cluster(member, points, collector.add, client, layout.nbytes // count)
        store = collector.finish()
    collector.warn()
    return store.result()


def _checked_values(problem: Problem, parameters: Any) -> dict[str, np.ndarray]:
    swept = {}
    for name, given in checks.named(parameters, "parameters", "parameter").items():
        if name not in problem.model.parameters:
            problem.replace(parameters={name: 0})  # refuses an unknown name
        values = np.atleast_1d(checks.real_array(given, f"The list of values of {name!r}"))
        if values.ndim > 1 or not values.size or np.unique(values).size < values.size:
            raise ModelError(
                f"The values of {name!r} are {checks.brief(given)}. "
                "Give a flat list of at least one number, without repeats."
            )
        swept[name] = values
    if not swept:
        raise ModelError("There is nothing to sweep. Give parameters={'name': [values]}.")
    return swept


class _Collector:
    """Stores each outcome as it arrives, and remembers what to warn of."""

    def __init__(
        self, layout: xr.Dataset, points: dispatch.Points, path: Path | None, progress: Any
    ) -> None:
        from tqdm import tqdm

        self._layout = layout
        self._points = points
        self._path = path
        self._store: InMemory | OnDisk | None = None
        self._failed: dict[int, Outcome] = {}
        self._warned: dict[type[Warning], dict[int, list[str]]] = {}
        self._bar = tqdm(
            total=len(points),
            unit="run",
            disable=not shows_progress(progress),
            delay=BAR_DELAY if progress is None else 0,
        )

    def add(self, member: int, outcome: Outcome) -> None:
        for category, text in outcome.warnings:
            self._warned.setdefault(category, {}).setdefault(member, []).append(text)
        # The store opens with the first success, so a wrong model leaves an older file alone.
        if self._store is None and outcome.status != "failed":
            self._open(outcome.attributes)
        if outcome.status == "failed":
            self._failed[member] = outcome
        if self._store is not None:
            self._write(self._store, member, outcome)
        self._bar.update()

    def finish(self) -> InMemory | OnDisk:
        if self._store is None and all(each.is_mistake for each in self._failed.values()):
            raise ModelError(f"Every member failed. {self._first_failure()}")
        return self._store or self._open({})

    def close(self) -> None:
        self._bar.close()
        if self._store is not None:
            self._store.close()

    def warn(self) -> None:
        count = len(self._points)
        for category, members in self._warned.items():
            first = min(members)
            text = f"With {self._name(first)}: {' '.join(members[first])}"
            warn(f"{len(members):,} of {count:,} members gave a warning. {text}", category)
        if self._failed:
            warn(
                f"{len(self._failed):,} of {count:,} members failed, and are NaN; see the "
                f"result's status and message. {self._first_failure()}"
            )

    def _open(self, attributes: Mapping[str, Any]) -> InMemory | OnDisk:
        varying = {"steps", FINGERPRINT, *(PARAMETER_PREFIX + name for name in self._points[0])}
        if ESTIMATED_ERROR in attributes:
            varying |= {ESTIMATED_ERROR, REFINEMENT, "rtol"}
        found = {**self._layout.attrs, **attributes}
        self._layout.attrs = {key: value for key, value in found.items() if key not in varying}
        store = InMemory(self._layout) if self._path is None else OnDisk(self._layout, self._path)
        self._store = store
        for member, outcome in self._failed.items():
            self._write(store, member, outcome)
        return store

    def _write(self, store: InMemory | OnDisk, member: int, outcome: Outcome) -> None:
        index = tuple(map(int, np.unravel_index(member, self._layout["status"].shape)))
        # The status goes last, so that a member whose writing is interrupted stays pending.
        store.add(index, {**outcome.values, "message": outcome.message, "status": outcome.status})

    def _first_failure(self) -> str:
        first = min(self._failed)
        return f"With {self._name(first)}: {self._failed[first].message}"

    def _name(self, member: int) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in self._points[member].items())
