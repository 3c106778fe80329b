"""Error against seconds on one thread, one panel a case."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .measure import Measurement

# Ours are solid and the peers dashed, so the picture does not rest on colour alone.
STYLES: dict[str, dict[str, Any]] = {
    "defaults": {"color": "#0072b2", "marker": "o"},
    "auto": {"color": "#009e73", "marker": "D"},
    "tuned": {"color": "#56b4e9", "marker": "s"},
    "PyMPDATA": {"color": "#e69f00", "marker": "^", "linestyle": "--"},
    "SharpClaw": {"color": "#d55e00", "marker": "v", "linestyle": "--"},
    "PyClaw": {"color": "#cc79a7", "marker": "x", "linestyle": "--"},
    "random": {"color": "#999999", "marker": "+", "linestyle": "--"},
    "Sobol": {"color": "#000000", "marker": "*", "linestyle": "--"},
    "LSODA, order 2": {"color": "#332288", "marker": "3", "linestyle": "--"},
    "LSODA, order 4": {"color": "#332288", "marker": "4", "linestyle": ":"},
    "py-pde": {"color": "#aa4499", "marker": "<", "linestyle": "--"},
    "FiPy": {"color": "#117733", "marker": ">", "linestyle": "--"},
    "PySDM": {"color": "#882255", "marker": "1", "linestyle": "--"},
    "particula": {"color": "#999933", "marker": "2", "linestyle": "--"},
}
LARGEST_ERROR = 0.05
COLUMNS = 3


def draw(measurements: Sequence[Measurement], path: Path) -> None:
    errors = {each.entry.case.name: each.entry.case.error for each in measurements}
    rows = math.ceil((len(errors) + 1) / COLUMNS)  # the legend takes a panel
    figure = Figure(figsize=(11, 3.2 * rows), layout="constrained")
    panels = figure.subplots(rows, COLUMNS).ravel()
    lines = {}
    for name, panel in zip(errors, panels, strict=False):
        for entry, _, _, rungs in (m for m in measurements if m.threads == 1):
            if entry.case.name == name:
                shown = [rung for rung in rungs[:-2] if rung.error < LARGEST_ERROR] + rungs[-2:]
                # A solver with one curve a case goes by its own name, whatever its method there.
                known = entry.method in STYLES
                (lines[entry.label if known else entry.solver],) = panel.loglog(
                    [rung.seconds for rung in shown],
                    [rung.error for rung in shown],
                    markersize=4,
                    **STYLES[entry.method if known else entry.solver],
                )
        panel.axhline(errors[name], color="0.2", linewidth=1.2, linestyle=":")
        panel.set(title=name, xlabel="seconds", ylabel="relative L1 error")
        panel.grid(alpha=0.25)
        panel.tick_params(which="minor", labelbottom=False)
    for panel in panels[len(errors) :]:
        panel.set_axis_off()
    title = "One thread. Dotted: the accuracy to reach"
    panels[-1].legend(lines.values(), lines.keys(), loc="center", frameon=False, title=title)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
