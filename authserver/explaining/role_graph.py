"""By which way a role comes to have an ability."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from authserver.access.abilities import expand
from authserver.access.loaded_resources import Resource
from authserver.access.loaded_roles import DeclaredRole, own_abilities
from authserver.access.policy import Policy
from authserver.access.role_spec import CredentialType
from authserver.accounts.models import AccountKind

SUPERUSER = "superuser"


@dataclass(frozen=True)
class Chain:
    roles: Sequence[str]  # each inherits the next, and the last one lists the ability
    listed_as: str  # its name, a wildcard, or SUPERUSER


class RoleGraph:
    """The roles of one kind, on one resource."""

    def __init__(self, policy: Policy, kind: AccountKind, resource: Resource) -> None:
        self.rows = policy.declared[kind]
        self._own = cache(lambda name: own_abilities(self.rows[name], resource))

    def listing(self, ability: str) -> Iterator[str]:
        """The roles that have it without inheriting it."""
        return (name for name in self.rows if ability in self._own(name))

    def chains(self, role: str, credential: CredentialType | None = None) -> dict[str, Chain]:
        """The shortest to each of its abilities, through roles that count for the credential."""
        found: dict[str, Chain] = {}
        waiting, seen = deque([[role]]), {role}
        while waiting:
            path = waiting.popleft()
            row = self.rows[path[-1]]
            if credential and credential not in row.credential_types:
                continue
            for ability in self._own(row.name) - found.keys():
                found[ability] = Chain(path, _listed_as(row, ability))
            parents = [name for name in row.inherits if name not in seen]
            seen.update(parents)
            waiting.extend([*path, parent] for parent in parents)
        return found


def _listed_as(row: DeclaredRole, ability: str) -> str:
    if ability in row.abilities:
        return ability
    wildcards = (pattern for pattern in row.abilities if expand([pattern], [ability]))
    return next(wildcards, SUPERUSER if row.superuser else ability)
