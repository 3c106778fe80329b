"""The options that correspond to the arguments of `read_table`."""

import re
from collections.abc import Mapping
from typing import Any

import click

from fvphase.data.layout.detection import ReadOptions
from fvphase.data.reading import DescribedFile


def _header_rows(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    if text.lower() in ("none", "false"):
        return []
    if not re.fullmatch(r"[1-9]\d*(, ?[1-9]\d*)*", text):
        raise click.BadParameter(f"{text!r} is no row. Count from 1, as in 3 or 4,5, or give none.")
    return sorted({int(row) - 1 for row in text.split(",")})


OPTIONS = (
    click.option("--missing", multiple=True, metavar="CODE", help="A code for a gap in a table."),
    click.option(
        "--header", metavar="ROWS", callback=_header_rows, help="A table's header: 3, 4,5 or none."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)


def described(path: str, stated: Mapping[str, Any]) -> Any:
    """The path, together with the options for reading it.

    `fit` may read two tables. --header, --decimal and --sheet then apply only to its TABLE, and
    not to --initial.
    """
    header = decimal = sheet = None
    if path == click.get_current_context().params.get("table", path):
        header, decimal, sheet = stated["header"], stated["decimal"], stated["sheet"]
    if header is None and not (decimal or sheet or stated["missing"]):
        return path
    return DescribedFile(path, ReadOptions(decimal, header, stated["missing"]), sheet)
