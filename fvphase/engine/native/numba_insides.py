"""The engine's only uses of numba's internals: the types of records, and two shortcuts.

Records use numba's low-level extension interface. The shortcuts override private methods, and
together they halve the first compile. `kernel_maker` tries them, and does without if they fail.
"""

import warnings
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

from fvphase.engine.native.structs import BUFFER, LAYOUTS, Kind

WORD = ir.IntType(64)
# `contract` allows fused multiply-adds and, unlike full fastmath, keeps NaN and infinity.
PUBLIC_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


class RecordType(types.Type):
    """A pointer to a Struct."""


class CallType(types.Type):
    """A pointer to the two addresses of a routine and its record."""

    def __init__(self, signature: tuple[Kind, ...]) -> None:
        self.signature = signature
        super().__init__(f"call{signature}")


extending.register_model(RecordType)(extending.models.OpaqueModel)
extending.register_model(CallType)(extending.models.OpaqueModel)


@cache
def numba_type(kind: Kind) -> Any:
    """The type that a field or an argument of this kind has in compiled code."""
    if kind.name in ("record", "list"):
        record = RecordType(kind.detail)
        return record if kind.name == "record" else types.Array(record, 1, "C")
    if kind.name == "call":
        return CallType(kind.detail)
    plain = {"int": types.int64, "float": types.float64, "none": types.void}
    if kind.name in plain:
        return plain[kind.name]
    dimensions = 2 if kind.name in ("table", "buffers", "rows") else 1
    return types.Array(types.int64 if kind.name == "ints" else types.float64, dimensions, "C")


@extending.infer_getattr
class _FieldTypes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:  # type: ignore[override]
        return numba_type(LAYOUTS[record.name][name][1]) if name in LAYOUTS[record.name] else None


def word_pointer(builder: Any, record: Any, word: int, pointee: Any = WORD) -> Any:
    """A pointer to one of a record's 64-bit words."""
    words = builder.bitcast(record, WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [WORD(word)], inbounds=True), pointee.as_pointer())


@extending.lower_getattr_generic(RecordType)
def _read_field(context: Any, builder: Any, record_type: Any, record: Any, name: str) -> Any:
    """Generates `record.name`. An array is made as a view, with no owner to count references to."""
    word, kind = LAYOUTS[record_type.name][name]
    field_type = numba_type(kind)
    if kind.name == "call":
        return word_pointer(builder, record, word, ir.IntType(8))
    if not isinstance(field_type, types.Array):
        return builder.load(word_pointer(builder, record, word, context.get_value_type(field_type)))
    array = cgutils.create_struct_proxy(field_type)(context, builder)
    if kind.name in ("buffer", "rows"):
        array.data = word_pointer(builder, record, word, ir.DoubleType())
        shape = [WORD(kind.detail), WORD(BUFFER)] if kind.detail else [WORD(BUFFER)]
    else:
        array.data = builder.load(word_pointer(builder, record, word, array.data.type))
        places = range(word + 1, word + 1 + field_type.ndim)
        shape = [builder.load(word_pointer(builder, record, place)) for place in places]
    if kind.name == "buffers":  # rows of a known length cannot overlap, so loops are vectorised
        shape[1] = WORD(BUFFER)
    strides = [builder.mul(size, WORD(8)) for size in (*shape[1:], WORD(1))]
    array.shape = cgutils.pack_array(builder, shape)
    array.strides = cgutils.pack_array(builder, strides)
    array.itemsize = WORD(8)
    array.nitems = builder.mul(*shape) if len(shape) == 2 else shape[0]
    return array._getvalue()


@extending.lower_setattr_generic(RecordType)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    """Generates `record.name = value`. An array is stored as its address and shape."""
    word, kind = LAYOUTS[signature.args[0].name][name]
    assert kind.name not in ("buffer", "rows", "call"), f"{name} cannot be replaced"
    field_type = numba_type(kind)
    value = context.cast(builder, arguments[1], signature.args[1], field_type)
    parts = [value]
    if isinstance(field_type, types.Array):
        array = cgutils.create_struct_proxy(field_type)(context, builder, value)
        parts = [array.data, *cgutils.unpack_tuple(builder, array.shape)]
    for k, part in enumerate(parts):
        builder.store(part, word_pointer(builder, arguments[0], word + k, part.type))


def without_reference_counts() -> dict[str, Any]:
    """The options of all the engine's code, which allocates nothing."""
    target_options = getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)
    is_known = hasattr(target_options, "_nrt")
    return PUBLIC_OPTIONS | ({"_nrt": False} if is_known else {})


@cache
def kernel_maker() -> Callable[..., Any]:
    """A replacement for `numba.njit`, which takes the shortcuts if a trial shows that they work."""
    try:
        make = _with_shortcuts()
        canary = make(lambda k: 2.0 * k)
        twice = numba.cfunc("float64()", **without_reference_counts())(
            lambda: canary(3) + canary(4)
        )
        assert twice.ctypes() == 14
    except Exception as error:
        warnings.warn(
            f"numba {numba.__version__} has changed a part that fvphase uses to compile its engine "
            f"sooner ({type(error).__name__}). The engine is right, but compiles more slowly. "
            "Upgrade fvphase, or install the numba that it asks for.",
            stacklevel=1,
        )
        return lambda function, **options: numba.njit(**PUBLIC_OPTIONS | options)(function)
    return make


def _with_shortcuts() -> Callable[..., Any]:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class LinkOnly(JITCodeLibrary):
        """A kernel only runs inside a routine, so it is not optimised or assembled alone."""

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            return 0

        @property
        def codegen(self) -> Any:
            return SimpleNamespace(set_env=lambda name, environment: None)

    class KernelCompiler(Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = LinkOnly(self.state.targetctx.codegen(), "kernel")
            return super().define_pipelines()

    def make(function: Any, **options: Any) -> Any:
        internal = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        options = without_reference_counts() | internal | options
        dispatcher: Any = numba.njit(pipeline_class=KernelCompiler, **options)(function)
        resolve = dispatcher.get_call_template
        # Left alone, numba compiles a kernel again for each constant that is passed to it.
        dispatcher.get_call_template = lambda given, named: resolve(
            tuple(map(types.unliteral, given)), named
        )
        return dispatcher

    return make
