"""The counterparts of the paper's eight figures: the engine's runs, with references dashed."""

import numpy as np
from drawing import new_panels, save

import fvphase as fv
from fvphase_models import (
    biased_migration,
    coexistence,
    competition,
    density_dependent,
    logistic,
    random_migration,
    unlimited,
)

REFERENCE = {"color": "black", "linestyle": (0, (4, 3)), "linewidth": 0.9}


def snapshot(panel, result, t, n_max, title=""):
    rate = result.u.dims[2]
    u = result.u.sel(t=t)
    mesh = panel.pcolormesh(result.n, result[rate], u.T, vmin=0, shading="gouraud")
    panel.figure.colorbar(mesh, ax=panel, pad=0.02)
    panel.set(title=f"{title}u at t = {t:g}", xlim=(0, n_max))
    panel.set(xlabel=result.n.long_name, ylabel=result[rate].long_name)


def evolution(module, times, n_max):
    """Snapshots of u above, and the size distribution under each."""
    problem = module.problem
    rate = list(problem.grid)[1]
    axis = problem.grid[rate]
    finer = fv.Axis(axis.edges[0], axis.edges[-1], 4 * axis.cells, long_name=axis.long_name)
    problem = problem.replace(times=times, grid=fv.Grid(**{**problem.grid, rate: finer}))
    result = fv.solve(problem)
    figure, panels = new_panels(2, 3, 5, sharex=True, sharey="row", height_ratios=[3, 2])
    for t, (above, below) in zip(times, panels.T, strict=True):
        snapshot(above, result, t, n_max)
        exact = module.exact(result.n.values[:, None], finer.centers, t, **problem.model.parameters)
        below.plot(result.n, result.fv.marginal("n").sel(t=t), label="fvphase", linewidth=2)
        below.plot(result.n, exact @ finer.widths, label="exact", **REFERENCE)
        below.set(xlabel=result.n.long_name, ylabel="size distribution ρ")
        above.label_outer()
        below.label_outer()
    panels[1, 0].legend(frameon=False)
    return figure


def competing():
    result = fv.solve(competition.problem)
    figure, panels = new_panels(1, 3, 3.2)
    snapshot(panels[0], result, 0, 100)
    snapshot(panels[1], result, 0.0655, 100)
    panels[2].plot(result.t, result.c, label="fvphase", linewidth=2)
    panels[2].plot(result.t, competition.algorithm_1().c, label="Algorithm 1", **REFERENCE)
    panels[2].set(xlabel="time", ylabel="resource c", ylim=(0, 1))
    panels[2].legend(frameon=False)
    return figure


def coexisting(panels, label, end, **parameters):
    """Solve one case, and add its resource and total size to two panels."""
    problem = coexistence.problem.replace(times=np.linspace(0, end, 99), parameters=parameters)
    result, paper = fv.solve(problem), coexistence.algorithm_2(problem)
    for panel, name, meaning in zip(panels, "cN", ("resource c", "total size N"), strict=True):
        panel.plot(result.t, result[name], label=label, linewidth=2)
        panel.plot(paper.t, paper[name], **REFERENCE)
        panel.set(xlabel="time", ylabel=meaning)
    return result


def name_the_lines(panel):
    panel.plot([], [], label="Algorithm 2, Δt = 0.001", **REFERENCE)
    panel.legend(frameon=False)


def supplies():
    figure, (above, below) = new_panels(2, 2, 5.6)
    for panel, alpha, end in zip(above, (20, 50), (0.84, 0.392), strict=True):
        result = coexisting(below, f"α = {alpha}", end, alpha=alpha)
        snapshot(panel, result, end, 60, f"α = {alpha}: ")
    name_the_lines(below[0])
    return figure


def starts():
    figure, _ = new_panels(1, 1, 7.5, subplot_kw={"visible": False})
    upper, lower = figure.subfigures(2, height_ratios=[2, 1])
    images, curves = upper.subplots(2, 3, sharex=True, sharey=True), lower.subplots(1, 2)
    for column, center in zip(images.T, (15, 30, 50), strict=True):
        result = coexisting(curves, f"centre {center}", 0.392, alpha=50, n_center=center)
        for panel, t in zip(column, (0, 0.392), strict=True):
            snapshot(panel, result, t, 80, f"centre {center}: ")
            panel.label_outer()
    name_the_lines(curves[1])
    return figure


def migrating():
    result = fv.solve(random_migration.problem.replace(times=[0, 0.5, 1, 2]))
    figure, panel = new_panels(1, 1, 3.4)
    for t in result.t.values:
        panel.plot(result.n, result.u.sel(t=t), label=f"t = {t:g}", linewidth=2)
        panel.plot(result.n, random_migration.exact(result.n.values, t, 1.0), **REFERENCE)
    panel.plot([], [], label="exact", **REFERENCE)
    panel.set(xlabel=result.n.long_name, ylabel="density u", xlim=(2, 10))
    panel.legend(frameon=False)
    return figure


def draw():
    save(evolution(unlimited, [0, 0.015, 0.03], 100), "figure_1_unlimited")
    save(evolution(logistic, [0, 0.001, 0.002], 85), "figure_2_logistic")
    save(competing(), "figure_3_competition")
    save(supplies(), "figure_4_coexistence")
    save(starts(), "figure_5_coexistence")
    save(migrating(), "figure_6_random_migration")
    save(evolution(biased_migration, [0, 0.018, 0.034], 140), "figure_7_biased_migration")
    save(evolution(density_dependent, [0, 0.054, 0.09], 60), "figure_8_density_dependent")
