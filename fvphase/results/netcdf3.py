"""The bytes of a NetCDF-3 file with 64-bit offsets, up to its first record.

The NetCDF library does not promise the order of its writes, and a file must be valid at every
moment of a run. So files are written here, and only read by the library. The layout is that of
"File Format Specifications" in the NetCDF User's Guide.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import DataError
from fvphase.problem.names import DENSITY_DIMENSION
from fvphase.results.dataset import variables_on_grid

MAGIC = b"CDF\x02"
DOUBLE = np.dtype(">f8")
MOST_STEPS = 2**31 - 1  # the format's integers have at most 32 bits
# The format's codes for the three lists of a header, and for the types.
DIMENSIONS, VARIABLES, ATTRIBUTES = 10, 11, 12
TYPES = {"i1": 1, "S1": 2, "i2": 3, "i4": 4, "f4": 5, "f8": 6}
TOO_LARGE = 2**32 - 1  # stands for the size of a last variable of over 4 GiB


def record_names(layout: xr.Dataset) -> list[str]:
    """The variables of one record, in order. Only the last may exceed 4 GiB."""
    on_grid = variables_on_grid(layout)
    return ["t", *(str(name) for name in layout.data_vars if name not in on_grid), *on_grid]


def preamble(layout: xr.Dataset) -> bytes:
    """The header and the coordinates of a result that has no records yet."""
    for name in record_names(layout)[:-1]:
        if (size := DOUBLE.itemsize * math.prod(layout[name].shape[1:])) > TOO_LARGE:
            raise DataError(
                f"One output of {name!r} takes {size / 2**30:.1f} GiB, but only one variable of a "
                "file may take over 4 GiB. Use fewer cells, or keep= just one density."
            )
    variables, attributes = xr.conventions.encode_dataset_coordinates(layout)
    if DENSITY_DIMENSION in variables and variables[DENSITY_DIMENSION].dtype == object:
        variables[DENSITY_DIMENSION] = _as_characters(layout)
    fixed = [name for name, variable in variables.items() if "t" not in variable.dims]
    ordered = {name: variables[name] for name in [*fixed, *record_names(layout)]}
    sizes = dict(layout.sizes)
    for name in fixed:
        sizes.update(variables[name].sizes)
    # `steps` comes first, so that `counts_prefix` is short.
    attributes = {"steps": 0} | {name: attributes[name] for name in attributes if name != "steps"}
    start = len(header(sizes, attributes, ordered))
    data = (variables[name].values for name in fixed)
    big_endian = (values.astype(values.dtype.newbyteorder(">")).tobytes() for values in data)
    return b"".join([header(sizes, attributes, ordered, start), *big_endian])


def _as_characters(layout: xr.Dataset) -> xr.Variable:
    """The densities' names. The format has no strings, so each is a row of bytes."""
    names = [name.encode() for name in layout[DENSITY_DIMENSION].values]
    length = 8 * math.ceil(max(map(len, names)) / 8)  # so that nothing after it needs padding
    dimension = "characters"
    while dimension in layout.variables:
        dimension += "_"
    rows = np.array(names, f"S{length}").view("S1").reshape(-1, length)
    return xr.Variable((DENSITY_DIMENSION, dimension), rows, {"_Encoding": "utf-8"})


def counts_prefix(preamble: bytes, records: int, steps: int) -> bytes:
    """The file's first bytes, which hold both the number of records and the attribute `steps`.

    One write then updates both.
    """
    attribute = _attribute("steps", 0)
    value_offset = preamble.index(attribute) + len(attribute) - 4
    start = MAGIC + _integer(records)
    return start + preamble[len(start) : value_offset] + _integer(min(steps, MOST_STEPS))


def header(
    sizes: Mapping[Any, int],
    attributes: Mapping[Any, Any],
    variables: Mapping[Any, xr.Variable],
    start: int = 0,
) -> bytes:
    """A header for variables that follow one another from the offset `start`."""
    dimensions = list(sizes)
    entries = []
    for name, variable in variables.items():
        counts = [sizes[each] for each in variable.dims if each != "t"]
        size = variable.dtype.itemsize * int(np.prod(counts))
        entries.append(
            _text(name)
            + _integer(variable.ndim)
            + b"".join(_integer(dimensions.index(each)) for each in variable.dims)
            + _attributes(variable.attrs)
            + struct.pack(">IIQ", TYPES[variable.dtype.str[1:]], min(size, TOO_LARGE), start)
        )
        start += size
    lengths = [_text(name) + _integer(0 if name == "t" else sizes[name]) for name in dimensions]
    lists = _list(DIMENSIONS, lengths), _attributes(attributes), _list(VARIABLES, entries)
    return b"".join([MAGIC, _integer(0), *lists])


def _attributes(attributes: Mapping[Any, Any]) -> bytes:
    return _list(ATTRIBUTES, [_attribute(name, value) for name, value in attributes.items()])


def _attribute(name: str, value: Any) -> bytes:
    if isinstance(value, str | bytes):
        return _text(name) + _integer(TYPES["S1"]) + _text(value)
    array = np.asarray(value)
    kind = array.dtype.str[1:] if array.dtype.str[1:] in TYPES else "i4"
    data = _padded(array.astype(">" + kind).tobytes())
    return _text(name) + _integer(TYPES[kind]) + _integer(array.size) + data


def _list(tag: int, entries: Sequence[bytes]) -> bytes:
    return _integer(tag if entries else 0) + _integer(len(entries)) + b"".join(entries)


def _text(text: str | bytes) -> bytes:
    data = text.encode() if isinstance(text, str) else text
    return _integer(len(data)) + _padded(data)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _integer(value: int) -> bytes:
    return struct.pack(">I", value)
