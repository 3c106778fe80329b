"""Classes as people write them: 0-4, 5 to 14, <1, 85+, [10, 20), Pan."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from fvphase.data import numerals
from fvphase.data.units import SYMBOLS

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
MOST_CLASSES = 1000
PAN = {"pan", "receiver", "bottom", "bottom pan", "fines", "tray"}


@dataclass(frozen=True)
class Label:
    """The ends as they are written. An open one is infinite, and that of a sieve's pan unknown."""

    lower: float
    upper: float
    step: float = 0.0  # what one in the last written digit is worth
    unit: str = ""
    is_number: bool = False  # which stands in both ends
    to_next: bool = False  # as 10- is, where another class follows


def parse_label(cell: str) -> Label | None:
    text = unicodedata.normalize("NFKC", cell).casefold()
    text = "".join("-" if unicodedata.category(c) == "Pd" or c == "−" else c for c in text)
    text = FILLER.sub("", " ".join(text.split()).lstrip("'"))
    if text in PAN:
        return Label(-math.inf, math.nan)
    unit = "/".join(sorted({SYMBOLS[each] for each in UNIT.findall(text) if each}))
    text = UNIT.sub("", text)
    if numerals.is_numeral(text):
        return Label(numerals.value(text), numerals.value(text), _step([text]), unit, True)
    if found := re.fullmatch(INTERVAL, text):
        ends = [float(end) if "inf" in end else numerals.value(end) for end in found.groups()]
        return Label(min(ends), max(ends), _step(found.groups()), unit)
    for forms, other_end in ((RANGE, []), (BELOW, [-math.inf]), (ABOVE, [math.inf])):
        for form in forms:
            if (found := re.fullmatch(form, text)) and all(
                map(numerals.is_numeral, found.groups())
            ):
                ends = [*map(numerals.value, found.groups()), *other_end]
                step = _step(found.groups())
                return Label(min(ends), max(ends), step, unit, to_next=text.endswith("-"))
    return None


def _step(numbers: Iterable[str]) -> float:
    """What one in the last digit is worth."""
    written = [f"{numerals.value(each):.12f}".rstrip("0") for each in numbers if "inf" not in each]
    return 10.0 ** -max((len(each.partition(".")[2]) for each in written), default=0)


def are_ordered_classes(cells: Iterable[str]) -> bool:
    """Whether these are classes in order, such as 0, 1, 2, 3+, and no numbers with a slip."""
    places = []
    different = dict.fromkeys(cells)
    for cell in different if len(different) <= MOST_CLASSES else ():
        if (label := parse_label(cell)) is None or (label.is_number and label.unit):
            return False
        places.append((label.lower, label.upper))
    has_range = any(lower != upper for lower, upper in places)
    return has_range and places in (sorted(places), sorted(places, reverse=True))
