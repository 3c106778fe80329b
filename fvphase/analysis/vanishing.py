"""Whether a function is 0 wherever some of its arguments are."""

from collections.abc import Collection

import numpy as np

from fvphase.analysis.intervals import enclose
from fvphase.analysis.survey import Survey
from fvphase.problem.functions import UserFunction
from fvphase.problem.problem import Problem


def vanishes_without(problem: Problem, function: UserFunction, names: Collection[str]) -> bool:
    """True only if that is sure."""
    with np.errstate(all="ignore"):
        survey = Survey(problem, function, "u")
        graph, zero = survey.graph, np.float64(0)
        if graph.root is None or survey.opaque_nodes:
            return False
        order = graph.below([graph.root])

        def is_zero() -> bool:
            lower, upper = enclose(graph, order, survey.ranges | dict.fromkeys(names, (zero, zero)))
            return bool(lower == 0 == upper)

        return survey.remembered(("vanishes", *sorted(names)), is_zero)
