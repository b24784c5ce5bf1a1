"""Declaring the applications, services and agents that ask for tokens."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator
from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access.grants import Holder, Source, set_roles
from authserver.access.models import ResourceRow, ScopeRow
from authserver.access.resources import (
    DEFAULT_SIGNING_ALG,
    IDENTITY_SCOPES,
    ScopeName,
    SigningAlg,
    get_resource,
)
from authserver.access.roles import RoleName
from authserver.accounts.models import AccountKind
from authserver.audit.events import Event, record_change
from authserver.core.changes import SECRET, Change, compare
from authserver.core.credentials import digest
from authserver.core.database import Transaction
from authserver.core.errors import did_you_mean
from authserver.core.fields import SecureUrl, Spec, Text, TokenLifetime, matching, web_origin
from authserver.core.settings import Settings
from authserver.core.state import catalog_changed
from authserver.oauth.models import ClientResource, ClientRow
from authserver.oauth.redirect_uris import RedirectUri, is_web

GrantType = Literal["authorization_code", "refresh_token", "client_credentials", "password"]
AuthMethod = Literal["client_secret_basic", "client_secret_post", "none"]
ClientSecret = Annotated[SecretStr, Field(min_length=1, max_length=1024)]

_AGENT_GRANT_TYPES = ("authorization_code", "refresh_token")


def _split_words(value: object) -> object:
    return value.split() if isinstance(value, str) else value


class ClientSettings(Spec):
    """Fields take their names from RFC 7591 where it has one."""

    client_name: Text | None = None
    client_uri: SecureUrl | None = None
    application_type: Literal["web", "native"] | None = None
    # None: a secret, by Basic or in the form.
    token_endpoint_auth_method: AuthMethod | None = None
    grant_types: tuple[GrantType, ...] = ("authorization_code",)
    redirect_uris: tuple[RedirectUri, ...] = ()
    post_logout_redirect_uris: tuple[RedirectUri, ...] = ()
    allowed_origins: tuple[Annotated[SecureUrl, AfterValidator(web_origin)], ...] = ()
    # None: the scopes of OpenID Connect, and all those of its resources.
    scope: Annotated[tuple[ScopeName, ...] | None, BeforeValidator(_split_words)] = None
    account_kind: AccountKind = AccountKind.USER
    first_party: bool = False
    require_pkce: bool = True
    id_token_signed_response_alg: SigningAlg = DEFAULT_SIGNING_ALG
    keep_nonce_on_refresh: bool = False
    agent: bool = False
    renew_after: TokenLifetime = 60

    @property
    def is_public(self) -> bool:
        return self.token_endpoint_auth_method == "none"


class ClientSpec(ClientSettings):
    client_id: Annotated[str, matching(r"[\x21-\x7e]{1,255}", "printable ASCII without spaces")]
    client_secret: ClientSecret | None = None
    previous_client_secret: ClientSecret | None = None
    resources: tuple[Text, ...] = ()
    roles: tuple[RoleName, ...] = ()
    admin_roles: tuple[RoleName, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_an_agent(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("agent") is True:
            return {"token_endpoint_auth_method": "none", "grant_types": _AGENT_GRANT_TYPES} | given
        return given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for fault in self._agent_faults() if self.agent else ():
            raise ValueError(fault)
        for fault in self._faults():
            raise ValueError(fault)
        return self

    def _faults(self) -> Iterator[str]:
        is_service = "client_credentials" in self.grant_types
        if self.is_public and (self.client_secret or self.previous_client_secret):
            yield 'a public client (token_endpoint_auth_method = "none") has no secret'
        if not self.is_public and not self.client_secret:
            yield 'it needs a client_secret, or token_endpoint_auth_method = "none" to be public'
        if self.is_public and is_service:
            yield "the client_credentials grant needs a client_secret"
        if not self.require_pkce and (self.is_public or not all(map(is_web, self.redirect_uris))):
            yield "require_pkce can be turned off only for a web client with a secret"
        if "authorization_code" in self.grant_types and not (self.redirect_uris or self.agent):
            yield "the authorization_code grant needs redirect_uris"
        if (self.roles or self.admin_roles) and not is_service:
            yield "only a client with the client_credentials grant can hold roles"

    def _agent_faults(self) -> Iterator[str]:
        if not self.is_public or self.client_secret:
            yield "an agent is a public client, and has no secret"
        if self.redirect_uris:
            yield "an agent has no redirect_uris: it returns to the activities of its resources"
        if not self.resources:
            yield "an agent needs resources, whose activities it acts on"
        if self.account_kind is not AccountKind.USER:
            yield "an agent acts for users only"
        if not set(self.grant_types) <= set(_AGENT_GRANT_TYPES):
            yield "an agent can use only the authorization_code and refresh_token grants"


def save_client(tx: Transaction, settings: Settings, spec: ClientSpec, source: Source) -> Change:
    """Call `client_faults` before the commit."""
    resources = list(dict.fromkeys(get_resource(tx, settings, name) for name in spec.resources))
    secrets = filter(None, (spec.client_secret, spec.previous_client_secret))
    digests = [digest(secret.get_secret_value()) for secret in secrets]
    stored = spec.model_dump(mode="json", include=set(ClientSettings.model_fields))

    row = tx.get(ClientRow, spec.client_id)
    before = _describe(tx, row) if row else ClientSettings().model_dump(mode="json")
    after = stored | {"resources": [resource.audience for resource in resources]}
    change = Change(row is None, compare({"resources": []} | before, after).fields)
    if digests != (row.secret_digests if row else []):
        change.fields["client_secret"] = (SECRET if row else None, SECRET)

    if change:
        row = row or ClientRow(client_id=spec.client_id, created_at=tx.now)
        row.settings, row.secret_digests = stored, digests
        row.resources = [
            ClientResource(resource_id=resource.id, position=position)
            for position, resource in enumerate(resources)
        ]
        tx.add(row)
        catalog_changed(tx)
        record_change(tx, Event.CLIENT_SAVED, f"client:{spec.client_id}", change)

    holder = Holder.service(spec.client_id)
    change += set_roles(tx, holder, AccountKind.USER, spec.roles, source)
    return change + set_roles(tx, holder, AccountKind.ADMIN, spec.admin_roles, source)


def client_faults(session: Session) -> Iterator[tuple[str, str]]:
    """The clients that list an undeclared scope. A change of client or of resource can cause it."""
    scopes_of: dict[str, list[str]] = {}
    for resource_id, name in session.execute(select(ScopeRow.resource_id, ScopeRow.name)):
        scopes_of.setdefault(resource_id, []).append(name)
    for row in session.scalars(select(ClientRow).order_by(ClientRow.client_id)):
        listed = (scopes_of.get(link.resource_id, ()) for link in row.resources)
        known = set(IDENTITY_SCOPES).union(*listed)
        for name in sorted(set(row.settings["scope"] or ()) - known):
            hint = did_you_mean(name, known)
            yield row.client_id, f'the scope "{name}" is not declared by any of its resources{hint}'


def _describe(session: Session, row: ClientRow) -> dict[str, Any]:
    audiences = [session.get_one(ResourceRow, link.resource_id).audience for link in row.resources]
    settings = ClientSettings.model_validate(row.settings)
    return settings.model_dump(mode="json") | {"resources": audiences}
