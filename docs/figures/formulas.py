"""The plain-text equations of the models' docstrings, as LaTeX."""

import re

SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "0123456789+-n")
SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉₊₋ₙ", "0123456789+-n")
GROUP = r"\(((?:[^()]|\([^()]*\))*)\)"
# In order. A word is two or more letters, other than a differential such as dx.
RULES = [
    (r"(?<![A-Za-z_])(?!d[A-Za-z](?![A-Za-z]))[A-Za-z]{2,}", r"\\mathrm{\g<0>}"),
    (r"_([A-Za-z]+)", r"_{\\mathrm{\1}}"),
    (r"(?<=\w)_(?!{)", "'"),  # the other point
    (r"(?<=[A-Za-z}])([0-9])", r"_\1"),
    (r"([d∂]²?\w)/([d∂]\w²?)", r"\\frac{\1}{\2}"),
    (r"[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ]+", lambda raised: f"^{{{raised[0].translate(SUPERSCRIPTS)}}}"),
    (r"[₀-₉₊₋ₙ]+", lambda lowered: f"_{{{lowered[0].translate(SUBSCRIPTS)}}}"),
    (rf"\^{GROUP}", r"^{\1}"),
    (r"\^([\d.]+)", r"^{\1}"),
    (rf"√{GROUP}", r"\\sqrt{\1}"),
    (r"√(\w)", r"\\sqrt{\1}"),
    (r"(\w)̄", r"\\bar{\1}"),
    (r"(?<=\w)\*", "^*"),
    (r" {3,}", r"\\qquad{}"),
    (r" *([=+−<>≥≤±→/]) *", r"\1"),
    (r"\\mathrm{(exp|ln|max|cos|sin)}(?=\()", r"\\\1"),
    (r"(?<=[a-z]{2}}) +| +(?=\\mathrm)", r"\\;"),
    (r" +", r"\\,"),
    ("−", "-"),
    ("∫∫∫", r"\\iiint "),
    ("∫∫", r"\\iint "),
    ("∫", r"\\int "),
    ("Σ", r"\\sum "),
    ("½", r"\\tfrac{1}{2}"),
    (r" \\[,;]", " "),
]


def to_latex(line: str) -> str:
    line = line.strip()
    for pattern, replacement in RULES:
        line = re.sub(pattern, replacement, line)
    return line
