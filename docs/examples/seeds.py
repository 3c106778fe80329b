"""Seeds in a sealed container: γ and the mean growth rate from the oxygen curve.

    dn/dt = β n c        dc/dt = −γ c N        N = ∫∫ n u

The observations are SYNTHETIC: made from known values, with Gaussian noise added.

    python seeds.py [--plot seeds.png] [--repeats 200]
"""

import argparse

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.stats import t as student

import fvphase as fv

TRUTH = {"gamma": 0.005, "mean_beta": 20.0}
BOUNDS = {"gamma": (0, 0.05), "mean_beta": (10, 35)}
NOISE = 0.01
TIMES = np.linspace(0.004, 0.12, 30)
SEEDS, MEDIAN_SIZE, LOG_SIZE_SPREAD, BETA_SPREAD = 200, 15.0, 0.3, 3.0


def gaussian(x, mean, spread):
    return np.exp(-(((x - mean) / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))


def batch(n, beta, mean_beta):
    sizes = gaussian(np.log(n), np.log(MEDIAN_SIZE), LOG_SIZE_SPREAD) / n
    return SEEDS * sizes * gaussian(beta, mean_beta, BETA_SPREAD)


problem = fv.Problem(
    fv.Model(
        velocity={"n": lambda n, beta, c: beta * n * c},
        integrals={"N": lambda n, u: n * u},
        odes={"c": lambda c, N, gamma: -gamma * c * N},
        parameters={"gamma": 0.01, "mean_beta": 15.0},  # first guesses
    ),
    fv.Grid(n=fv.Axis.geometric(2, 2000, 64), beta=fv.Axis(0, 48, 24)),
    initial={"u": batch, "c": 1.0},
    times=[0, TIMES[-1]],
)


def true_oxygen(gamma, mean_beta):
    """With no grid: each size grows by exp(β ξ), ξ = ∫ c dt, which leaves two ODEs."""
    at_start = SEEDS * MEDIAN_SIZE * np.exp(LOG_SIZE_SPREAD**2 / 2)

    def rates(t, state):
        xi, c = state
        return c, -gamma * c * at_start * np.exp(mean_beta * xi + (BETA_SPREAD * xi) ** 2 / 2)

    return solve_ivp(rates, (0, TIMES[-1]), [0, 1], t_eval=TIMES, rtol=1e-10, atol=1e-12).y[1]


def fit_experiment(seed):
    noise = np.random.default_rng(seed).normal(0, NOISE, TIMES.size)
    observed = pd.DataFrame({"t": TIMES, "c": true_oxygen(**TRUTH) + noise})
    return fv.fit(problem, observed, BOUNDS, rtol=1e-5)


def misses(repeats):
    """How far each repeat's estimates are from the truth, in their own standard errors."""
    fits = map(fit_experiment, range(repeats))
    return pd.DataFrame(
        {name: (fit.parameters[name] - TRUTH[name]) / fit.stderr[name] for name in TRUTH}
        for fit in fits
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Fit a synthetic oxygen curve.")
    parser.add_argument("--plot", help="save the data and the model as this picture")
    parser.add_argument("--repeats", type=int, help="count how often the errors cover the truth")
    options = parser.parse_args(arguments)

    fit = fit_experiment(seed=0)
    print(f"Synthetic data, made from {TRUTH} with noise of {NOISE}.\n{fit}")
    if options.plot:
        fit.plot().savefig(options.plot)
    if options.repeats:
        distance = misses(options.repeats).abs()
        for level in (0.68, 0.95):
            half_width = student.ppf((1 + level) / 2, TIMES.size - len(TRUTH))
            covered = (distance < half_width).mean()
            shares = ", ".join(f"{name} {share:.1%}" for name, share in covered.items())
            print(f"{level:.0%} intervals cover the truth: {shares}")


if __name__ == "__main__":
    main()
