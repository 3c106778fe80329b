"""What the libraries offer that is known to have no effect beyond its result and its arguments.

Anything that is not listed here is assumed to have one.
"""

import builtins
from typing import Any

import numpy as np

from fvphase.closures.packages import is_compiled_function, module_of, package_of

# Everything in these modules, and in their submodules.
_MODULES = tuple(
    f"{name}."
    for name in """
    abc array bisect cmath collections copy dataclasses datetime decimal enum fractions functools
    heapq itertools math numbers operator re statistics string textwrap types typing zoneinfo
    _abc _bisect _collections _functools _heapq _operator _struct posixpath ntpath genericpath
    numpy.dtypes numpy.fft numpy.linalg numpy.ma numpy.polynomial numpy.lib.scimath
    scipy.constants scipy.fft scipy.integrate scipy.interpolate scipy.linalg scipy.ndimage
    scipy.optimize scipy.signal scipy.sparse scipy.spatial scipy.special scipy.stats
    """.split()  # noqa: SIM905
)
# Functions and classes by name, in packages that also hold others. Instances go by their class.
_NAMES = {
    "numpy": """
        array asarray asanyarray ascontiguousarray asfarray asarray_chkfinite arange zeros ones
        empty full eye identity tri indices fromiter fromfunction frompyfunc vectorize isscalar
        iterable issubdtype broadcast broadcast_shapes ndindex ndenumerate errstate finfo iinfo
        ndarray matrix recarray poly1d dtype hanning hamming blackman trapz RClass CClass
        Generator RandomState default_rng
    """,
    "pandas": "to_datetime to_timedelta to_numeric isna notna date_range concat cut",
    "xarray": "concat where dot",
    "calendar": "isleap monthrange weekday timegm",
    "contextlib": "suppress nullcontext contextmanager helper",
    "json": "loads dumps",
    "random": "Random",
}
_PURE_NAMES = {package: frozenset(names.split()) for package, names in _NAMES.items()}
# These only look at the world, so they may be called on the original object.
_QUERY_NAMES = """
    Mapping.get Mapping.keys Mapping.values Mapping.items getenv getcwd
    RawConfigParser.get RawConfigParser.getint RawConfigParser.getfloat RawConfigParser.getboolean
    SectionProxy.get getLogger Logger.isEnabledFor Logger.getEffectiveLevel
    Path Path.exists Path.is_file Path.is_dir time perf_counter monotonic process_time
"""
_QUERIES = frozenset(_QUERY_NAMES.split())
_BUILTIN_FUNCTIONS = """
    abs all any ascii bin callable chr compile delattr dir divmod eval exec format getattr globals
    hasattr hash hex id isinstance issubclass iter len locals max min next oct ord pow repr round
    setattr sorted sum vars __build_class__ Ellipsis NotImplemented __debug__
"""
# `eval` and `exec` are safe because the code that they run inherits these builtins.
BUILTINS = {
    name: value
    for name, value in vars(builtins).items()
    if name in _BUILTIN_FUNCTIONS.split() or (isinstance(value, type) and name[0] != "_")
}
# Tables and arrays are data, but some of their methods write, print or draw.
TABLE_PACKAGES = ("pandas", "xarray")
_TABLE_MODULES = (
    "pandas.core.",
    "pandas._libs.",
    "pandas.arrays.",
    "pandas.tseries.",
    "xarray.core.",
)
ARRAY_OUTPUTS = frozenset({"tofile", "dump"})
_DISPLAYS = frozenset({"plot", "hist", "boxplot", "info", "style"})
_CONVERSION_NAMES = """
    numpy list dict frame series index pandas dataframe dataset dataarray array records period
    timestamp pydatetime pytimedelta datetime64 timedelta64 julian_date
"""
_CONVERSIONS = frozenset(f"to_{name}" for name in _CONVERSION_NAMES.split())


def is_pure(value: Any) -> bool:
    """Whether a library's function or class is, or the methods of its object on a copy are."""
    if not _is_definition(value):
        value = type(value)
    module, name = f"{module_of(value)}.", value.__name__
    package = package_of(value)
    if package == "builtins":
        return BUILTINS.get(name) is value
    if module.startswith(_MODULES) or name in _PURE_NAMES.get(package, ()):
        return not name.startswith("save")
    if isinstance(value, type):
        is_table = module in ("pandas.", "xarray.") or module.startswith(_TABLE_MODULES)
        is_file = name.startswith(("Excel", "HDF"))
        return (is_table and not is_file) or issubclass(value, (np.generic, BaseException))
    # Of the functions that NumPy dispatches on arrays, only `save` and its like have an effect.
    return type(value) is type(np.where) and not name.startswith("save")


def is_query(function: Any) -> bool:
    return getattr(function, "__qualname__", None) in _QUERIES


def is_output_method(owner: Any, name: str) -> bool:
    """Whether this method of an object that `is_pure` accepts may write, print or draw."""
    if package_of(owner) not in TABLE_PACKAGES:
        return name in ARRAY_OUTPUTS
    is_column = not hasattr(owner if isinstance(owner, type) else type(owner), name)
    is_writer = name.startswith("to_") and name not in _CONVERSIONS
    return (is_writer or name in _DISPLAYS) and not is_column


def _is_definition(value: Any) -> bool:
    return isinstance(value, (type, type(is_pure))) or is_compiled_function(value)
