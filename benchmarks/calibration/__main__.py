"""Whether `verify` and `accuracy=` can be trusted: `python -m benchmarks.calibration`.

It exits with 1 if either falls short of what docs/verification.md says of its answers.
"""

import sys
from collections import Counter

import numpy as np

from benchmarks.calibration.accuracy import measure
from benchmarks.calibration.cases import CASES
from benchmarks.calibration.trials import RIGHT, WRONG, Trial


def outcomes(kind: str, trials: dict[str, Trial]) -> Counter[str]:
    found: Counter[str] = Counter()
    for name, trial in trials.items():
        report = trial.verify()
        found[report.outcome] += 1
        if bool(report.passed) != (trials is RIGHT):
            print(f"  {name}: {report.verdict}", flush=True)
    print(f"{len(trials)} {kind} runs:", ", ".join(f"{n} {each}" for each, n in found.items()))
    return found


def verify_is_calibrated() -> bool:
    right, wrong = outcomes("right", RIGHT), outcomes("wrong", WRONG)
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
