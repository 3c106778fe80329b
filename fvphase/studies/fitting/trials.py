"""Trial runs of a problem, and the derivatives of their predictions."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from fvphase.errors import SlowFunctionWarning, holding_warnings, warn
from fvphase.problem.problem import Problem
from fvphase.run.options import Options
from fvphase.runner import Runner
from fvphase.studies.fitting.observed import Observed

MOST_RESIZINGS = 16
BLIND_STEP = 1e-12  # the first try for a parameter that is zero, and so states no scale


class Trials:
    """The predictions for the observed values, as a function of the free parameters.

    Vectors hold one variable after another, each divided by the size of its data.
    """

    def __init__(
        self,
        problem: Problem,
        variables: list[Observed],
        bounds: Mapping[str, tuple[float, float]],
        options: Options,
        refinement: int,
        report: Callable[[float], None],
    ) -> None:
        self._runner = Runner(problem, options, refinement)
        self.variables, self._report = variables, report
        self.names = list(bounds)
        self.lower, self.upper = np.array(list(bounds.values())).T
        self.start = np.array([problem.model.parameters[name] for name in bounds])
        # The relative change that a difference aims for. Adaptive steps make predictions jitter by
        # about rtol: √rtol stands well clear of that, and is small enough at second order.
        self.aim = min(max(math.sqrt(options.rtol), 1e-4), 3e-2)

        measured = [each.flat(each.data.values) for each in variables]
        self.variable = np.repeat(np.arange(len(measured)), [part.size for part in measured])
        self.scales = np.array([_size(part) or 1.0 for part in measured])
        self.measured = np.concatenate(measured) / self.scales[self.variable]

        self.runs = 0
        self.earlier_runs = 0  # on a coarser grid
        self.said: set[str] = set()  # warnings that cannot wait for the final run
        self.failed_runs: list[int] = []
        self.last_error: Exception | None = None
        self.steps = np.zeros(len(bounds))  # of the latest differences
        self._latest: tuple[bytes, np.ndarray | None] = (b"", None)

    def predict(self, values: np.ndarray) -> np.ndarray | None:
        """None if the run fails."""
        if values.tobytes() != self._latest[0]:
            self._latest = values.tobytes(), self._run(values)
        return self._latest[1]

    def _run(self, values: np.ndarray) -> np.ndarray | None:
        self.runs += 1
        parameters = dict(zip(self.names, values, strict=True))
        try:
            with holding_warnings() as held:  # the final run repeats those that matter
                result = self._runner.run(parameters)
        except Exception as error:  # a user's function may raise anything at a bad parameter
            self.failed_runs.append(self.runs)
            self.last_error = error
            self._report(math.inf)
            return None
        finally:
            for warning in held:
                if isinstance(warning, SlowFunctionWarning) and str(warning) not in self.said:
                    self.said.add(str(warning))
                    warn(str(warning), SlowFunctionWarning)
        parts = [each.flat(each.predicted(result)) for each in self.variables]
        predicted = np.concatenate(parts) / self.scales[self.variable]
        self._report(_size(predicted - self.measured))
        return predicted

    def misfit(self, values: np.ndarray) -> float:
        predicted = self.predict(values)
        return math.inf if predicted is None else _size(predicted - self.measured)

    def jacobian(self, values: np.ndarray, center: np.ndarray) -> np.ndarray:
        """The derivatives at `values`, where the prediction is `center`."""
        return np.column_stack([self._derivative(values, center, k) for k in range(values.size)])

    def _derivative(self, values: np.ndarray, center: np.ndarray, k: int) -> np.ndarray:
        """A difference whose step is sized by its effect, whatever the parameter's scale."""
        magnitude = max(abs(values[k]), abs(self.start[k]))
        span = self.upper[k] - self.lower[k]
        usual = min(magnitude / 10 or math.inf, span / 4)
        # A start of zero states no scale, wherever the search has drifted since.
        reach = 1e3 * magnitude if self.start[k] else math.inf
        longest = span / 4 if math.isfinite(span) else reach
        step = self.steps[k] or min(self.aim * magnitude or BLIND_STEP, self.aim * span)
        first, offset, change = step, 0.0, np.zeros_like(center)
        for _ in range(MOST_RESIZINGS):
            if (found := self._change(values, center, k, (step, -step))) is None:
                if offset:
                    break
                step /= 100
                continue
            offset, change = found
            effect = self._effect(change, center)
            clear_of_jitter = effect > 30 * self.aim**2
            limit = usual if clear_of_jitter else longest
            if effect > 10 * self.aim:
                step *= max(self.aim / effect, 1e-3)
            elif effect < self.aim / 10 and step < limit:
                growth = self.aim / max(effect, self.aim / 1e3)
                step = min(step * growth, usual if step < usual else limit)
            else:
                break
        self.steps[k] = abs(offset) or step
        if not offset or self._effect(change, center) < self.aim**2:
            if math.isinf(longest):  # the step has grown unchecked, and says nothing of scale
                self.steps[k] = first
            return np.zeros_like(center)  # no effect but jitter
        if (found := self._change(values, center, k, (-offset, 2 * offset))) is None:
            return change / offset
        second, second_change = found
        ratio = second / offset  # the slope, at zero, of the parabola through the three points
        slope, chord = (change * ratio - second_change / ratio) / (second - offset), change / offset
        # On the edge of a plateau no parabola fits, and its slope may even have the wrong sign.
        return slope if _size(slope - chord) < _size(chord) / 2 else chord

    def _change(
        self, values: np.ndarray, center: np.ndarray, k: int, offsets: tuple[float, float]
    ) -> tuple[float, np.ndarray] | None:
        """The first of the offsets that is within bounds and runs, and the change that it makes."""
        for offset in offsets:
            moved = values.copy()
            moved[k] += offset
            allowed = self.lower[k] <= moved[k] <= self.upper[k] and moved[k] != values[k]
            if allowed and (predicted := self._run(moved)) is not None:
                return moved[k] - values[k], predicted - center
        return None

    def _effect(self, change: np.ndarray, center: np.ndarray) -> float:
        """The largest relative change of any variable."""
        parts = (self.variable == k for k in range(self.scales.size))
        return max(_size(change[part]) / max(_size(center[part]), self.aim) for part in parts)


def _size(values: np.ndarray) -> float:
    """The root mean square, without overflow."""
    largest = np.abs(values).max()
    return float(largest and largest * np.sqrt(np.mean((values / largest) ** 2)))
