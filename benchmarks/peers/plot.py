"""Error against seconds on one thread, one panel a case."""

from matplotlib.figure import Figure

from .cases import CASES

# Ours are solid and the peers dashed, so the picture does not rest on colour alone.
STYLES = {
    "muscl": {"color": "#56b4e9", "marker": "o"},
    "weno5": {"color": "#0072b2", "marker": "s"},
    "remap": {"color": "#009e73", "marker": "D"},
    "PyMPDATA": {"color": "#e69f00", "marker": "^", "linestyle": "--"},
    "SharpClaw": {"color": "#d55e00", "marker": "v", "linestyle": "--"},
    "classic": {"color": "#cc79a7", "marker": "x", "linestyle": "--"},
    "random": {"color": "#999999", "marker": "+", "linestyle": "--"},
    "Sobol": {"color": "#000000", "marker": "*", "linestyle": "--"},
}
LARGEST_ERROR = 0.05


def draw(measurements, path):
    names = list(dict.fromkeys(each.entry.case for each in measurements))
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    lines = {}
    for name, panel in zip(names, panels, strict=False):
        for entry, _, _, rungs in (m for m in measurements if m.threads == 1):
            if entry.case == name:
                shown = [rung for rung in rungs[:-2] if rung.error < LARGEST_ERROR] + rungs[-2:]
                # PyMPDATA has one curve a case, whichever layout is its best there.
                known = entry.method in STYLES
                (lines[entry.label if known else entry.solver],) = panel.loglog(
                    [rung.seconds for rung in shown],
                    [rung.error for rung in shown],
                    markersize=4,
                    **STYLES[entry.method if known else entry.solver],
                )
        panel.axhline(CASES[name][1], color="0.2", linewidth=1.2, linestyle=":")
        panel.set(title=name, xlabel="seconds", ylabel="relative L1 error")
        panel.grid(alpha=0.25)
        panel.tick_params(which="minor", labelbottom=False)
    for panel in panels[len(names) :]:
        panel.set_axis_off()
    title = "One thread. Dotted: the accuracy to reach"
    panels[-1].legend(lines.values(), lines.keys(), loc="center", frameon=False, title=title)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
