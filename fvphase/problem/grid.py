"""Axes, and the grid that is their product."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.memory import require_memory

# At most, while an axis is built: two copies of its edges, and two masks that check them.
BYTES_PER_EDGE = 18


class Axis(checks.Immutable):
    """Equal cells from `lower` to `upper`. See also `geometric` and `from_edges`.

    It has the attributes `cells`, `edges`, `centers` (the midpoints) and `widths`.

    Args:
        lower: The lower end.
        upper: The upper end.
        cells: The number of cells.
        units: For pictures and files. Nothing is converted.
        long_name: The axis's label in pictures and files.

    Examples:
        >>> fv.Axis(0, 1, 4, units="cm").centers
        array([0.125, 0.375, 0.625, 0.875])
    """

    edges: np.ndarray
    units: str | None
    long_name: str | None
    _spacing: str

    @checks.suggests_keywords
    def __init__(
        self,
        lower: float,
        upper: float,
        cells: int,
        *,
        units: str | None = None,
        long_name: str | None = None,
    ) -> None:
        lower, upper, cells = _checked_range(lower, upper, cells)
        self._build(np.linspace(lower, upper, cells + 1), "uniform", units, long_name)

    @classmethod
    @checks.suggests_keywords
    def geometric(
        cls,
        lower: float,
        upper: float,
        cells: int,
        *,
        units: str | None = None,
        long_name: str | None = None,
    ) -> Self:
        """Cells whose edges grow by a constant factor, for sizes over many decades.

        Args:
            lower: The lower end, above 0.
            upper: The upper end.
            cells: The number of cells.
            units: As in `Axis`.
            long_name: As in `Axis`.

        Examples:
            >>> fv.Axis.geometric(1, 100, 2).edges
            array([  1.,  10., 100.])
        """
        lower, upper, cells = _checked_range(lower, upper, cells)
        if lower <= 0:
            raise ModelError(
                f"The lower end of a geometric axis is {lower:g}. Give a positive number, "
                "or use Axis or Axis.from_edges."
            )
        edges = np.geomspace(lower, upper, cells + 1)
        return cls.__new__(cls)._build(edges, "geometric", units, long_name)

    @classmethod
    @checks.suggests_keywords
    def from_edges(
        cls, edges: ArrayLike, *, units: str | None = None, long_name: str | None = None
    ) -> Self:
        """Cells of any widths.

        Args:
            edges: Increasing numbers, one more than there are cells.
            units: As in `Axis`.
            long_name: As in `Axis`.

        Examples:
            >>> fv.Axis.from_edges([0, 1, 5, 15]).widths
            array([ 1.,  4., 10.])
        """
        return cls.__new__(cls)._build(edges, "edges", units, long_name)

    def _build(self, edges: ArrayLike, spacing: str, units: Any, long_name: Any) -> Self:
        for what, text in (("units", units), ("long_name", long_name)):
            if not isinstance(text, str | None):
                raise ModelError(f"The axis's {what} is {checks.brief(text)}. Give a string.")
        edges = checks.increasing(edges, "The axis's list of edges")
        self._set(edges=edges, units=units, long_name=long_name, _spacing=spacing)
        return self

    @property
    def cells(self) -> int:
        return self.edges.size - 1

    @cached_property
    def centers(self) -> np.ndarray:
        return _read_only(0.5 * (self.edges[:-1] + self.edges[1:]))

    @cached_property
    def widths(self) -> np.ndarray:
        return _read_only(np.diff(self.edges))

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached arrays, so that a pickle does not depend on what has been read."""
        return {key: value for key, value in vars(self).items() if key not in ("centers", "widths")}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Axis)
            and (self.units, self.long_name) == (other.units, other.long_name)
            and np.array_equal(self.edges, other.edges)
        )

    def __hash__(self) -> int:
        return hash((self.edges[0], self.edges[-1], self.cells))

    def __repr__(self) -> str:
        lower, upper = self.edges[0], self.edges[-1]
        labels = {"units": self.units, "long_name": self.long_name}
        rest = "".join(f", {key}={text!r}" for key, text in labels.items() if text is not None)
        if self._spacing == "edges":
            return f"Axis.from_edges(<{self.cells} cells from {lower:.12g} to {upper:.12g}>{rest})"
        maker = "Axis" if self._spacing == "uniform" else "Axis.geometric"
        return f"{maker}({lower:.12g}, {upper:.12g}, {self.cells}{rest})"


class Grid(checks.Immutable, Mapping[str, Axis]):
    """Named axes, in the order of the result's dimensions. It reads like a dict.

    An axis along which the model moves nothing is a parameter axis: each individual keeps its
    value there.

    Args:
        **axes: Each `Axis`, under the name by which functions take it.

    Examples:
        >>> grid = fv.Grid(size=fv.Axis(0, 10, 200), vigour=fv.Axis(1, 2, 5))
        >>> grid.shape, grid["size"].cells
        ((200, 5), 200)
    """

    _axes: dict[str, Axis]

    def __init__(self, /, **axes: Axis) -> None:
        if not axes:
            raise ModelError("The grid has no axes. Give at least one: Grid(n=Axis(0, 1, 100)).")
        for name, axis in axes.items():
            checks.check_name(name, "axis")
            checks.instance(axis, Axis, f"The axis {name!r}")
        self._set(_axes=axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple([axis.cells for axis in self._axes.values()])

    def __getitem__(self, name: str) -> Axis:
        if name not in self._axes:
            raise _NoSuchAxis(f"The grid has no axis {name!r}. {suggest(name, self)}")
        return self._axes[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._axes)

    def __len__(self) -> int:
        return len(self._axes)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return f"Grid({', '.join(f'{name}={axis!r}' for name, axis in self.items())})"


class _NoSuchAxis(ModelError, KeyError):
    """It is also a KeyError, since a Grid is a Mapping."""

    __str__ = ModelError.__str__


def with_cells(axis: Axis, cells: int) -> Axis:
    """The same range and the same stretching, in another number of cells."""
    labels = {"units": axis.units, "long_name": axis.long_name}
    lower, upper, cells = _checked_range(axis.edges[0], axis.edges[-1], cells)
    if axis._spacing == "uniform":
        return Axis(lower, upper, cells, **labels)
    if axis._spacing == "geometric":
        return Axis.geometric(lower, upper, cells, **labels)
    from scipy.interpolate import PchipInterpolator

    # A smooth, monotone map keeps the stretching smooth, which the schemes' order needs.
    position = PchipInterpolator(np.arange(axis.cells + 1), axis.edges)
    inner = position(np.arange(1, cells) * axis.cells / cells)
    return Axis.from_edges([lower, *inner, upper], **labels)


def _checked_range(lower: Any, upper: Any, cells: Any) -> tuple[float, float, int]:
    lower = checks.finite_number(lower, "The axis's lower end")
    upper = checks.finite_number(upper, "The axis's upper end")
    cells = checks.positive_integer(cells, "The axis's number of cells")
    if not 0 < upper - lower < math.inf:
        raise ModelError(f"The axis runs from {lower:g} to {upper:g}. Give lower < upper.")
    require_memory(BYTES_PER_EDGE * cells, f"An axis of {cells:,} cells", "Use fewer cells.")
    return lower, upper, cells


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
