"""Potato tubers that grow exponentially while new ones emerge, ever more rarely.

    dn/dt = α n        source = emergence exp(−λ t) φ(α) g(ln(n / n_new) / σ) / (σ n)

g is the standard normal density and Φ its distribution function. φ is the normal density of the
growth rates, λ is `fading` and σ is `spread`. From u = 0, with z = ln(n / n_new) / σ and
q = λ σ / α,

    u = emergence φ(α) / (α n) exp(q z + q² / 2 − λ t) (Φ(z + q) − Φ(z + q − α t / σ))

Masses are in grams and times in days. The numbers are illustrative, not measured.
"""

import numpy as np

import fvphase as fv


def normal(x: np.ndarray, mean: float, deviation: float) -> np.ndarray:
    return np.exp(-(((x - mean) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))


def growth_rates(alpha: np.ndarray) -> np.ndarray:
    return normal(alpha, 0.1, 0.012)


def emerging(
    n: np.ndarray,
    alpha: np.ndarray,
    t: float,
    emergence: float,
    fading: float,
    n_new: float,
    spread: float,
) -> np.ndarray:
    masses = normal(np.log(n / n_new), 0.0, spread) / n
    return emergence * np.exp(-fading * t) * growth_rates(alpha) * masses


def exact(
    n: np.ndarray,
    alpha: np.ndarray,
    t: float,
    emergence: float,
    fading: float,
    n_new: float,
    spread: float,
) -> np.ndarray:
    from scipy.special import log_ndtr

    z, q = np.log(n / n_new) / spread, fading * spread / alpha
    newest, oldest = z + q, z + q - alpha * t / spread
    # In the upper tail both values of Φ are nearly 1, so their mirror images are subtracted.
    high, low = np.where(oldest > 0, -oldest, newest), np.where(oldest > 0, -newest, oldest)
    exponent = q * z + q**2 / 2 - fading * t
    share = np.exp(exponent + log_ndtr(high)) - np.exp(exponent + log_ndtr(low))
    return emergence * growth_rates(alpha) / (alpha * n) * share


problem = fv.Problem(
    fv.Model(
        velocity={"n": lambda n, alpha: alpha * n},
        source=emerging,
        integrals={"N": lambda n, u: n * u},
        parameters={"emergence": 2.0, "fading": 0.1, "n_new": 1.0, "spread": 0.3},
    ),
    fv.Grid(
        n=fv.Axis.geometric(0.1, 2000, 320, units="g", long_name="mass n"),
        alpha=fv.Axis(0.04, 0.16, 20, units="1/day", long_name="growth rate α"),
    ),
    initial=0.0,
    times=np.linspace(0, 40, 11),
    exact=exact,
)
