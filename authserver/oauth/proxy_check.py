"""What a reverse proxy is told of a caller, and whether they may pass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator
from sqlalchemy.orm import Session

from authserver.access.abilities import Ability
from authserver.access.builtin import SELF_SERVICE
from authserver.access.loaded_resources import NOTHING, Resource
from authserver.access.policy import Policy
from authserver.access.role_spec import CredentialType, ObjectName
from authserver.accounts.assurance import Assurance
from authserver.accounts.models import Account, AccountKind, ApiKey, BrowserSession
from authserver.core.errors import InputError
from authserver.core.fields import Spec
from authserver.oauth.errors import InsufficientScopeError, InvalidTokenError, MissingAbilityError
from authserver.tokens.access_tokens import ActorType, permissions
from authserver.tokens.identity import identity_claims


def _items(value: object) -> object:
    """An empty one stays, and is refused: it is a variable that the proxy failed to set."""
    return value.split(",") if isinstance(value, str) else value


class Demand(Spec):
    """From the proxy's configuration. A misspelt key is an error, or it would let everyone in."""

    resource: str | None = Field(
        default=None, description="Its audience. A token or an ability needs it."
    )
    ability: Annotated[tuple[Ability, ...], BeforeValidator(_items)] = Field(
        default=(), description="All of these."
    )
    on: ObjectName | None = Field(
        default=None, description="An object on which they may be held instead."
    )
    redirect: bool = Field(default=False, description="Send a signed-out browser on with a 302.")

    @model_validator(mode="after")
    def _names_what_it_needs(self) -> Self:
        if (self.ability and not self.resource) or (self.on and not self.ability):
            raise ValueError("ability needs resource, and on needs ability")
        return self


@dataclass(frozen=True)
class Passer:
    subject: str
    actor_type: str
    permissions: Mapping[str, Any]  # as a token's claims
    persona: str | None = None
    identity: Mapping[str, Any] = field(default_factory=dict)


class ProxyCheck:
    def __init__(self, session: Session, policy: Policy, demand: Demand, now: int) -> None:
        self._session, self._policy, self._demand, self._now = session, policy, demand, now
        self.resource: Resource | None = (
            policy.resource_for(demand.resource) if demand.resource else None
        )
        if demand.resource and self.resource is None:
            raise InputError("resource: is not a declared audience")
        for ability in demand.ability:
            if self.resource and ability not in self.resource.abilities:
                raise InputError(f'ability: the resource does not declare "{ability}"')

    def serves(self, origin: str) -> bool:
        """Whether people can sign in to the application there."""
        return (
            origin in self.resource.proxied_origins
            if self.resource
            else self._policy.is_proxied(origin)
        )

    def of_session(self, signed_in: BrowserSession, persona_id: str | None) -> Passer:
        account, assurance = signed_in.account, signed_in.assurance(self._now)
        held = self._held(account, persona_id, assurance, CredentialType.SESSION, None)
        return self._admitted(
            Passer(
                account.id,
                account.kind,
                held,
                persona_id,
                identity_claims(account, ("profile", "email")),
            )
        )

    def of_key(self, key: ApiKey) -> Passer:
        account = key.account
        _require_user_or_service(account.kind)
        held = self._held(
            account, key.persona_id, key.lasting_assurance, CredentialType.API_KEY, key.ceiling
        )
        if not key.is_for(self.resource.abilities if self.resource else NOTHING):
            raise InsufficientScopeError(
                "key_for_other_abilities", "The API key is not for this resource."
            )
        return self._admitted(
            Passer(
                account.id,
                account.kind,
                held,
                key.persona_id,
                identity_claims(account, ["profile"]),
            )
        )

    def of_token(self, claims: Mapping[str, Any]) -> Passer:
        if self.resource is None:
            raise InvalidTokenError(
                "resource_not_named", "To take a token, the proxy must name its resource."
            )
        if self._policy.resource_for(claims["aud"]) is not self.resource:
            raise InvalidTokenError("wrong_audience", "The access token is for another resource.")
        _require_user_or_service(claims["actor_type"])
        # Whoever holds the token can make this call too, so it tells no more than the scopes do.
        account = self._session.get(Account, claims["sub"]) if "persona" in claims else None
        identity = identity_claims(account, claims.get("scope", "").split()) if account else {}
        return self._admitted(
            Passer(claims["sub"], claims["actor_type"], claims, claims.get("persona"), identity)
        )

    def _held(
        self,
        account: Account,
        persona_id: str | None,
        assurance: Assurance,
        credential: CredentialType,
        ceiling: frozenset[str] | None,
    ) -> Mapping[str, Any]:
        grants = self._policy.grants_of(self._session, account, persona_id, self._now, assurance)
        held: dict[str, Any] = {"abilities": []}
        if self.resource:
            entitlement = self._policy.entitlement(
                grants, self.resource, AccountKind.USER, credential
            )
            held |= permissions(entitlement, self.resource, (), ceiling).claims
        elif ceiling is None:  # a user's roles are the same on any resource
            own = self._policy.builtin[SELF_SERVICE]
            held["roles"] = sorted(
                self._policy.entitlement(grants, own, AccountKind.USER, credential).roles
            )
        return held

    def _admitted(self, passer: Passer) -> Passer:
        on_object: Sequence[str] = passer.permissions.get("object_abilities", {}).get(
            self._demand.on, ()
        )
        for ability in self._demand.ability:
            if ability not in passer.permissions["abilities"] and ability not in on_object:
                raise MissingAbilityError(ability)
        return passer


def _require_user_or_service(actor_type: str) -> None:
    """An admin's name could be a user's too, and an agent must not pass for its user."""
    if actor_type not in (ActorType.USER, ActorType.SERVICE):
        raise InsufficientScopeError("wrong_actor_type", "Only users and services pass a proxy.")
