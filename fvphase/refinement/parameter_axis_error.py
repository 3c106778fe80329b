"""The error of the sums over a parameter axis, which finer moving axes do not lower."""

from fvphase.refinement.grids import PARTS
from fvphase.refinement.richardson import error_of_coarser
from fvphase.refinement.scales import FLOWS

# On coarse grids, the change that finer cells on the axis make can be the noise of other errors.
# So it is measured again on each grid, until it is within AGREEMENT of the one before, or under
# NEGLIGIBLE_FRACTION of the request. Each measurement costs PARTS runs.
AGREEMENT = 0.2
NEGLIGIBLE_FRACTION = 0.1


def midpoint_error(change: float) -> float:
    """Of a sum that changes so much with `PARTS` times the cells. The midpoint rule has order 2."""
    return error_of_coarser(change, PARTS, order=2)


class ParameterAxisError:
    """What a search for an accuracy knows of the error that one parameter axis causes."""

    def __init__(self, axis: str, names: tuple[str, ...], accuracy: float) -> None:
        self.axis = axis
        self.is_known = False
        # The flows follow the total, which is the easier to understand in a warning.
        follows_total = FLOWS if "total" in names else ()
        self._names = [name for name in names if name not in follows_total]
        self._accuracy = accuracy
        self._worst_name = ""
        self._change = 0.0

    @property
    def error(self) -> float:
        return midpoint_error(self._change)

    def add(self, changes: dict[str, float]) -> None:
        """Take the change of each variable in a run with the axis subdivided."""
        previous = self._change
        self._worst_name = max(self._names, key=changes.__getitem__)
        self._change = changes[self._worst_name]
        agrees = abs(self._change - previous) < AGREEMENT * self._change
        self.is_known = agrees or self._change < NEGLIGIBLE_FRACTION * self._accuracy

    def warning(self) -> str:
        return (
            f"accuracy={self._accuracy:g} holds for the cells that the parameter axis "
            f"{self.axis!r} has, but {self._worst_name} changes by {self._change:.2g} with {PARTS} "
            f"times as many, and estimated_error includes that. Use more cells along {self.axis!r}."
        )
