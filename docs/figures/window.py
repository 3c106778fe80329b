"""The windowed law beside its midpoint approximation, along the line α = 30."""

import numpy as np
from drawing import new_panels, relative_l1, save

import fvphase as fv
from fvphase_models import density_dependent, density_window

BEFORE, AFTER = 0.054, 0.2  # the first shock is at 0.077
N_MAX = 80


def run(problem, cells):
    grid = fv.Grid(n=fv.Axis(0, N_MAX, cells), alpha=fv.Axis(29.5, 30.5, 1))
    return fv.solve(problem.replace(grid=grid, times=[0, BEFORE, AFTER])).u.isel(alpha=0)


def with_reach(reach):
    return density_window.problem.replace(model=density_window.windowed(reach, 0.025 / reach))


def refine():
    print(
        f"t = {AFTER}: cells, steepest slope of the midpoint law | Δn = 2: slope, peak, L1 change"
    )
    coarser = None
    for cells in (400, 800, 1600, 3200, 6400):
        midpoint = run(density_dependent.problem, cells).values[-1]
        windowed = run(with_reach(2), cells).values[-1]
        slopes = [np.abs(np.diff(u)).max() * cells / N_MAX for u in (midpoint, windowed)]
        merged = windowed.reshape(-1, 2).mean(axis=1)
        change = np.nan if coarser is None else relative_l1(coarser, merged)
        print(f"{cells:5} {slopes[0]:5.1f} | {slopes[1]:.3f} {windowed.max():.3f} {change:.1e}")
        coarser = windowed


def shrink():
    figure, panels = new_panels(2, 3, 4.6, sharex=True, sharey="row", height_ratios=[2, 3])
    print(f"Δn, L1 distance from the midpoint law at t = {BEFORE} and {AFTER}, front")
    for reach, column in zip((2, 1, 0.5), panels.T, strict=True):
        u = run(with_reach(reach), 6400)
        distances = []
        for t, panel in zip((BEFORE, AFTER), column, strict=True):
            midpoint = density_dependent.exact(u.n.values, 30, t, 0.1)
            distances.append(relative_l1(u.sel(t=t).values, midpoint))
            panel.plot(u.n, u.sel(t=t), label="window")
            panel.plot(u.n, midpoint, color="black", linewidth=0.9, label="midpoint")
            panel.set(title=f"Δn = {reach:g}, t = {t:g}", xlim=(15, 52))
            panel.set(xlabel="size n", ylabel="density u")
            panel.label_outer()
        front = u.n[u[-1] > 0.3].max()
        print(f"{reach:4} {distances[0]:.1e} {distances[1]:.2f} {front:.1f}")
    panels[0, 0].legend(frameon=False)
    save(figure, "density_window")


def draw():
    refine()
    shrink()
