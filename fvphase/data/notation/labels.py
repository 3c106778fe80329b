"""Classes as people write them: 0-4, 5 to 14, <1, 85+, [10, 20), Pan."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from fvphase.data.notation import numerals
from fvphase.data.notation.units import SYMBOLS

NUMBER = r"(-?(?:\d+(?:[.,]\d+|[ ']\d{3}(?!\d))*|\.\d+)(?:e[-+]?\d+)?)"
UNITS = "|".join(sorted(SYMBOLS, key=len, reverse=True))
UNIT = re.compile(rf"(?<=[\d+\])]) ?(?:({UNITS})\b\.?(?: old| of age)?|ans?\b|jahren?\b|años?\b)")
FILLER = re.compile(r"^(?:aged?s?|class|from|between|y(?=\d|_lt|_ge))[ _:]*")
RANGE = [
    rf"(?=-){NUMBER} ?- ?{NUMBER}",
    rf"{NUMBER} ?(?:-+|to|and|bis|a|à|_|~|\.\.+) ?(?:<|under|unter)? ?{NUMBER}",
]
INTERVAL = rf"[(\[\]] ?(-inf|{NUMBER[1:-1]}?) ?(?:[;-]|, ?) ?(\+?inf|{NUMBER[1:-1]}) ?[)\]\[]"
BELOW = [
    rf"(?:<=?|≤|lt|under|below|less than|up to|unter) ?{NUMBER}",
    rf"{NUMBER} ?(?:and|or|&) (?:under|below|less|younger|smaller)",
]
ABOVE = [
    rf"(?:>=?|≥|ge|over|above|more than|greater than) ?{NUMBER}",
    rf"{NUMBER} ?(?:\+|plus|-|(?:and|or|&) (?:over|above|more|older|up|larger|greater))",
    rf"{NUMBER} (?:et plus|und (?:mehr|älter)|y más)",
]
MOST_CLASSES = 1000  # a column with more distinct values is not taken for classes
PAN = {"pan", "receiver", "bottom", "bottom pan", "fines", "tray"}


@dataclass(frozen=True)
class ClassLabel:
    """A class's ends as they are written.

    An open end is infinite. The upper end of a sieve's pan is not written, and is NaN.
    """

    lower: float
    upper: float
    step: float = 0.0  # one unit in the last nonzero decimal, or 1 for whole numbers
    unit: str = ""
    is_number: bool = False  # the label is a single number, which is given as both ends
    ends_at_next: bool = False  # a label such as "10-" ends where the next class begins


def parse_label(cell: str) -> ClassLabel | None:
    text = unicodedata.normalize("NFKC", cell).casefold()
    text = "".join("-" if unicodedata.category(c) == "Pd" or c == "−" else c for c in text)
    text = FILLER.sub("", " ".join(text.split()).lstrip("'"))
    if text in PAN:
        return ClassLabel(-math.inf, math.nan)
    unit = "/".join(sorted({SYMBOLS[each] for each in UNIT.findall(text) if each}))
    text = UNIT.sub("", text)
    if numerals.is_numeral(text):
        return ClassLabel(numerals.value(text), numerals.value(text), _step([text]), unit, True)
    if found := re.fullmatch(INTERVAL, text):
        ends = [float(end) if "inf" in end else numerals.value(end) for end in found.groups()]
        return ClassLabel(min(ends), max(ends), _step(found.groups()), unit)
    for forms, other_end in ((RANGE, []), (BELOW, [-math.inf]), (ABOVE, [math.inf])):
        for form in forms:
            found = re.fullmatch(form, text)
            if found and all(map(numerals.is_numeral, found.groups())):
                ends = [*map(numerals.value, found.groups()), *other_end]
                step = _step(found.groups())
                return ClassLabel(min(ends), max(ends), step, unit, ends_at_next=text.endswith("-"))
    return None


def _step(numbers: Iterable[str]) -> float:
    """One unit in the last nonzero decimal of any of the numbers, or 1 if they are whole."""
    written = [f"{numerals.value(each):.12f}".rstrip("0") for each in numbers if "inf" not in each]
    return 10.0 ** -max((len(each.partition(".")[2]) for each in written), default=0)


def are_ordered_classes(cells: Iterable[str]) -> bool:
    """Whether these are classes in order, such as 0, 1, 2, 3+, rather than mistyped numbers."""
    ranges = []
    different = dict.fromkeys(cells)
    if len(different) > MOST_CLASSES:
        return False
    for cell in different:
        if (label := parse_label(cell)) is None or (label.is_number and label.unit):
            return False
        ranges.append((label.lower, label.upper))
    has_range = any(lower != upper for lower, upper in ranges)
    return has_range and ranges in (sorted(ranges), sorted(ranges, reverse=True))
