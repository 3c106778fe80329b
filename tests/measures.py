"""Errors and orders of convergence, against closed forms that share no code with the package."""

import numpy as np

import fvphase as fv

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


def averages(function, axis):
    """Cell averages of a smooth function of one axis."""
    return function(axis.centers[:, None] + axis.widths[:, None] * NODES / 2) @ WEIGHTS / 2


def relative_error(result, expected):
    """The relative L1 error of the last output."""
    u = result.u.isel(t=-1)
    volumes = np.ones(())
    for name in u.dims:
        volumes = np.multiply.outer(volumes, result[f"{name}_width"].values)
    return float((np.abs(u.values - expected) * volumes).sum() / (np.abs(expected) * volumes).sum())


def order(error_with, cells):
    """The order of convergence from `cells` to twice as many."""
    return np.log2(error_with(cells) / error_with(2 * cells))


def ledger_gap(result):
    """How far the ledger is from closing, relative to the largest of its entries."""
    gap = result.total - result.total[0] - result.inflow + result.outflow - result.produced
    scale = max(float(abs(result[name]).max()) for name in ("total", "inflow", "outflow"))
    return float(abs(gap).max()) / scale if scale else 0.0


def stretched(lower, upper, cells):
    """An axis whose widths vary smoothly, by a factor of about three, and wrap around."""
    s = np.linspace(0, 1, cells + 1)
    return fv.Axis.from_edges(lower + (upper - lower) * (s + 0.08 * np.sin(2 * np.pi * s)))


def hump(x, center=0.3, width=0.07):
    return np.exp(-(((x - center) / width) ** 2))


def box(x):
    return 1.0 * (x > 0.2) * (x < 0.4)


def line_problem(velocity, *, cells=100, initial=hump, times=(0, 1), axis=fv.Axis, **terms):
    """A problem on the one axis x from 0 to 1. `boundary` and `diffusion` are for that axis."""
    for field in ("boundary", "diffusion"):
        if field in terms:
            terms[field] = {"x": terms[field]}
    model = fv.Model({"x": velocity}, **terms)
    return fv.Problem(model, fv.Grid(x=axis(0, 1, cells)), initial=initial, times=times)
