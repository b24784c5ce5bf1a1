"""What can be said of a role."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, model_validator

from authserver.access.abilities import AbilityPattern
from authserver.accounts.assurance import Trust
from authserver.accounts.attributes import Attributes
from authserver.accounts.models import AccountKind
from authserver.core.fields import Spec, Text, matching

# What a manifest and the API call a list of roles of each kind.
ROLE_FIELDS = {AccountKind.USER: "roles", AccountKind.ADMIN: "admin_roles"}

RoleName = Annotated[str, matching(r"\w[\w.:-]{0,63}", "up to 64 letters, digits and _ . : -")]
ObjectKind = Annotated[str, matching(r"[\w.-]{1,64}", 'a kind of object, such as "classroom"')]
ObjectName = Annotated[Text, matching(r"[\w.-]{1,64}:\S+", 'kind:id, such as "classroom:42"')]


def kind_of(on_object: str) -> str:
    return on_object.partition(":")[0]


def fits(object_kinds: Sequence[str] | None, on_object: str | None) -> bool:
    if object_kinds is None:
        return True
    return kind_of(on_object) in object_kinds if on_object else not object_kinds


class GrantPath(StrEnum):
    ADMIN = "admin"  # by an operator
    SELF_SERVICE = "self_service"  # by the user's own switch
    SYSTEM = "system"  # by default, by rule, by an offer or by a service
    BOOTSTRAP = "bootstrap"  # at set-up, or from the server's own machine


class CredentialType(StrEnum):
    ACCESS_TOKEN = "access_token"
    API_KEY = "api_key"
    SESSION = "session"


class RoleSpec(Spec):
    name: RoleName
    """Up to 64 letters, digits and `_ . : -`."""
    description: Text | None = None
    """Shown in the console, and to users who may take it."""
    abilities: tuple[AbilityPattern, ...] = ()
    """Either half may be `*`. Each must match a declared ability."""
    inherits: tuple[RoleName, ...] = ()
    """Roles of the same kind."""
    superuser: bool = False
    """Holds every ability, those declared later too."""
    default: bool = False
    """Granted to every new user's first persona."""
    protected: bool = False
    """Cannot be renamed or deleted."""
    grant_paths: tuple[GrantPath, ...] = (GrantPath.ADMIN, GrantPath.SYSTEM)
    """The [paths](access.md#grants) by which it may be granted."""
    object_kinds: tuple[ObjectKind, ...] | None = None
    """Default: anywhere. A list: only on objects of those kinds. An empty list: only everywhere."""
    credential_types: Annotated[tuple[CredentialType, ...], Field(min_length=1)] = tuple(
        CredentialType
    )
    """Where it counts. Without `access_token` it never reaches a token."""
    may_offer: tuple[RoleName, ...] = ()
    """The roles that its holders may [offer](access.md#offers)."""
    conferred_when: tuple[Annotated[Attributes, Field(min_length=1)], ...] = ()
    """[Rules](access.md#roles-from-attributes) on a user's attributes."""
    require_second_factor: bool = False
    """Its holders must [sign in with one](sign-in.md#requiring-more)."""
    min_trust: Trust = 0
    """It is withheld from a sign-in with a lower [trust score](sign-in.md#trust)."""

    @property
    def is_automatic(self) -> bool:
        return self.default or bool(self.conferred_when)

    @model_validator(mode="after")
    def _can_be_granted_as_it_says(self) -> Self:
        if self.is_automatic and GrantPath.SYSTEM not in self.grant_paths:
            raise ValueError('default and conferred_when need "system" among its grant_paths')
        if self.object_kinds and (self.is_automatic or GrantPath.SELF_SERVICE in self.grant_paths):
            raise ValueError("a role for objects cannot be default, conferred or self-service")
        return self
