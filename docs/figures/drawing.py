"""What the figures share."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

IMAGES = Path(__file__).resolve().parents[1] / "images"


def new_panels(rows, columns, height, **options):
    figure = Figure(figsize=(11, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save(figure, name, dpi=80):
    """Write a PNG with a palette, which takes a third of the space."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    IMAGES.mkdir(exist_ok=True)
    colors = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    colors.save(IMAGES / f"{name}.png", optimize=True)
    print(f"wrote {IMAGES / name}.png")


def relative_l1(values, reference):
    """For arrays on equal cells."""
    return float(np.abs(values - reference).sum() / np.abs(reference).sum())
