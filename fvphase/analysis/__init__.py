"""What can be learnt about a user's function before a run. Start at `function.py`."""

from fvphase.analysis.cuts import FEWEST_CELLS, NO_BREAKPOINTS, Breakpoints, is_categorical
from fvphase.analysis.function import FunctionAnalysis, analysis_of, with_analyses
from fvphase.analysis.gauges import CurveThreshold
from fvphase.analysis.near_empty import NearEmpty
from fvphase.analysis.root_ends import graded_points
from fvphase.analysis.time_segments import Timeline, TimeSegment
from fvphase.analysis.weights import KernelWeight, SummedAxis

__all__ = [
    "FEWEST_CELLS",
    "NO_BREAKPOINTS",
    "Breakpoints",
    "CurveThreshold",
    "FunctionAnalysis",
    "KernelWeight",
    "NearEmpty",
    "SummedAxis",
    "TimeSegment",
    "Timeline",
    "analysis_of",
    "graded_points",
    "is_categorical",
    "with_analyses",
]
