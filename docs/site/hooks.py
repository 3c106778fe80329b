"""What the site adds to the Markdown pages: a home page, the docstrings, and typeset formulas."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import fvphase

ROOT = Path(__file__).parents[2]
# By its own module, since `fvphase.solve` is also the name of a file.
PUBLIC = {
    name: f"{getattr(fvphase, name).__module__}.{name}"
    for name in fvphase.__all__
    if not name.startswith("_")
} | {"result.fv": "fvphase.results.accessor.Accessor"}
API = "# Python\n\nThe examples assume `import numpy as np` and `import fvphase as fv`."
LINK = re.compile(r"\[([^][]+)\]\((?!https?:|#)([^)]+)\)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[([](.*?)\\[])]\s*</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    home = LINK.sub(lambda link: f"[{link[1]}]({_from_docs(link[2])})", readme)
    overview = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    entries = (
        f"::: {PUBLIC[name]}\n    options: {{heading: {name}, toc_label: {name}}}"
        for name in sorted(PUBLIC, key=lambda name: overview.index(f"[`{name}`]"))
    )
    for name, content in {"index.md": home, "api.md": "\n\n".join([API, *entries])}.items():
        files.append(File.generated(config, name, content=content))
    return files


def _from_docs(target: str) -> str:
    return target.removeprefix("docs/") if target.startswith("docs/") else f"../{target}"


def on_page_markdown(markdown: str, page, **_) -> str:
    """The site holds no source. A link to it leads to the docstring, or is left as text."""
    outside = "../" * (page.file.src_uri.count("/") + 1)

    def relink(link: re.Match[str]) -> str:
        text, target = link.groups()
        if not target.startswith(outside):
            return link[0]
        return f"[{text}][{PUBLIC[name]}]" if (name := text.strip("`")) in PUBLIC else text

    return LINK.sub(relink, markdown).replace("<details>", '<details markdown="1">')


def on_page_content(content: str, **_) -> str:
    """Browsers typeset MathML themselves, so no script or font is needed."""

    def typeset(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]).strip(), display=display)

    return FORMULA.sub(typeset, content)
