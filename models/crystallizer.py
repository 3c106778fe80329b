"""A seeded batch of crystals that is cooled, warmed to dissolve its fines, and cooled again.

    dL/dt = G = k_growth S, or k_dissolve S where S < 0        S = c / c*(T) − 1

    dc/dt = −3 G A        A = ∫ L² u        c*(T) = 0.05 exp(0.035 T)

Nuclei enter at L = 0 at the rate k_nuclei S² while S > 0, and crystals that dissolve leave there.
The solute c and the crystals' mass M = ∫ L³ u add up to a constant. Lengths are in millimetres and
times in hours. The values are plausible, but not those of any one substance.
"""

import numpy as np

import fvphase as fv

HOURS = np.array([0.0, 1.0, 1.3, 1.7, 3.0])
CELSIUS = np.array([40.0, 25.0, 35.0, 35.0, 15.0])


def solubility(t: float) -> float:
    return 0.05 * np.exp(0.035 * np.interp(t, HOURS, CELSIUS))


def growth(t: float, c: float, k_growth: float, k_dissolve: float) -> float:
    excess = c / solubility(t) - 1
    return excess * (k_growth if excess > 0 else k_dissolve)


def nucleation(t: float, c: float, k_nuclei: float) -> float:
    return k_nuclei * max(c / solubility(t) - 1, 0.0) ** 2


def solute(t: float, c: float, A: float, k_growth: float, k_dissolve: float) -> float:
    return -3 * growth(t, c, k_growth, k_dissolve) * A


def seeds(L: np.ndarray) -> np.ndarray:
    return np.exp(-(((L - 0.2) / 0.04) ** 2)) / (0.04 * np.sqrt(np.pi))


problem = fv.Problem(
    fv.Model(
        velocity={"L": growth},
        boundary={"L": (fv.Inflow(nucleation, open=True), "open")},
        integrals={"A": lambda L, u: L**2 * u, "M": lambda L, u: L**3 * u},
        odes={"c": solute},
        parameters={"k_growth": 1.0, "k_dissolve": 2.0, "k_nuclei": 30.0},
    ),
    fv.Grid(L=fv.Axis(0, 0.8, 800, units="mm", long_name="crystal length L")),
    initial={"u": seeds, "c": solubility(0.0)},
    times=np.linspace(0, 3, 31),
)
