"""The measurements as Markdown tables."""

from .cases import CASES

# (case, our scheme or None for the fastest, the best peer's seconds over ours on one thread)
TARGETS = [
    ("unlimited", "muscl", 3),
    ("unlimited", "weno5", 8),
    ("unlimited", "remap", 200),
    ("competition", None, 50),
    ("burgers", None, 2),
    ("rotation", None, 2),
    ("sizes", None, None),
]
STARTUP_TARGET = 10
LEGEND = """\
Seconds are wall-clock time to the case's relative L1 error, with compilation apart. ~ marks an
extrapolation, and ≤ a run that was accurate enough at the lowest resolution. On more threads, a
solver counts with its best time on up to that many."""


def report(measurements, startup):
    tables = [
        _table(
            "Case | Error | Solver | Settings | Threads | Resolution | Seconds | CPU seconds"
            " | Compilation",
            [_row(each) for each in measurements],
        ),
        _table(
            "Case | Threads | Best peer | Seconds | fvphase | Seconds | Ratio | Target",
            [*_comparisons(measurements), *_startup(startup)],
        ),
    ]
    return "\n\n".join([*filter(None, tables), LEGEND])


def _row(measurement):
    entry, found = measurement.entry, measurement.to_target
    return [
        entry.case,
        f"{CASES[entry.case][1]:.0e}",
        entry.label,
        ", ".join(f"{name}={value}" for name, value in entry.options.items()),
        measurement.threads,
        f"{found.resolution:,.0f}",
        _seconds(measurement),
        f"{found.cpu_seconds:.3g}",
        f"{measurement.compile_seconds:.1f}",
    ]


def _comparisons(measurements):
    for threads in sorted({each.threads for each in measurements}):
        for case, scheme, target in TARGETS:
            runs = [m for m in measurements if m.entry.case == case and m.threads <= threads]
            runs.sort(key=lambda each: each.to_target.seconds)
            peers = [m for m in runs if m.entry.solver != "fvphase"]
            ours = [
                m for m in runs if m.entry.solver == "fvphase" and scheme in (None, m.entry.method)
            ]
            if peers and ours:
                peer, own = peers[0], ours[0]
                ratio = peer.to_target.seconds / own.to_target.seconds
                timings = [peer.entry.label, _seconds(peer), own.entry.method, _seconds(own)]
                yield [case, threads, *timings, *_verdict(ratio, target if threads == 1 else None)]


def _startup(seconds):
    if "PyMPDATA" in seconds:
        peer, own = seconds["PyMPDATA"], seconds["fvphase"]
        timings = ["PyMPDATA", f"{peer:.3g}", "muscl", f"{own:.3g}"]
        yield ["startup", 1, *timings, *_verdict(peer / own, STARTUP_TARGET)]
    elif seconds:
        yield ["startup", 1, "", "", "muscl", f"{seconds['fvphase']:.3g}", "", ""]


def _verdict(ratio, target):
    outcome = "" if target is None else f"{target}×, {'met' if ratio >= target else 'missed'}"
    return f"{ratio:.3g}×", outcome


def _seconds(measurement):
    found = measurement.to_target
    return f"{found.mark}{found.seconds:.3g}"


def _table(header, rows):
    if not rows:
        return ""
    names = header.split(" | ")
    lines = [names, ["---"] * len(names), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
