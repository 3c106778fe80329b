"""The error of the sums over a parameter axis, which finer moving axes do not lower."""

from dataclasses import replace

import xarray as xr

from fvphase.refinement.grids import PARTS
from fvphase.refinement.measures import FLOWS
from fvphase.refinement.runs import Run, differences
from fvphase.results.dataset import variables_on_grid

MIDPOINT_SHARE = 1 - PARTS**-2.0  # of a midpoint sum's error, that finer cells remove
AGREEMENT = 0.2
NEGLIGIBLE_SHARE = 0.1  # of the request


class ParameterSums:
    """What is known of one parameter axis, from runs with `PARTS` times its cells."""

    def __init__(self, axis: str, names: tuple[str, ...], accuracy: float) -> None:
        self.axis, self._names, self._accuracy = axis, names, accuracy
        self._worst, self._change = "", 0.0
        self.is_settled = False

    @property
    def error(self) -> float:
        return self._change / MIDPOINT_SHARE

    def changes(self, run: Run, finer: xr.Dataset) -> dict[str, float]:
        """Of each variable. Those on the grid are compared at the centres that both runs have."""
        middles = slice(PARTS // 2, None, PARTS)
        on_grid = variables_on_grid(finer)
        shared = finer.isel({self.axis: middles}) if on_grid else finer
        return differences(replace(run, result=shared), run, run.problem.grid)

    def add(self, changes: dict[str, float]) -> None:
        # The ledger follows the count, whose change is the easier to understand.
        names = [name for name in self._names if name not in FLOWS] or self._names
        self._worst = max(names, key=changes.__getitem__)
        before, self._change = self._change, changes[self._worst]
        # A change that is only the noise of coarse cells or long steps differs from run to run.
        is_steady = abs(self._change - before) < AGREEMENT * self._change
        self.is_settled = is_steady or self._change < NEGLIGIBLE_SHARE * self._accuracy

    def warning(self) -> str:
        return (
            f"accuracy={self._accuracy:g} holds for the cells that the parameter axis "
            f"{self.axis!r} has, but {self._worst} changes by {self._change:.2g} with {PARTS} "
            f"times as many, and estimated_error includes that. Use more cells along {self.axis!r}."
        )
