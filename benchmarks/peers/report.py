"""The measurements as Markdown tables."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .measure import Measurement

LEGEND = """\
Seconds are wall-clock time to the case's relative L1 error, with compilation apart. ~ marks an
extrapolation, and ≤ a run that was accurate enough at the lowest resolution. The second table is
for one thread, and its ratio is the best peer's time over ours."""


def report(measurements: Sequence[Measurement], startup: Mapping[str, float]) -> str:
    tables = [
        _table(
            "Case | Error | Solver | Settings | Threads | Resolution | Seconds | CPU seconds"
            " | Compilation",
            [_row(each) for each in measurements],
        ),
        _table(
            "Case | Error | Best peer | Seconds | fvphase | Seconds | Ratio | Target",
            [*_comparisons([m for m in measurements if m.threads == 1]), *_startup(startup)],
        ),
    ]
    return "\n\n".join([*filter(None, tables), LEGEND])


def _row(measurement: Measurement) -> list[str]:
    entry, found = measurement.entry, measurement.to_target
    return [
        entry.case.name,
        np.format_float_scientific(entry.target, trim="-"),
        entry.label,
        ", ".join(f"{name}={value}" for name, value in entry.options.items()),
        str(measurement.threads),
        f"{found.resolution:,.0f}",
        _seconds(measurement),
        f"{found.cpu_seconds:.3g}",
        f"{measurement.compile_seconds:.1f}",
    ]


def _comparisons(runs: Sequence[Measurement]) -> Iterator[list[str]]:
    for own in (run for run in runs if run.entry.solver == "fvphase"):
        case, settings = own.entry.case, own.entry.method
        if peers := [
            m
            for m in runs
            if m.entry.case is case and m.entry.solver != "fvphase" and m.entry.is_rival
        ]:
            peer = min(peers, key=lambda each: each.to_target.seconds)
            ratio = peer.to_target.seconds / own.to_target.seconds
            looser = f", to {peer.entry.target:g}" if peer.entry.looser_error else ""
            timings = [peer.entry.label + looser, _seconds(peer), settings, _seconds(own)]
            target = case.targets.get(settings)
            verdict = f"{target}×, {'met' if ratio >= target else 'missed'}" if target else ""
            yield [case.name, f"{case.error:.0e}", *timings, f"{ratio:.3g}×", verdict]


def _startup(seconds: Mapping[str, float]) -> Iterator[list[str]]:
    if seconds:
        peer, own = seconds.get("pympdata"), seconds.get("fvphase")
        theirs = ["PyMPDATA", f"{peer:.3g}"] if peer else ["", ""]
        ours = ["defaults", f"{own:.3g}"] if own else ["", ""]
        yield ["startup", "", *theirs, *ours, f"{peer / own:.3g}×" if peer and own else "", ""]


def _seconds(measurement: Measurement) -> str:
    found = measurement.to_target
    return f"{found.mark}{found.seconds:.3g}"


def _table(header: str, rows: list[list[str]]) -> str:
    if not rows:
        return ""
    names = header.split(" | ")
    lines = [names, ["---"] * len(names), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
