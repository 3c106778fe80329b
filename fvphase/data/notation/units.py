"""Units as they are written in a table's head."""

import re
import unicodedata

from fvphase.errors import warn

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "y": 365.25 * 86400}
SPELLINGS = {
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    "week": "week wk",
    "month": "month mo",
    "y": "yr year",
    "nm": "nanometer nanometre",
    "μm": "um micron micrometer micrometre",
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "in": "inch inches",
    "ft": "foot feet",
    "μg": "ug microgram",
    "mg": "milligram",
    "g": "gram",
    "kg": "kilogram",
    "lb": "pound",
    "l": "liter litre",
    "ml": "milliliter millilitre",
    "μl": "ul microliter microlitre",
}
SYMBOLS = {
    spelling: symbol
    for symbol, words in SPELLINGS.items()
    for word in words.split()
    for spelling in (symbol, word, word + "s")
}
# Units that could not be mistaken for a column's name.
UNMISTAKABLE_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°µμ].*|\w{1,4}/\w{1,4}|units?|[mck]m[23²³]?|[mk]g|ml|min|sec|(day|year|hour)s"
)
# Further units: products and quotients, and what instruments write in a row of units.
FACTOR = r"(?:[pnuμmcdhk]?(?:m|g|l|s|mol|pa|v|w|j|hz|bar|ohm)|ha|h|d|y|yr|day|min|ind|cells?)"
OTHER_UNITS = re.compile(
    rf"{FACTOR}(?:\^?[-−]?\d)?(?:[ .·*]{FACTOR}(?:\^?[-−]?\d)?)*"
    r"|[^\d/][^/]{0,11}(?:/[^/]{1,8})+"
    r"|1/\w+|deg ?\w*|[ckf#]|pp[mbt]|psu|ntu|od\d*|a\.?u\.?|rpm|torr|volts?|tonnes?|percent|counts?"
    r"|no\.|(?:(?:yy|mm|dd|hh|ss)+[-/.: ]?)+|ts|rn|avg|smp"
)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def symbol(unit: str) -> str:
    """One spelling for each of the common units."""
    return SYMBOLS.get(_folded(unit), _folded(unit))


def is_unit(cell: str) -> bool:
    cell = _folded(cell)
    return bool(cell in SYMBOLS or UNMISTAKABLE_UNIT.fullmatch(cell) or OTHER_UNITS.fullmatch(cell))


def unit_in(name: str) -> str:
    """The unit at the end of a column's name, as in "dbh (mm)" and "dbh_mm"; or nothing."""
    if bracketed := re.search(r"[(\[](?:in )?([^(\[]*)[)\]]$", name):
        return bracketed[1].strip() if is_unit(bracketed[1]) else ""
    last = re.search(r"(?<=\w)[ _./,]+(\w+)$", name)
    return last[1] if last and _folded(last[1]) in SYMBOLS else ""


def check_units(place: str, stated: str, axis: str, wanted: str | None) -> None:
    if stated and wanted and symbol(stated) != symbol(wanted):
        warn(
            f"{place} is in {stated}, but the axis {axis!r} is in {wanted}. The numbers were used "
            "as they stand. Convert the column, or change the axis."
        )
