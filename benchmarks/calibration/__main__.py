"""Whether `verify` and `accuracy=` can be trusted: `python -m benchmarks.calibration`.

Give `verify` or `accuracy` as an argument to run only that part. It exits with 1 if a wrong run
passes, a right run fails, over a tenth of the right runs are inconclusive, over 5% of the requests
for an accuracy are missed, or any is missed by more than a factor of 2.
"""

import sys
from collections import Counter

import numpy as np

from benchmarks.calibration.accuracy import measure
from benchmarks.calibration.cases import CASES
from benchmarks.calibration.trials import RIGHT, WRONG, Trial


def outcomes(trials: dict[str, Trial], *, should_pass: bool) -> Counter[str]:
    """Counts them, and prints the verdict of each trial that comes out otherwise."""
    kind = "right" if should_pass else "wrong"
    found: Counter[str] = Counter()
    for name, trial in trials.items():
        report = trial.verify()
        found[report.outcome] += 1
        if bool(report.passed) != should_pass:
            print(f"  {name}: {report.verdict}", flush=True)
    print(f"{len(trials)} {kind} runs:", ", ".join(f"{n} {each}" for each, n in found.items()))
    return found


def verify_is_calibrated() -> bool:
    right = outcomes(RIGHT, should_pass=True)
    wrong = outcomes(WRONG, should_pass=False)
    return not wrong["passed"] and not right["failed"] and right["inconclusive"] <= len(RIGHT) / 10


def accuracy_is_calibrated() -> bool:
    print("case, request, scheme, refinement (least that suffices), error over request, work, time")
    rows = []
    for accuracy in (1e-3, 1e-6):
        for name, case in CASES.items():
            if case.is_smooth or accuracy == 1e-3:
                found = measure(case, accuracy)
                rows.append((found.error / accuracy, found.work, found.time))
                print(
                    f"  {name:12} {accuracy:g} {found.result.scheme:6} {found.result.refinement:3} "
                    f"({found.sufficient:3}) {rows[-1][0]:6.3f} {found.work:5.1f}",
                    f"{found.time:5.1f}",
                    flush=True,
                )
    errors, works, times = np.array(rows).T
    print(f"{np.sum(errors <= 1)} of {len(rows)} are met; the worst is at {errors.max():.2f}.")
    for what, costs in (("Work", works), ("CPU time", times)):
        print(
            f"{what} over that of the single run: median {np.median(costs):.1f}, at most 4 in "
            f"{np.sum(costs <= 4)}, worst {costs.max():.1f}."
        )
    return bool(np.mean(errors <= 1) >= 0.95 and errors.max() <= 2)


if __name__ == "__main__":
    parts = {"verify": verify_is_calibrated, "accuracy": accuracy_is_calibrated}
    results = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(results))
