"""Everything that the engine knows about a run.

The grid is a stack of *slabs*, between which nothing moves. A *group* is the slabs that take their
steps together: all of them in a coupled model, and otherwise one. A *tile* is a piece of one line
of cells, short enough for the buffers that work on it to stay in the L1 cache:

    line    | 0 | 1 | 2 | 3 | 4 | …  |n+2|n+3|n+4|n+5|    cell averages, with GHOSTS at each end
    states          | 0 | 1 | 2 | …  | n |n+1|            `lower` and `upper`: u at a cell's ends
    faces               0   1   2  …     n                velocity and flux
    cells               | 0 | 1 | …  |n-1|
"""

from typing import Annotated, TypeAlias

from fvphase.engine.structs import Floats, Ints, Struct, Table

UNDERFLOW = 1e-290  # added only where 0/0 must be 0

TILE = 1024
GHOSTS = 3
SPARE_COLUMN = TILE + 8  # from here on, a buffer holds the samples of one rough face
BUFFER = SPARE_COLUMN + 32
# Rows of a known length cannot overlap, which lets a loop over many of them be vectorised.
Buffers: TypeAlias = Annotated[Table, BUFFER]

LOWER, UPPER, BOTH = 1, 2, 3  # which ends of the cells the fluxes need

# The ends of an axis.
PERIODIC, OPEN, UNSTATED_OPEN, CLOSED, EXTRAPOLATE, VALUE, INFLOW = range(7)

# Why a step could not be taken. The first three are what a line function returns.
OK, NOT_FINITE, RAISED, NOT_LINEAR, INTERRUPTED = range(5)

# How a call of `advance` ended.
ARRIVED, UNTIL_MET, FAULTED, STALLED = range(4)

# A tally: what a pass over the grid finds. Maxima come first, then sums, and then the sum and
# the sum of magnitudes of each integral.
FAULT, TRANSPORT_RATE, DIFFUSION_RATE, LOSS_RATE, HIGHEST, MINUS_LOWEST, NON_CONVEX = range(7)
MAXIMA = 7
ENTERED, LEFT, LOST, PRODUCED, MOTION, COUNT, NORM, ERROR, INTEGRALS = range(MAXIMA, MAXIMA + 9)
# The scalars that are stepped with u: the sums from ENTERED to MOTION, then the ODE variables.
LEDGER_SIZE = MOTION + 1 - ENTERED

# The copies of a group's state, which are also the rows of Worker.scalars.
STATE, NEXT, SPARE, KEPT = range(4)

TIME_SLOT, DENSITY_SLOT = 0, 1
NO_TERM, MAX_STEP = -1, -2  # what limits the step, where no term's number says it


class Term(Struct):
    """A user function. One that the model lacks has the number NO_TERM."""

    number: int
    function: int  # the address of its line function, or 0 if it is `constant`
    constant: float
    slots: Ints  # where each argument is, in Worker.values or Worker.window_rows
    result_slot: int  # in Worker.values, for an integral, an ODE variable or a window
    level: int  # of an integral: one more than that of any integral that it uses
    uses_density: int


class Axis(Struct):
    cells: int
    stride: int
    slot: int
    segments: int  # tiles in a line
    edges: Floats
    faces: Floats  # the edges, but on a periodic axis the last is the first
    centers: Floats
    widths: Floats
    narrowest: float
    # The tables start one cell before the first. Those of a uniform axis cover just one tile.
    stretched: int
    inverse_widths: Floats
    inverse_gaps: Floats  # by face, between the centres on either side
    stencil: Table  # of the scheme's reconstruction
    profile: Table
    sides: Ints
    prescribed: list[Term]  # of Value and Inflow, by end
    velocity: Term
    diffusion: Term
    courant_limit: float  # of one forward Euler step
    is_unsteady: int  # its velocity or diffusion changes with t, an integral or an ODE variable
    across: list["Axis"]  # the axes along which it has Gauss lines
    cache_start: int  # of its velocities in Worker.cache, or -1


class Reach(Struct):
    """Where each cell's window starts and stops along one axis, counted in cells."""

    axis: Axis
    starts: Floats
    stops: Floats


class Window(Struct):
    integrand: Term
    reaches: list[Reach]


class Method(Struct):
    """A scheme and its options. The ints at the end are routines' addresses, or 0 if unused."""

    stages: Table
    stage_fraction: float  # of the step that one forward Euler stage takes
    error_weights: Floats
    error_order: float
    roughness_weights: Floats
    limiter: int
    ghost_degree: int
    face_cap: float  # no face value of a non-negative u exceeds this many times its cell's
    integrates_ahead: int  # a stage sums the next one's integrals while each tile is in cache
    cfl: float
    rtol: float
    step: int
    update: int
    reconstruct: int
    godunov: int
    find_range: int
    add_diffusion: int
    find_changes: int
    shift_states: int
    place_points: int
    load_windows: int
    check_until: int
    fit_profile: int
    add_source: int
    integrate: int
    fill_windows: int
    trace: int


class Team(Struct):
    """What the threads that step one group together share."""

    size: int
    arrivals: Ints
    releases: Ints
    block_tallies: Table
    totals: Floats
    pause: int  # a routine that yields the core
    exchange: int  # a routine that combines `totals` over MPI ranks, or 0


class Worker(Struct):
    """One thread's view of a run."""

    # The problem.
    method: Method
    axes: list[Axis]
    passes: list[Axis]  # the moving axes, the contiguous one last
    source_term: Term
    until: Term
    integrals: list[Term]
    odes: list[Term]
    windows: list[Window]
    first_window_slot: int
    # The grid. This process holds every `ranks`-th slab, from slab number `rank` on.
    home: Floats
    ledgers: Table  # by group: what entered, left, was lost and was produced in this call
    slab_cells: int
    group_slabs: int
    rank: int
    ranks: int
    # The threads.
    team: Team
    member: int
    is_observer: int  # it only computes the curves of an output
    next_group: Ints
    stop: Ints
    # The task, and how it ended.
    start: float
    end: float
    final: float
    max_step: float
    time_resolution: float  # no function of t is sampled more coarsely than this
    first_step: float
    most_growth: float  # of a step over the last
    patience: int  # tries between checks on whether the run has stalled
    is_coupled: int
    ode_values: Floats
    outcome: int
    steps: int  # the most that any group took
    # The step.
    group: int
    steps_taken: int
    until_value: float
    time: float
    dt: float
    rate: float  # 1 / the largest safe step
    courant: float  # the largest Courant number of the last stage, summed over the axes
    error: float  # as a fraction of the tolerance
    rate_term: int
    error_term: int
    limiting_term: int
    is_first_try: int
    departed: float  # the count that has left the group since `start`
    fault: int
    fault_term: int
    fault_values: Floats
    state: Floats
    next: Floats
    spare: Floats
    kept: Floats
    scalars: Table
    slopes: Floats  # of the scalars
    # The stage.
    stage: int
    source: Floats
    target: Floats
    values: Floats  # t, u, parameters, axes, integrals, ODE variables and windows, by slot
    magnitudes: Floats  # of the integrals' integrands
    has_integrals: int  # `values` already holds those of the next stage
    next_has_integrals: int
    tally: Floats
    totals: Floats
    density_range: float
    is_non_convex: int  # as the last stage found
    window_fields: Table
    cache: Floats
    is_cached: int
    # The tile.
    axis: Axis
    tile: int
    origin: int  # the index, within the group, of the line's first cell
    first: int
    count: int
    volume: float  # the product of the other axes' widths
    gauss_line: int
    windows_at_faces: int
    across: Buffers
    end_values: Floats
    line: Floats
    velocity: Floats
    needed: int
    lower: Floats
    upper: Floats
    flux: Floats
    mean_flux: Floats
    result: Floats
    scratch: Buffers
    profile: Buffers
    points: Buffers
    densities: Buffers
    window_rows: Floats
    whole_line: Table
    # The remap.
    nodes: Table  # integrals, ODE variables and their slopes at the step's collocation nodes
    span: float  # of the step that the current remap covers
    tracer: Buffers
    tracer_count: int
    tracer_level: int
    traced: float
    trace_to: float
    is_forward: int
