"""Statements for the paths that every token takes: compiled once, and run without the ORM.

They are written in SQLAlchemy's language and run in the caller's transaction. A row comes back as a
*copy*: an instance of its model that no session knows. Setting an attribute of a copy is an error,
so a change cannot get lost. Use `change`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar, cast

from sqlalchemy import JSON, Column, Dialect, Executable, Select, bindparam, insert, update
from sqlalchemy.orm import Session, configure_mappers
from sqlalchemy.types import TypeEngine

from authserver.core.database import Reading, Transaction
from authserver.core.json_text import from_json, to_json
from authserver.core.links import Link
from authserver.core.tables import Table

Result = TypeVar("Result")
Row = TypeVar("Row", bound=Table)
Converters = Sequence[tuple[Any, Callable[[Any], Any]]]


class _Compiled(NamedTuple):
    sql: str
    constants: Mapping[str, Any]
    order: Sequence[str] | None  # of the values, if the driver takes them by position
    into_driver: Converters  # by the value's name
    from_driver: Converters  # by the column's position


class Statement(Generic[Result]):
    """Its values are `bindparam`s. A result is the one thing selected, or a tuple of several."""

    def __init__(self, statement: Executable) -> None:
        self._statement: Any = statement
        self._compiled: dict[str, _Compiled] = {}
        self._parts: list[tuple[int, type[Table] | None, Sequence[str]]] = []

    def all(self, source: Session | Link, /, **values: object) -> list[Result]:
        compiled, (rows, _) = self._execute(source, values)
        return [self._result(list(row), compiled.from_driver) for row in rows]

    def first(self, source: Session | Link, /, **values: object) -> Result | None:
        found = self.all(source, **values)
        return found[0] if found else None

    def run(self, source: Session | Link, /, **values: object) -> int:
        """How many rows it changed."""
        _, (_, changed) = self._execute(source, values)
        return changed

    def _execute(
        self, source: Session | Link, values: dict[str, Any]
    ) -> tuple[_Compiled, tuple[list[Any], int]]:
        link = _link_of(source)
        compiled = self._compiled.get(link.engine.name) or self._compile(link.engine.dialect)
        return compiled, link.execute(compiled.sql, _for_driver(compiled, values))

    def _result(self, row: list[Any], converters: Converters) -> Any:
        for at, convert in converters:
            row[at] = convert(row[at])
        parts = [
            row[at] if model is None else copy_of(model, zip(names, row[at:], strict=False))
            for at, model, names in self._parts
        ]
        return parts[0] if len(parts) == 1 else tuple(parts)

    def _compile(self, dialect: Dialect) -> _Compiled:
        configure_mappers()  # a copy's attributes need it
        statement = self._statement
        columns: list[Any] = []
        parts: list[Any] = []
        if isinstance(statement, Select):
            for each in statement.column_descriptions:
                model: Any = each["expr"] if isinstance(each["expr"], type) else None
                own = list(model.__table__.columns) if model else [each["expr"]]
                parts.append((len(columns), model, [column.key for column in own]))
                columns += own
            statement = statement.with_only_columns(*columns, maintain_column_froms=True)
        made: Any = statement.compile(dialect=dialect)
        bound = {name: parameter for parameter, name in made.bind_names.items()}
        into = {name: _writer_of(each.type, dialect) for name, each in bound.items()}
        out = [_reader_of(each.type, dialect) for each in columns]
        self._parts = parts
        compiled = self._compiled[dialect.name] = _Compiled(
            made.string,
            {name: each.effective_value for name, each in bound.items() if not each.required},
            made.positiontup if made.positional else None,
            [(name, convert) for name, convert in into.items() if convert],
            [(at, convert) for at, convert in enumerate(out) if convert],
        )
        return compiled


def hold(tx: Transaction, locking: Statement[Any], /, **values: object) -> None:
    """Takes a row's lock. On SQLite the transaction already has the only one."""
    if not tx.link.is_sqlite:
        locking.all(tx, **values)


def add_row(source: Session | Link, model: type[Row], /, **values: Any) -> Row:
    """Inserts it now, and returns a copy, without any id that the database counts up."""
    statement, defaults = _inserting(model)
    values = {name: make() for name, make in defaults.items() if name not in values} | values
    if len(values) > len(defaults):
        raise TypeError(f"{model.__name__} has no {values.keys() - defaults.keys()}")
    statement.run(source, **values)
    return copy_of(model, values)


def change(source: Session | Link, row: Table, /, **values: object) -> None:
    """Updates it now. It may be a copy, or a row that the session has loaded."""
    statement, keys = _updating(type(row), *values)
    statement.run(source, **{f"of_{key}": getattr(row, key) for key in keys}, **values)
    vars(row).update(values)


@cache
def _inserting(model: type[Table]) -> tuple[Statement[None], dict[str, Callable[[], Any]]]:
    table: Any = model.__table__
    columns = [each for each in table.columns if each is not table.autoincrement_column]
    statement = insert(table).values({each: bindparam(each.key) for each in columns}).inline()
    return Statement(statement), {each.key: _default_of(each) for each in columns}


@cache
def _updating(model: type[Table], *names: str) -> tuple[Statement[None], list[str]]:
    table: Any = model.__table__
    same = (each == bindparam(f"of_{each.key}") for each in table.primary_key)
    statement = update(table).where(*same).values({name: bindparam(name) for name in names})
    return Statement(statement), [each.key for each in table.primary_key]


def _writer_of(kind: TypeEngine[Any], dialect: Dialect) -> Callable[[Any], Any] | None:
    usual = kind.dialect_impl(dialect).bind_processor(dialect)
    if usual and isinstance(kind, JSON) and dialect.name == "sqlite":
        return lambda value: usual(value) if value is None else to_json(value).decode()
    return usual


def _reader_of(kind: TypeEngine[Any], dialect: Dialect) -> Callable[[Any], Any] | None:
    if isinstance(kind, JSON) and dialect.name == "sqlite":  # SQLAlchemy's wraps it three times
        return lambda text: from_json(text) if isinstance(text, str) else text
    return kind.dialect_impl(dialect).result_processor(dialect, None)


def _default_of(column: Column[Any]) -> Callable[[], Any]:
    default = getattr(column.default, "arg", None)
    return (lambda: default(None)) if callable(default) else lambda: default


def copy_of(model: type[Row], values: dict[str, Any] | Iterable[tuple[str, Any]]) -> Row:
    row = object.__new__(model)
    vars(row).update(values)
    return row


def joined(row: Row, **related: Table) -> Row:
    """A copy, with the copies that its relationships lead to."""
    vars(row).update(related)
    return row


def _link_of(source: Session | Link) -> Link:
    if isinstance(source, Link):
        return source
    if source.in_transaction():  # the ORM has been used, and may hold changes back
        source.flush()
    return cast(Reading, source).link


def _for_driver(compiled: _Compiled, given: dict[str, Any]) -> Any:
    values = {**compiled.constants, **given} if compiled.constants else given
    for name, convert in compiled.into_driver:
        values[name] = convert(values[name])
    return values if compiled.order is None else [values[name] for name in compiled.order]
