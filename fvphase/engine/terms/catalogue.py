"""Every kind of term, with the function that builds it."""

from fvphase.engine.particles import aggregation, breakage
from fvphase.engine.terms import (
    crowding,
    diffusion,
    ends,
    kernels,
    members,
    point,
    source,
    system,
    thin_zones,
    transport,
    windows,
)

BUILDERS = {
    "window": windows.build,
    "kernel": kernels.build,
    "transport": transport.build,
    "crowding": crowding.build,
    "thin zones": thin_zones.build,
    "system": system.build,
    "member": members.build,
    "diffusion": diffusion.build,
    "ends": ends.build,
    "point": point.build,
    "source": source.build,
    "aggregation": aggregation.build,
    "breakage": breakage.build,
}
