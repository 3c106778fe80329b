"""Exact solutions of Riemann problems, as functions of x / t."""

import numpy as np
from scipy.optimize import brentq

GAMMA = 1.4


def gas_density(speed, left, right):
    """An ideal gas from two states (density, velocity, pressure). See Toro (2009), chapter 4."""
    ratio, power = (GAMMA - 1) / (GAMMA + 1), (GAMMA - 1) / (2 * GAMMA)

    def slowing(p, density, _, pressure):
        if p > pressure:
            return (p - pressure) * np.sqrt((1 - ratio) / density / (p + ratio * pressure))
        return 2 * np.sqrt(GAMMA * pressure / density) / (GAMMA - 1) * ((p / pressure) ** power - 1)

    p = brentq(lambda p: slowing(p, *left) + slowing(p, *right) + right[1] - left[1], 0, 1e6)
    contact = left[1] - slowing(p, *left)

    def on_the_left(speed, density, velocity, pressure):
        sound, rise = np.sqrt(GAMMA * pressure / density), p / pressure
        if rise > 1:
            shock = velocity - sound * np.sqrt((1 - power) * rise + power)
            return np.where(speed < shock, density, density * (rise + ratio) / (ratio * rise + 1))
        in_fan = np.clip(1 - ratio + ratio * (velocity - speed) / sound, rise**power, 1)
        return density * in_fan ** (2 / (GAMMA - 1))

    mirrored = on_the_left(-speed, right[0], -right[1], right[2])
    return np.where(speed < contact, on_the_left(speed, *left), mirrored)


def entropy_solution(speed, flux, left, right):
    """Of one conservation law, by Osher's (1984) formula."""
    u = np.linspace(left, right, 4001)
    return u[np.argmin(np.sign(right - left) * (flux(u) - speed[..., None] * u), axis=-1)]
