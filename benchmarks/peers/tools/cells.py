"""Equal cells, and a Gaussian's share of each."""

import numpy as np
from scipy.special import erf


def edges(lower: float, upper: float, cells: int) -> np.ndarray:
    return np.linspace(lower, upper, cells + 1)


def centers(lower: float, upper: float, cells: int) -> np.ndarray:
    return lower + (np.arange(cells) + 0.5) * (upper - lower) / cells


def gaussian_areas(limits: np.ndarray, width: float) -> np.ndarray:
    """The integrals of exp(−(x / width)²) between neighbouring limits."""
    return np.diff(erf(limits / width)) * width * np.sqrt(np.pi) / 2


def ghost_weights(ghosts: int, cells: int) -> np.ndarray:
    """Ghost cells below an end, by the polynomial through its value and the first cells'."""
    known, wanted = np.r_[0, np.arange(cells) + 0.5], np.arange(-ghosts, 0) + 0.5
    return np.vander(wanted, cells + 1) @ np.linalg.inv(np.vander(known))
