"""What can be learnt about a user's function before a run. Start at `function.py`."""

from fvphase.analysis.breakpoints.along_axis import (
    FEWEST_CELLS,
    NO_BREAKPOINTS,
    Breakpoints,
    is_categorical,
)
from fvphase.analysis.breakpoints.curve_thresholds import CurveThreshold
from fvphase.analysis.breakpoints.kernel_weight import KernelWeight, SummedAxis
from fvphase.analysis.function import FunctionAnalysis, analysis_of, with_analyses
from fvphase.analysis.properties.near_empty import NearEmpty
from fvphase.analysis.properties.root_ends import graded_points
from fvphase.analysis.timeline import Timeline, TimeSegment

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
