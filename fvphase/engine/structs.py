"""Records that Python fills in and compiled code reads and writes in place.

A record reaches a kernel as one pointer, however many arrays it holds. That keeps calls cheap
and compilation short. Each field takes three words: a number, or an address and a shape.
"""

from typing import Annotated, Any, ClassVar, TypeAlias, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.np.arrayobj import populate_array

Floats: TypeAlias = Annotated[np.ndarray, types.float64[::1]]
Ints: TypeAlias = Annotated[np.ndarray, types.int64[::1]]
Table: TypeAlias = Annotated[np.ndarray, types.float64[:, ::1]]

WORDS = 3
WORD = ir.IntType(64)
# By record name, then by field name: the field's first word, its numba type, and any fixed width.
LAYOUTS: dict[str, dict[str, tuple[int, Any, int | None]]] = {}


class StructType(types.Type):
    """A pointer to a Struct, as numba sees it."""


class Struct:
    """Subclasses declare fields: int, float, Floats, Ints, Table, a Struct or a list of them.

    Fields start as zero or empty. An array is shared with compiled code, not copied.
    """

    numba_type: ClassVar[StructType]
    address: int
    _words: np.ndarray
    _floats: np.ndarray

    def __init_subclass__(cls) -> None:
        cls.numba_type = StructType(cls.__name__)
        LAYOUTS[cls.__name__] = {
            name: (WORDS * k, _numba_type(annotation), _fixed_width(annotation))
            for k, (name, annotation) in enumerate(cls.__annotations__.items())
        }

    def __init__(self, **fields: Any) -> None:
        words = np.zeros(WORDS * len(LAYOUTS[type(self).__name__]), np.int64)
        self.__dict__.update(_words=words, _floats=words.view(float), address=words.ctypes.data)
        self.fill(**fields)

    def fill(self, **fields: Any) -> None:
        for name, value in fields.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind, _ = LAYOUTS[type(self).__name__][name]
        if kind is types.int64:
            self._words[word] = value
        elif kind is types.float64:
            self._floats[word] = value
        elif isinstance(value, Struct):
            self.__dict__[name] = value
            self._words[word] = value.address
        else:
            self.__dict__[name] = value
            if isinstance(value, list):
                value = np.array([item.address for item in value], np.int64)
                self.__dict__[f"_{name}_addresses"] = value
            elif not value.flags.c_contiguous or value.dtype.char not in _codes(kind):
                raise TypeError(f"{name} must be a contiguous array of type {kind}")
            self._words[word : word + 1 + value.ndim] = (value.ctypes.data, *value.shape)

    def __getattr__(self, name: str) -> Any:
        word, kind, _ = LAYOUTS[type(self).__name__].get(name, (0, None, None))
        if kind is not types.int64 and kind is not types.float64:
            raise AttributeError(name)
        return (self._words if kind is types.int64 else self._floats).item(word)


def _codes(kind: Any) -> str:
    return "d" if kind.dtype is types.float64 else "lq"


def _fixed_width(annotation: Any) -> int | None:
    """A Table's annotation may end with the length of its rows."""
    return next(iter(get_args(annotation)[2:]), None)


def _numba_type(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    if get_origin(annotation) is list:
        item = get_args(annotation)[0]
        return types.Array(StructType(getattr(item, "__name__", item)), 1, "C")
    return {int: types.int64, float: types.float64}.get(annotation) or annotation.numba_type


extending.register_model(StructType)(extending.models.OpaqueModel)


@extending.infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:  # type: ignore[override]
        return LAYOUTS[struct.name][name][1]


def _pointer(builder: Any, struct: Any, word: int, pointee: Any = WORD) -> Any:
    words = builder.bitcast(struct, WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [WORD(word)]), pointee.as_pointer())


@extending.lower_getattr_generic(StructType)
def _read_field(context: Any, builder: Any, struct_type: Any, struct: Any, name: str) -> Any:
    word, kind, width = LAYOUTS[struct_type.name][name]
    if not isinstance(kind, types.Array):
        return builder.load(_pointer(builder, struct, word, context.get_value_type(kind)))
    array = context.make_array(kind)(context, builder)
    shape = [builder.load(_pointer(builder, struct, word + 1 + k)) for k in range(kind.ndim)]
    if width:
        shape[-1] = WORD(width)
    strides = [builder.mul(size, WORD(8)) for size in (*shape[1:], WORD(1))]
    data = builder.load(_pointer(builder, struct, word, array.data.type))
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=WORD(8), meminfo=None)
    return array._getvalue()


@extending.lower_setattr_generic(StructType)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    word, kind, _ = LAYOUTS[signature.args[0].name][name]
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    parts = [value]
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        parts = [array.data, *cgutils.unpack_tuple(builder, array.shape)]
    for k, part in enumerate(parts):
        builder.store(part, _pointer(builder, arguments[0], word + k, part.type))
