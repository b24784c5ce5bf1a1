"""CSV, as programs write it and as spreadsheets save it."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from authserver.core.errors import InputError
from authserver.importing.columns import NAMING_FIELDS, field_of
from authserver.importing.report import Place, Report, quoted
from authserver.importing.source import Record, Source

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 50
_IDENTIFYING = NAMING_FIELDS | {"id"}
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
_EMPTY = ("", "NULL", "\\N")  # the last two are how database dumps write it


def read_csv(source: Source, report: Report) -> Iterator[Record]:
    """Rows are numbered as a spreadsheet shows them."""
    lines_above, delimiter = _find_header(source)
    rows = _rows(source, lines_above, delimiter)
    place, header = next(rows)
    _check_header(place, header)
    width = max(number for number, column in enumerate(header, 1) if column.strip())
    identifying = [number for number, name in enumerate(header) if field_of(name) in _IDENTIFYING]
    for place, cells in rows:
        if cells == header or not "".join(cells).strip():
            continue
        if len(cells) < width or "".join(cells[len(header) :]).strip():
            advice = f"A value that holds {quoted(delimiter)} must be in quotes"
            counts = f"the header has {len(header)} cells, and this row has {len(cells)}"
            report.fault(place, counts if len(cells) < width else f"{counts}. {advice}")
        else:
            pairs = zip(header, _unguarded(cells, identifying), strict=False)
            yield Record(
                place, {column: cell for column, cell in pairs if cell.strip() not in _EMPTY}
            )


def _unguarded(cells: list[str], identifying: list[int]) -> list[str]:
    """Exports keep a spreadsheet from changing text by `="007"`, or by an apostrophe before each.

    A name such as 't Hart has its own, so those count only where the row's ids have them.
    """
    if all(cells[number][:1] in ("'", "") for number in identifying):
        return [cell.removeprefix("'") for cell in cells]
    return [
        found[1] if cell[:1] == "=" and (found := _TEXT_FORMULA.fullmatch(cell)) else cell
        for cell in cells
    ]


def _find_header(source: Source) -> tuple[int, str]:
    """The line and the delimiter that give the most known columns. What is above is a title."""
    best, found = 0, None
    for number, line in enumerate(islice(source.lines(), _HEADER_WITHIN_LINES)):
        for delimiter in _DELIMITERS:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                fields = set(filter(None, map(field_of, cells)))
                if fields & NAMING_FIELDS and len(fields) > best:
                    best, found = len(fields), (number, delimiter)
    if found is None:
        raise InputError(
            f"rows 1 to {_HEADER_WITHIN_LINES}: none is a header with a column named "
            '"username" or "email"'
        )
    return found


def _rows(source: Source, lines_above: int, delimiter: str) -> Iterator[tuple[Place, list[str]]]:
    lines = islice(source.lines(), lines_above, None)
    place = Place(lines_above + 1, "row")
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            source.check_decoded(place, cells)
            yield place, cells
            place = Place(place.number + 1, "row")
    except csv.Error as error:
        raise InputError(f"{place}: is not valid CSV ({error}). Check its quotes.") from None


def _check_header(place: Place, header: list[str]) -> None:
    seen: dict[str, str] = {}
    for column in header:
        if field := field_of(column):
            if column.strip().endswith("'"):
                raise InputError(f"{place}: has single quotes, and CSV takes double ones.")
            if field in seen:
                both = f"{quoted(seen[field])} and {quoted(column)}"
                raise InputError(f"{place}: the columns {both} mean the same. Rename one.")
            seen[field] = column
