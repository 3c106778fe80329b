"""Records that Python fills in, and compiled code reads and writes in place.

A record reaches a kernel as one pointer, however many arrays it holds. That keeps calls cheap and
compilation short. A kernel marks each record or array that it writes as `Out[...]`.
"""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, TypeAlias, TypeVar, get_args, get_origin

import numpy as np

T = TypeVar("T")

TILE = 1024  # cells: few enough for the buffers that work on them to stay in the L1 cache
BUFFER = TILE + 40  # a tile, its ghost cells, and an offset that keeps buffers apart in the cache
CACHE_LINE = 8  # numbers

Out: TypeAlias = Annotated[T, "written"]
# Arrays that a record points to. The rows of `Buffers` are each a buffer.
Floats: TypeAlias = Annotated[np.ndarray, "floats"]
Ints: TypeAlias = Annotated[np.ndarray, "ints"]
Table: TypeAlias = Annotated[np.ndarray, "table"]
Buffers: TypeAlias = Annotated[np.ndarray, "buffers"]
# Room inside a record, which only compiled code sees. `Annotated[Rows, 3]` is three buffers.
Buffer: TypeAlias = Annotated[np.ndarray, "buffer"]
Rows: TypeAlias = Annotated[np.ndarray, "rows"]

WORDS = {"int": 1, "float": 1, "record": 1, "floats": 2, "ints": 2, "list": 2, "call": 2}
WORDS |= {"table": 3, "buffers": 3}


class Kind(NamedTuple):
    name: str
    detail: Any = None  # a record's name, a number of rows, or a call's result and arguments


class Bound(NamedTuple):
    """A routine together with the record that is its first argument."""

    address: int
    signature: tuple[Kind, ...]
    record: "Struct"


LAYOUTS: dict[str, dict[str, tuple[int, Kind]]] = {}  # by record and field: its first word and kind


class Struct:
    """Subclasses declare fields: numbers, the arrays above, records, lists of them, or Callables.

    Fields start as zero or empty. An array is shared with compiled code, not copied. A Callable
    is given as `routine.on(record)`, and compiled code runs it with `call`.
    """

    size: ClassVar[int]
    address: int
    _layout: ClassVar[dict[str, tuple[int, Kind]]]
    _has_buffers: ClassVar[bool]
    _ints: Any
    _floats: Any

    def __init_subclass__(cls) -> None:
        assert cls.__name__ not in LAYOUTS, f"two records are named {cls.__name__}"
        cls._layout = LAYOUTS[cls.__name__] = {}
        cls.size, cls._has_buffers = 0, False
        for name, annotation in cls.__annotations__.items():
            kind = kind_of(annotation)
            if kind.name not in WORDS:
                cls.size += -cls.size % CACHE_LINE
                cls._has_buffers = True
            cls._layout[name] = cls.size, kind
            cls.size += WORDS.get(kind.name) or BUFFER * (kind.detail or 1)

    def __init__(self, memory: np.ndarray | None = None, /, **fields: Any) -> None:
        """`memory` is the array of floats to live in, for a record that is also a list of them."""
        if memory is None:
            memory = np.zeros(self.size + CACHE_LINE * self._has_buffers)
        address = memory.ctypes.data
        start = -address % 64 // 8 if self._has_buffers else 0
        floats = memory.data[start:]
        ints = floats.cast("B").cast("q")
        self.__dict__.update(_floats=floats, _ints=ints, address=address + 8 * start)
        self.fill(**fields)

    def fill(self, **fields: Any) -> None:
        for name, value in fields.items():
            self.__setattr__(name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        word, (kind, detail) = self._layout[name]
        words = self._ints
        if kind == "int":
            words[word] = int(value)
            return
        if kind == "float":
            self._floats[word] = value
            return
        if value is None:
            return
        kept = value
        if kind == "record":
            assert type(value).__name__ == detail, f"{name} takes a {detail}"
            words[word] = value.address
        elif kind == "call":
            assert value.signature == detail, f"{name} takes {detail}, not {value.signature}"
            words[word], words[word + 1] = value.address, value.record.address
            kept = None if value.record is self else value  # a cycle would delay freeing the grid
        else:
            if kind == "list":
                value = self.__dict__[f"_{name}"] = np.array([item.address for item in value], "q")
            codes = "lq" if kind in ("ints", "list") else "d"
            assert value.flags.c_contiguous and value.dtype.char in codes, f"{name} takes {kind}"
            words[word], words[word + 1] = value.ctypes.data, len(value)
            if value.ndim == 2:
                words[word + 2] = value.shape[1]
        self.__dict__[name] = kept

    def __getattr__(self, name: str) -> Any:
        word, kind = self._layout.get(name, (0, Kind("")))
        if kind.name not in ("int", "float"):
            raise AttributeError(name)
        return (self._ints if kind.name == "int" else self._floats)[word]

    def has(self, name: str) -> bool:
        """Whether Python has given this record, array or Callable."""
        return name in self.__dict__


def kind_of(annotation: Any) -> Kind:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        marks = [mark for mark in arguments[1:] if mark != "written"]
        return Kind(*marks) if marks else kind_of(arguments[0])
    if origin is list:
        return Kind("list", arguments[0].__name__)
    if origin is Callable:
        return Kind("call", tuple(map(kind_of, (arguments[1], *arguments[0]))))
    if annotation in (None, type(None)):
        return Kind("none")
    name = annotation.__name__
    return Kind(name) if annotation in (int, float) else Kind("record", name)


def aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + CACHE_LINE)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size]


def buffers(count: int) -> np.ndarray:
    return aligned(count * BUFFER).reshape(count, BUFFER)
