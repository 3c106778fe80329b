"""Redraw the pictures of the models page and the README, and print the figures that they quote.

python docs/figures/draw.py
"""

import importlib

import algorithms
import paper
import shock
import window
from drawing import save

import fvphase as fv

# The models that the paper has no figure of, each with the axes to show.
OTHERS = {
    "logistic_3d": ("n", "k"),
    "exclusion": ("m", "kappa"),
    "drifting_rate": (),
    "predator_prey": (),
    "tubers": (),
    "daphnia": (),
    "condensation": (),
    "ripening": (),
}

if __name__ == "__main__":
    paper.draw()
    algorithms.report()
    shock.draw()
    window.draw()
    for name, axes in OTHERS.items():
        problem = importlib.import_module(f"fvphase_models.{name}").problem
        save(fv.solve(problem).fv.plot(*axes), name, dpi=70)
