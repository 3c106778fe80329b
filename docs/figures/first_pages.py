"""The pictures of the README and the tutorial, drawn by those pages' own code."""

import contextlib
import re
import tempfile
from pathlib import Path

from drawing import save

ROOT = Path(__file__).resolve().parents[2]


def run(page: str) -> dict:
    text, names = (ROOT / page).read_text(encoding="utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)), names)
    return names


def draw() -> None:
    fish = run("README.md")["result"].fv.plot()
    fish.set_size_inches(11, 3.8)  # to leave room on the first screen
    save(fish, "fish")
    tutorial = run("docs/tutorial.md")
    save(tutorial["result"].fv.plot(), "nursery")
    save(tutorial["fit"].plot(), "nursery_fit")
