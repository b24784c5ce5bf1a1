"""Roles as a worker holds them in memory, with inheritance and wildcards worked out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from authserver.access import builtin
from authserver.access.abilities import expand
from authserver.access.loaded_resources import NOTHING, Resource
from authserver.access.models import RoleRow
from authserver.accounts.assurance import WEAKEST, Assurance, Level
from authserver.accounts.models import AccountKind
from authserver.core.changes import columns_of
from authserver.core.credentials import digest

# A mark stands for one role on one resource. If two are alike, more tokens are refreshed.
_MARK_LENGTH = 8


class DeclaredRole(NamedTuple):
    """A role as it was written, as far as that explains its abilities."""

    id: str
    kind: str
    name: str
    managed: bool
    superuser: bool
    abilities: Sequence[str]
    credential_types: Sequence[str]
    conferred_when: Sequence[Mapping[str, Any]]
    inherits: Sequence[str]

    @classmethod
    def of(cls, row: RoleRow, inherits: Iterable[str]) -> "DeclaredRole":
        stored = columns_of(row, set(cls._fields) - {"inherits"})
        return cls(**stored, inherits=sorted(inherits))


@dataclass(frozen=True)
class Role:
    """A role with its inheritance and its wildcards worked out."""

    name: str
    kind: AccountKind
    superuser: bool
    abilities: Mapping[str, frozenset[str]]  # by resource id
    lineage: frozenset[str]  # its own name, and those that it inherits
    may_offer: frozenset[str]
    marks: Mapping[str, str]  # by resource id


def demands_of(
    parents_first: Sequence[RoleRow], inherits: Mapping[str, Sequence[str]]
) -> dict[str, Assurance]:
    """A role demands what any role that it inherits does, and what `everyone` does."""
    by_name: dict[str, Assurance] = {}
    for row in parents_first:
        level = Level.TWO_FACTOR if row.require_second_factor else Level.ONE_FACTOR
        by_name[row.name] = Assurance(level, row.min_trust)
        for parent in inherits[row.name]:
            by_name[row.name] |= by_name[parent]
    demands = {row.id: by_name[row.name] | by_name[builtin.EVERYONE] for row in parents_first}
    return {key: demand for key, demand in demands.items() if demand != WEAKEST}


def flatten(row: RoleRow, own: Mapping[str, frozenset[str]], parents: Sequence[Role]) -> Role:
    abilities = {
        key: held
        for key, some in own.items()
        if (held := some.union(*(parent.abilities.get(key, ()) for parent in parents)))
    }
    return Role(
        name=row.name,
        kind=AccountKind(row.kind),
        superuser=row.superuser or any(parent.superuser for parent in parents),
        abilities=abilities,
        lineage=frozenset([row.name]).union(*(parent.lineage for parent in parents)),
        may_offer=frozenset(row.may_offer).union(*(parent.may_offer for parent in parents)),
        marks={key: digest(f"{row.id} {key}")[:_MARK_LENGTH] for key in abilities},
    )


def own_abilities(row: DeclaredRole, resource: Resource) -> frozenset[str]:
    is_builtin = row.kind == AccountKind.ADMIN and row.name in builtin.ADMIN_ROLES
    if is_builtin and resource.alias != builtin.MANAGEMENT:
        return NOTHING
    if row.superuser:
        return resource.abilities
    is_own_account = row.name == builtin.EVERYONE and resource.alias == builtin.SELF_SERVICE
    return expand(row.abilities, resource.abilities).union(
        builtin.OWN_ACCOUNT if is_own_account else ()
    )
