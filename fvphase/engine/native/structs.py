"""Records that Python fills in, and compiled code reads and writes in place.

A record reaches a kernel as one pointer, however many arrays it holds. That keeps calls cheap and
compilation short. A kernel marks each record or array that it writes as `Out[...]`.
"""

import ctypes
import struct
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, TypeAlias, TypeVar, get_args, get_origin

import numpy as np

T = TypeVar("T")

TILE = 1024  # cells: few enough for the buffers that work on them to stay in the L1 cache
BUFFER = TILE + 40  # a tile, its ghost cells, and an offset that keeps buffers apart in the cache
CACHE_LINE_BYTES = 64
CACHE_LINE = CACHE_LINE_BYTES // 8  # in numbers
_FLOAT = struct.Struct("d")

Out: TypeAlias = Annotated[T, "written"]
# Arrays that a record points to. The rows of `Buffers` are each a buffer.
Floats: TypeAlias = Annotated[np.ndarray, "floats"]
Ints: TypeAlias = Annotated[np.ndarray, "ints"]
Table: TypeAlias = Annotated[np.ndarray, "table"]
Buffers: TypeAlias = Annotated[np.ndarray, "buffers"]
# Room inside a record, which only compiled code sees. `Annotated[Rows, 3]` is three buffers.
Buffer: TypeAlias = Annotated[np.ndarray, "buffer"]
Rows: TypeAlias = Annotated[np.ndarray, "rows"]

# How many 64-bit words each kind of field takes. An array takes its address and shape, and a
# Callable the addresses of its routine and record. The kinds that are not listed hold buffers.
WORDS = {"int": 1, "float": 1, "record": 1, "floats": 2, "ints": 2, "list": 2, "call": 2}
WORDS |= {"table": 3, "buffers": 3}


class Kind(NamedTuple):
    """The type of a field or an argument, as its annotation gives it."""

    # The name is a key of WORDS, or "buffer", "rows" or "none".
    name: str
    detail: Any = None  # a record's name, a number of rows, or a call's result and arguments


class Bound(NamedTuple):
    """A routine together with the record that is its first argument."""

    address: int
    signature: tuple[Kind, ...]
    record: "Struct"
    is_owner: bool = False  # see `Routine.on`


LAYOUTS: dict[str, dict[str, tuple[int, Kind]]] = {}  # by record and field: its first word and kind


class Struct:
    """Subclasses declare fields: numbers, the arrays above, records, lists of them, or Callables.

    Fields start as zero or empty. An array is shared with compiled code, not copied. A Callable
    is given as `routine.on(record)`, and compiled code runs it with `call`.
    """

    size: ClassVar[int]  # in words
    address: int
    _layout: ClassVar[dict[str, tuple[int, str, Any]]]
    _words_type: ClassVar[Any]
    _words: Any

    def __init_subclass__(cls) -> None:
        assert cls.__name__ not in LAYOUTS, f"two records are named {cls.__name__}"
        layout = LAYOUTS[cls.__name__] = {}
        kinds = {name: kind_of(annotation) for name, annotation in cls.__annotations__.items()}
        small = {name: kind for name, kind in kinds.items() if kind.name in WORDS}
        buffered = {name: kind for name, kind in kinds.items() if kind.name not in WORDS}
        cls.size = 0
        for name, kind in small.items():
            layout[name] = cls.size, kind
            if kind.name in ("int", "float"):
                setattr(cls, name, _reader(cls.size, kind.name))
            cls.size += WORDS[kind.name]
        for name, kind in buffered.items():
            cls.size += -cls.size % CACHE_LINE  # each starts on a cache line
            layout[name] = cls.size, kind
            cls.size += BUFFER * (kind.detail or 1)
        cls._layout = {name: (word, *kind) for name, (word, kind) in layout.items()}
        room_to_align = CACHE_LINE if buffered else 0
        cls._words_type = ctypes.c_int64 * (cls.size + room_to_align)

    def __init__(self, memory: np.ndarray | None = None, /, **fields: Any) -> None:
        """A record whose fields are all floats may be given `memory`, an array to be a view of."""
        words = self._words_type() if memory is None else self._words_type.from_buffer(memory)
        address = ctypes.addressof(words)
        if len(words) > self.size:  # so that its buffers start on cache lines
            self.__dict__["_memory"] = words
            address += -address % CACHE_LINE_BYTES
            words = self._words_type.from_address(address)
        self.__dict__["_words"] = words
        self.__dict__["address"] = address
        self._fill(fields)

    def fill(self, **fields: Any) -> None:
        self._fill(fields)

    def _fill(self, fields: dict[str, Any]) -> None:
        # A run makes some seventy records, so this is much of a small run's cost.
        words, layout = self._words, self._layout
        kept = self.__dict__  # keeps alive whatever the words point to
        for name, value in fields.items():
            word, kind, detail = layout[name]
            if kind == "int":
                words[word] = value if type(value) is int else int(value)
            elif kind == "float":
                _FLOAT.pack_into(words, 8 * word, value)
            elif value is None:
                continue
            elif kind == "record":
                assert type(value).__name__ == detail, f"{name} takes a {detail}"
                words[word] = value.address
                kept[name] = value
            elif kind == "call":
                assert value.signature == detail, f"{name} takes {detail}, not {value.signature}"
                words[word] = value.address
                words[word + 1] = value.record.address
                # A reference cycle would keep the grid in memory after the run.
                kept[name] = None if value.record is self or value.is_owner else value
            elif kind == "list":
                addresses = (ctypes.c_int64 * len(value))(*[item.address for item in value])
                words[word] = ctypes.addressof(addresses)
                words[word + 1] = len(value)
                kept[name] = value
                kept[f"_{name}"] = addresses
            else:
                is_right = value.dtype.char in ("lq" if kind == "ints" else "d")
                assert is_right and value.flags.c_contiguous, f"{name} takes {kind}"
                words[word] = address_of(value)
                words[word + 1] = len(value)
                kept[name] = value
                if value.ndim == 2:
                    words[word + 2] = value.shape[1]

    def __setattr__(self, name: str, value: Any) -> None:
        self._fill({name: value})

    def has(self, name: str) -> bool:
        """Whether Python has given this record, array or Callable."""
        return name in self.__dict__


def _reader(word: int, kind: str) -> property:
    """Compiled code may have changed a number, so it is read from the record's memory."""
    if kind == "int":
        return property(lambda record: record._words[word])
    return property(lambda record: _FLOAT.unpack_from(record._words, 8 * word)[0])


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


def address_of(array: np.ndarray) -> int:
    """As `array.ctypes.data`, which takes ten times as long. This is NumPy's PyArray_DATA."""
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


def aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + CACHE_LINE)
    start = -address_of(memory) % CACHE_LINE_BYTES // 8
    return memory[start : start + size]


def buffers(count: int) -> np.ndarray:
    return aligned(count * BUFFER).reshape(count, BUFFER)
