"""The exact solution, the engine and Algorithm 4 past the shock, along the line α = 30."""

import warnings

import numpy as np
from drawing import new_panels, relative_l1, save

import fvphase as fv
from fvphase_models import density_dependent as model

ALPHA, DELTA = 30, 0.1
AXIS = fv.Axis(0, 120, 1200)
GRID = fv.Grid(n=AXIS, alpha=fv.Axis(ALPHA - 0.5, ALPHA + 0.5, 1))
SHOWN = {0: "0.6", 0.1: "#56b4e9", 0.2: "#0072b2", 0.3: "#d55e00"}


def exact_averages(t):
    """Gauss rules on the cells, with the one that holds the shock cut in two."""
    shock = min(model.shock_position(ALPHA, t, DELTA), AXIS.edges[-1])
    edges = np.union1d(AXIS.edges, shock)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    n = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    counts = model.exact(n, ALPHA, t, DELTA) @ weights * np.diff(edges) / 2
    return np.histogram(n[:, 0], AXIS.edges, weights=counts)[0] / AXIS.widths


def draw():
    times = np.arange(31) / 100
    problem = model.problem.replace(grid=GRID, times=times)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Algorithm 4 is not valid")  # the point of the figure
        paper = model.algorithm_4(problem, max_iterations=1000)
    exact = np.array([exact_averages(t) for t in times])
    engine = fv.solve(problem).u.values[:, :, 0]
    densities = {"exact": exact, "fvphase": engine, "the paper's Algorithm 4": paper.u[:, :, 0]}
    counts = {name: np.asarray(u).sum(axis=1) / float(u[0].sum()) for name, u in densities.items()}

    figure, panels = new_panels(2, 3, 4.6, sharex="row", sharey="row", height_ratios=[5, 3])
    for (name, u), (above, below) in zip(densities.items(), panels.T, strict=True):
        for t, color in SHOWN.items():
            above.plot(AXIS.centers, u[round(100 * t)], color=color, label=f"t = {t:g}")
        above.set(title=name, xlabel="size n", xlim=(0, 70))
        below.plot(times, 100 * counts[name], color="black")
        below.axvline(model.first_shock_time(DELTA), color="0.6", linestyle=":")
        below.set(xlabel="time", xlim=(0, 0.3), ylim=(65, 105))
    panels[0, 0].set_ylabel(f"density u at α = {ALPHA}")
    panels[0, 0].legend(frameon=False)
    panels[1, 0].set_ylabel("count kept, %")
    panels[1, 0].text(model.first_shock_time(DELTA), 70, " first shock", color="0.4")
    save(figure, "shock", dpi=90)

    print("t, exact shock, steepest face, L1 error, count lost | Algorithm 4: L1, lost, residual")
    for index in (5, 9, 10, 20, 30):
        face = AXIS.edges[np.argmin(np.diff(engine[index])) + 1]
        shock = model.shock_position(ALPHA, times[index], DELTA)
        print(
            f"{times[index]:.2f} {shock:7.3f} {face:5.1f}",
            f"{relative_l1(engine[index], exact[index]):.1e} {1 - counts['fvphase'][index]:8.1e} |",
            f"{relative_l1(paper.u.values[index, :, 0], exact[index]):.1e}",
            f"{1 - paper.total[index] / paper.total[0]:.1e} {paper.residual[index]:.1e}",
        )
