"""Keeps a term's cache valid when a `Solver` runs the same engine with other parameter values."""

from fvphase.engine.mesh.cache import TileCache
from fvphase.planning.planner import Planner
from fvphase.problem.functions import UserFunction


def clear_between_runs(cache: TileCache, function: UserFunction | None, planner: Planner) -> None:
    """Clear it whenever this function's parameters change; with None, before every run.

    `Builder.cache` sees to the cached function itself. This is for any other that its entries use.
    """
    if cache.has("entries"):
        stamps = cache.groups
        planner.keep_table(function, lambda: stamps.fill(0))
