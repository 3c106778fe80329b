"""The examples of every page and of every public docstring, and the pages' links."""

import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import fvphase as fv
import fvphase_models
from fvphase.results.accessor import Accessor

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
# A page says what a line prints as `# -> 0.5`. A remark may follow, after a colon or a comma.
PRINTS = re.compile(r"^print\((.*)\)  # -> (.*?)(?:[:,] .*)?$", re.MULTILINE)
PUBLIC = [getattr(fv, name) for name in fv.__all__ if name != "__version__"]
METHODS = [
    fv.Axis.geometric,
    fv.Axis.from_edges,
    fv.Model.replace,
    fv.Problem.replace,
    *(method for name, method in vars(Accessor).items() if not name.startswith("_")),
]


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


def check_printed(value, expected):
    assert str(value) == expected


def biomass_of_the_fish(t):
    """The README's example, fish by fish."""

    def weight(start):
        length = 60 - (60 - start) * np.exp(-0.3 * t)
        return 1e-5 * length**3 * 200 * np.exp(-(((start - 12) / 3) ** 2) - 0.4 * t)

    return quad(weight, 0, 60, points=[12])[0]


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if EXAMPLE.search(read(p))],
    ids=lambda p: p.relative_to(ROOT).as_posix(),
)
def test_examples_run_and_print_what_they_say(page):
    namespace = {"__name__": "example", "check_printed": check_printed}
    for example in EXAMPLE.findall(read(page)):
        checked, count = PRINTS.subn(r"check_printed(\1, '\2')", example)
        assert count == example.count("# ->")
        exec(compile(checked, page.name, "exec"), namespace)
    if page.name == "README.md":
        result = namespace["result"]
        expected = [biomass_of_the_fish(t) for t in result.t.values]
        np.testing.assert_allclose(result.biomass, expected, rtol=1e-4)


@pytest.mark.parametrize("public", PUBLIC + METHODS, ids=lambda public: public.__qualname__)
def test_a_docstring_has_its_arguments_and_an_example_that_runs(public):
    text = inspect.getdoc(public)
    if not (inspect.isclass(public) and issubclass(public, Exception)):
        for name in inspect.signature(public).parameters.keys() - {"self", "unknown"}:
            assert re.search(rf"^ +\**{name}: ", text, re.MULTILINE), f"{name} is not explained"
    example = doctest.DocTestParser().get_doctest(text, {"fv": fv, "np": np}, "example", None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted
    assert not outcome.failed


def test_the_reference_links_each_name_to_its_source():
    linked = dict(re.findall(r"\[`(\w+)`\]\(\.\./(.*?)\.py\)", read(ROOT / "docs/reference.md")))
    assert linked == {public.__name__: public.__module__.replace(".", "/") for public in PUBLIC}


def test_the_gallery_shows_every_model_as_it_is(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "figures")
    import gallery

    shown = {name for _, models in gallery.FIELDS.values() for name in models}
    assert shown == {model.name for model in pkgutil.iter_modules(fvphase_models.__path__)}
    for page, text in gallery.pages().items():
        assert read(page) == text, "Run python docs/figures/gallery.py"


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", read(page)):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
