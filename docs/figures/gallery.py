"""Write the gallery from the shipped models: a picture, the equations and the code of each.

python docs/figures/gallery.py [MODEL ...]    writes the pages, and draws those models
"""

import ast
import importlib
import re
import sys
from pathlib import Path

from drawing import save
from formulas import to_latex

import fvphase as fv

DOCS = Path(__file__).resolve().parents[1]
MODELS = DOCS.parent / "models"

# By page: its title, and what each of its models shows.
FIELDS = {
    "ecology": (
        "Ecology",
        {
            "daphnia": "births and a resource",
            "fishery": "events",
            "size_spectrum": "predation kernels",
            "two_species": "two densities",
            "predator_prey": "two moving axes",
            "tubers": "a source",
        },
    ),
    "epidemics": ("Epidemics", {"epidemic": "densities that exchange"}),
    "particles": (
        "Particles and cells",
        {
            "coagulation": "aggregation",
            "cell_division": "breakage",
            "crystallizer": "nucleation",
            "condensation": "a geometric axis",
            "ripening": "particles that vanish",
        },
    ),
    "noise": ("Noise", {"first_passage": "absorbing ends", "neurons": "firing and reset"}),
    "shocks": (
        "Shocks",
        {
            "dam_break": "a hyperbolic system",
            "density_dependent": "a velocity that takes u",
            "density_window": "a window",
        },
    ),
    "paper": (
        "The paper's models",
        {
            "unlimited": "a parameter axis",
            "logistic": "a spike",
            "logistic_3d": "three axes",
            "competition": "an integral and an ODE",
            "coexistence": "an equilibrium",
            "exclusion": "two parameter axes",
            "random_migration": "a mean in the velocity",
            "biased_migration": "a travelling jump",
            "drifting_rate": "a parameter that moves",
        },
    ),
}
# paper.py draws these. Every other model gets its default picture, along these axes.
FIGURES = {
    "unlimited": ["figure_1_unlimited"],
    "logistic": ["figure_2_logistic"],
    "competition": ["figure_3_competition"],
    "coexistence": ["figure_4_coexistence", "figure_5_coexistence"],
    "random_migration": ["figure_6_random_migration"],
    "biased_migration": ["figure_7_biased_migration"],
    "density_dependent": ["figure_8_density_dependent"],
    "density_window": ["density_window"],
}
AXES = {"logistic_3d": ("n", "k"), "exclusion": ("m", "kappa")}
# What tests/models finds.
CHECKED = {
    "daphnia": "At t = 150, X is within 0.1% of that figure. Rely on the integrals, not on u.",
    "fishery": "Biomass and catch agree within 2e-5 with recruits followed on their exact paths.",
    "size_spectrum": "At t = 10, the biomass agrees within 0.1% with cohorts followed one by one.",
    "epidemic": "The counts of S and I keep within 3e-5 of the ODEs that they obey.",
    "coagulation": "At t = 3, u is within 1e-6 of that in L1.",
    "cell_division": "By t = 12, the shape is within 0.1% of that series.",
    "crystallizer": "The solute agrees within 1e-5 with cohorts of nuclei followed one by one.",
    "ripening": "While r̄ doubles, the run keeps its law and the volume within 0.1%.",
    "neurons": "On 200 cells, the rate settles within 0.015% of that value.",
}
NOTE = "<!-- Written by docs/figures/gallery.py from models/. -->"
PAPER = re.compile(r'Budko and Vermolen, "Phase-space [^"]*"')
INTRODUCTION = """\
Each model is one file that defines `problem`. Run it, or copy it and edit the copy:

```sh
fvphase run daphnia --set mortality=0.2 --plot out.png
fvphase new my_model.py --from daphnia
```

In Python, write `from fvphase_models.daphnia import problem`. The tests compare each with an
independent solution. Where that is its `exact`, it follows changes of parameters, cells and times,
if the first time stays 0."""


def entry(name: str) -> str:
    source = (MODELS / f"{name}.py").read_text(encoding="utf-8")
    module = ast.parse(source)
    summary, *paragraphs = ast.get_docstring(module).split("\n\n")
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    pictures = [f"![{name}](../images/{picture}.png)" for picture in FIGURES.get(name, [name])]
    listing = f"<details>\n<summary>Code</summary>\n\n```python\n{code}\n```\n\n</details>"
    parts = [f"## {name}", summary, *pictures, *map(_paragraph, paragraphs), CHECKED.get(name)]
    return "\n\n".join([*filter(None, parts), listing])


def _paragraph(text: str) -> str:
    """An indented one holds equations, with wide gaps between them."""
    if text.startswith(" "):
        return "\n\n".join(f"```math\n{to_latex(line)}\n```" for line in text.splitlines())
    return PAPER.sub("[the paper](../paper.md)", " ".join(text.split()))


def pages() -> dict[Path, str]:
    written, rows = {}, ["| Field | Model | Shows |", "| --- | --- | --- |"]
    for page, (title, models) in FIELDS.items():
        written[DOCS / "gallery" / f"{page}.md"] = [f"# {title}", *map(entry, models)]
        for number, (name, shown) in enumerate(models.items()):
            field = "" if number else title
            rows.append(f"| {field} | [`{name}`](gallery/{page}.md#{name}) | {shown} |")
    written[DOCS / "models.md"] = ["# Gallery", INTRODUCTION, "\n".join(rows)]
    return {path: "\n\n".join([*parts, NOTE]) + "\n" for path, parts in written.items()}


def write() -> None:
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")


def draw(names: list[str]) -> None:
    for name in names:
        if name not in FIGURES:
            problem = importlib.import_module(f"fvphase_models.{name}").problem
            save(fv.solve(problem).fv.plot(*AXES.get(name, ())), name, dpi=70)


if __name__ == "__main__":
    write()
    draw(sys.argv[1:])
