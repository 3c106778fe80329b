"""Builds the rules that average a user's function over each cell, or over the end of a line."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fvphase.engine.mesh import quadrature as rules
from fvphase.engine.mesh.axes import add_profile
from fvphase.engine.mesh.gauss_lines import new_gauss_lines
from fvphase.engine.mesh.profile import new_profile
from fvphase.engine.mesh.quadrature import DensityProfile, Quadrature, TransverseRule
from fvphase.engine.mesh.time_cache import CACHED_TIMES, TimeCache, cached_average
from fvphase.engine.native.functions import Function
from fvphase.planning.builder import NO_CACHE, Builder
from fvphase.problem.functions import UserFunction


def cell_average(
    builder: Builder,
    stated: UserFunction,
    *,
    peers: Sequence[UserFunction] = (),
    gauss_axes: Collection[str] = (),
    uses_profile: bool = True,
    is_flat: bool = False,
) -> Quadrature:
    """The average over each cell of a tile along the contiguous axis, to the scheme's order.

    Args:
        peers: Functions that must be averaged on the same points, this one among them.
        gauss_axes: Axes along which it needs Gauss's rule whatever the scheme.
        uses_profile: Whether u has the profile of a scheme of high order inside a cell.
        is_flat: Whether u has no slope in a cell that holds a breakpoint.
    """
    line = builder.last_axis
    peers = peers or [stated]
    has_profile = uses_profile and builder.scheme.is_high_order
    profile_axes = builder.axes_across(peers, line) if has_profile else []
    function = builder.function(stated, line)
    rule = Quadrature(function=function, fields=builder.fields)
    if has_profile:
        rule.profiles = _profiles(builder, tuple(profile_axes))
    if breakpoints := builder.breakpoints(peers, line):
        rule.fill(breakpoints=breakpoints, samples=builder.sample_points(), is_flat=is_flat)
        rule.average_cut_cells = rules.average_cut_cells.on(rule)
    elif len(function.fields) and function.fields.max() < builder.densities:
        rule.fill(in_place=_in_place(builder, stated, function), in_place_cells=builder.cells)
    on_line = rules.gauss_rule if has_profile or line in gauss_axes else rules.midpoint_rule
    _average_across(builder, rule, on_line, peers, line, {*gauss_axes, *profile_axes}, profile_axes)
    return rule


def end_average(builder: Builder, stated: UserFunction, axis: str, is_flux: bool) -> Quadrature:
    """The average of a boundary's function over the face at the end of a line.

    Only a flux needs Gauss's rule across the line. A Value is evaluated at the Gauss points by the
    term that uses it.
    """
    rule = Quadrature(function=builder.function(stated, None), fields=builder.fields)
    gauss_axes = set(builder.planner.moving_axes) & set(stated.names) if is_flux else set()
    _average_across(builder, rule, rules.point_rule, [stated], axis, gauss_axes, [])
    return rule


def with_time_cache(builder: Builder, rule: Quadrature, stated: UserFunction) -> Quadrature:
    """The same rule with a cache, for a function of t and the axes. Stages often share a time."""
    cache = builder.unchecked_cache(stated, None, 1, CACHED_TIMES)
    if cache is NO_CACHE:
        return rule
    filled_by = cache.filled_by  # zeroing these empties the cache, which is done before each run
    builder.planner.keep_table(None, lambda: filled_by.fill(0))
    average = cached_average.on(TimeCache(rule=rule, cache=cache))
    return Quadrature(function=rule.function, fields=builder.fields, average=average)


def _in_place(builder: Builder, stated: UserFunction, function: Function) -> Function:
    """The function, made to read the other densities where they lie in the state."""
    starts = {name: k * builder.cells for k, name in enumerate(builder.program.densities)}
    pairs = zip(stated.names, function.slots, strict=True)
    slots = [starts.get(name, slot) for name, slot in pairs]
    return Function(code=function.code, slots=np.array(slots, np.int64))


def _average_across(
    builder: Builder,
    rule: Quadrature,
    on_line: Any,
    peers: Sequence[UserFunction],
    line: str,
    gauss_axes: Collection[str],
    profile_axes: list[str],
) -> None:
    """Set `rule.average`: the routine `on_line`, averaged over the other axes that need it."""
    across = []
    for name in builder.planner.layout.order:
        if name == line:
            continue
        breakpoints = builder.breakpoints(peers, name, followed_along=line)
        if breakpoints or name in gauss_axes:
            across.append(
                TransverseRule(
                    axis=builder.axis(name),
                    points=2 if name in gauss_axes else 1,
                    profile_axis=profile_axes.index(name) if name in profile_axes else -1,
                    breakpoints=breakpoints,
                    has_breakpoints=bool(breakpoints),
                    samples=builder.sample_points(),
                )
            )
    if across:
        rule.fill(across=across, on_line=on_line.on(rule), average=rules.average_across.on(rule))
    else:
        rule.average = on_line.on(rule)


def _profiles(builder: Builder, across: tuple[str, ...]) -> list[DensityProfile]:
    """The densities' profiles. A thread's rules share them, so each is fitted once to a tile."""
    if across not in builder.profiles:
        add_profile(builder.axis(None))
        builder.profiles[across] = [_profile(builder, k, across) for k in range(builder.densities)]
    return builder.profiles[across]


def _profile(builder: Builder, density: int, across: tuple[str, ...]) -> DensityProfile:
    shape = DensityProfile(line=builder.line(density, builder.last_axis), profile=new_profile())
    if across:
        axes = [builder.axis(name) for name in across]
        neighbour = builder.line(density, builder.last_axis)
        shape.fill(across=new_gauss_lines(axes, neighbour, is_limited=False), has_across=True)
    shape.fit = rules.fit_density_profile.on(shape)
    return shape
