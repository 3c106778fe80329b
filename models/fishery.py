"""A stock of fish that spawns every spring, and is harvested above a legal length every autumn.

    dx/dt = growth (1 − x)        deaths: mortality u        B = ∫ x³ u

The length x is a share of the largest. At the start of each year the biomass B adds recruits,
`fecundity` B / (1 + B) of them, in a bell around x = 0.2. At 0.6 of each year the share `harvest`
of the fish above the length `legal` is caught, and `catch` adds up their biomass.
"""

import numpy as np

import fvphase as fv

YEARS = 5


def recruits(x: float) -> float:
    """The lengths of one year's young, with an integral of 1."""
    return np.exp(-(((x - 0.2) / 0.05) ** 2)) / (0.05 * np.sqrt(np.pi))


def spawned(x: float, u: float, B: float, fecundity: float) -> float:
    return u + fecundity * B / (1 + B) * recruits(x)


def fished(x: float, u: float, harvest: float, legal: float) -> float:
    return (1 - harvest) * u if x > legal else u


problem = fv.Problem(
    fv.Model(
        velocity={"x": lambda x, growth: growth * (1 - x)},
        source=lambda u, mortality: -mortality * u,
        integrals={
            "B": lambda x, u: x**3 * u,
            "legal_biomass": lambda x, u, legal: x**3 * u if x > legal else 0.0,
        },
        odes={"catch": 0.0},
        events=[
            fv.Event(np.arange(1, YEARS + 1), u=spawned),
            fv.Event(
                np.arange(YEARS) + 0.6,
                u=fished,
                catch=lambda catch, harvest, legal_biomass: catch + harvest * legal_biomass,
            ),
        ],
        parameters={
            "growth": 0.3,
            "mortality": 0.2,
            "fecundity": 20,
            "harvest": 0.4,
            "legal": 0.47,
        },
    ),
    fv.Grid(x=fv.Axis(0, 1, 1000, long_name="length x")),
    initial={"u": lambda x: 10 * recruits(x), "catch": 0.0},
    times=np.linspace(0, YEARS, 10 * YEARS + 1),
)
