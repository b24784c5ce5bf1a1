"""How abilities are spelled, and what a wildcard stands for."""

from collections.abc import Collection, Iterable
from typing import Annotated

from authserver.core.errors import InputError, did_you_mean
from authserver.core.fields import matching

_WORD = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}"

Ability = Annotated[str, matching(rf"{_WORD}:{_WORD}", 'resource:operation, such as "notes:read"')]
AbilityPattern = Annotated[
    str,
    matching(
        rf"({_WORD}|\*):({_WORD}|\*)", 'resource:operation, such as "notes:read" or "notes:*"'
    ),
]


def expand(patterns: Iterable[str], declared: Collection[str]) -> frozenset[str]:
    """The declared abilities that the patterns match."""
    matched: set[str] = set()
    for pattern in patterns:
        if "*" not in pattern:
            if pattern in declared:
                matched.add(pattern)
            continue
        subject, _, operation = pattern.partition(":")
        matched.update(
            ability
            for ability in declared
            if (subject == "*" or ability.startswith(f"{subject}:"))
            and (operation == "*" or ability.endswith(f":{operation}"))
        )
    return frozenset(matched)


def require_declared(patterns: Iterable[str], declared: Collection[str], where: str) -> None:
    """A pattern that matches nothing is a slip of the pen. Only `*:*` cannot be one."""
    for pattern in patterns:
        if pattern != "*:*" and not expand([pattern], declared):
            raise InputError(
                f'the ability "{pattern}" is not declared by {where}'
                + did_you_mean(pattern, declared)
            )
