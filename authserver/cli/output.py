"""Tables for people, and JSON for scripts."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click


def print_json(data: object) -> None:
    click.echo(json.dumps(data, indent=2))


def print_rows(rows: Iterable[Mapping[str, Any]], columns: Sequence[str], as_json: bool) -> None:
    """JSON has every member of a row. A table has the named columns."""
    if as_json:
        print_json(list(rows))
        return
    cells = [[_cell(row[column]) for column in columns] for row in rows]
    cells.insert(0, [column.replace("_", " ").upper() for column in columns])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        padded = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        click.echo("  ".join(padded).rstrip())


def print_record(record: Mapping[str, Any]) -> None:
    width = max(map(len, record))
    for name, value in record.items():
        click.echo(f"{name.ljust(width)}  {_cell(value)}")


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(_cell, value)) or "-"
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    return "-" if value is None else str(value)
