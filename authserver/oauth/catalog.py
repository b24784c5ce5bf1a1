"""Keys, resources, roles, clients, activities and providers: read together, and never changed."""

import hmac
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access import builtin
from authserver.access.grants import Held, held_by_services
from authserver.access.loaded_resources import Resource
from authserver.access.policy import Policy
from authserver.access.resources import IDENTITY_SCOPES, ROLE_SCOPES
from authserver.accounts.models import AccountKind
from authserver.core.credentials import digest
from authserver.core.database import Database
from authserver.core.keyring import Keyring
from authserver.core.settings import Settings
from authserver.core.state import State
from authserver.core.uris import web_origin
from authserver.federation.provider_spec import ProviderSettings
from authserver.federation.providers import all_providers
from authserver.oauth.client_spec import ClientSettings
from authserver.oauth.models import ActivityRow, ClientRow, Registration
from authserver.oauth.redirect_uris import is_web, without_loopback_port
from authserver.tokens.key_sources import KeySource
from authserver.tokens.keyset import KeySet

DYNAMIC_PREFIX = "reg_"
_SELF_REGISTERED = re.compile(rf"({DYNAMIC_PREFIX}|https://)[\x21-\x7e]{{1,247}}")


@dataclass(frozen=True)
class Activity:
    id: str
    url: str
    name: str | None
    resource: Resource


@dataclass(frozen=True)
class Client:
    id: str
    settings: ClientSettings
    secrets: Mapping[str, int | None]  # the digest of each, and its expiry
    scopes: frozenset[str]
    grants: Sequence[Held]
    resources: Sequence[Resource]  # those that it lists
    default_resources: Sequence[Resource]  # covered by a request that names none
    reachable: Sequence[Resource]  # those that it may name
    registration: Registration | None = None
    # By the request. It goes with the catalog, so no change can leave it stale.
    worked_out: dict[tuple[str | None, ...], Any] = field(
        default_factory=dict, init=False, compare=False
    )

    @property
    def is_unverified(self) -> bool:
        """It registered itself, so all that it says of itself is a stranger's word."""
        return self.registration is not None

    @property
    def serves(self) -> Sequence[Resource]:
        """The resources whose tokens it may look into, and exchange, whoever they were made for."""
        return () if self.is_unverified or self.settings.is_public else self.resources

    @property
    def key_source(self) -> KeySource:
        settings = self.settings
        return KeySource(settings.jwks, settings.jwks_uri, from_stranger=self.is_unverified)

    @property
    def name(self) -> str:
        return self.settings.client_name or self.id

    @property
    def label(self) -> str:
        return f"client:{self.id}"

    def admits(self, policy: Policy, grants: Iterable[Held]) -> bool:
        required = self.settings.required_roles
        return not required or not policy.role_names(grants).isdisjoint(required)

    def is_front_end_for(self, account_kind: str) -> bool:
        """One with a secret must say that it runs in browsers, which get tokens in its name."""
        settings = self.settings
        in_browsers = settings.is_public or bool(settings.allowed_origins)
        is_for_them = settings.account_kind == account_kind and not settings.agent
        is_own = settings.first_party and settings.subject_type == "public" and not settings.is_fapi
        return is_own and is_for_them and in_browsers

    @property
    def origins(self) -> set[str]:
        """Of the pages that it runs in."""
        pages = filter(is_web, self.settings.redirect_uris) if self.settings.is_public else ()
        return {
            *self.settings.allowed_origins,
            *(without_loopback_port(web_origin(uri)) for uri in pages),
        }

    def matching_secrets(self, offered: Iterable[str]) -> list[int | None]:
        """The expiry of each of its secrets that is among those."""
        return [
            expires_at
            for each in map(digest, offered)
            for stored, expires_at in self.secrets.items()
            if hmac.compare_digest(each, stored)
        ]


def is_among(origin: str, origins: Set[str]) -> bool:
    return origin in origins or without_loopback_port(origin) in origins


class Catalog:
    def __init__(
        self,
        database: Database,
        session: Session,
        state: State,
        settings: Settings,
        keyring: Keyring,
        now: int,
    ) -> None:
        self._database, self._takes_documents = database, settings.client_registration == "open"
        self.version = state.catalog_version
        self.keys = KeySet(session, state, keyring, now)
        self.policy = Policy(session, settings)
        self.providers: Mapping[str, ProviderSettings] = all_providers(session)
        service_grants = held_by_services(session, now)
        self.clients: Mapping[str, Client] = {
            row.client_id: self._client(row, service_grants.get(row.client_id, []))
            for row in session.scalars(
                select(ClientRow).filter_by(disabled=False, registration=None)
            )
        }
        self._disabled = frozenset(
            session.scalars(select(ClientRow.client_id).filter_by(disabled=True))
        )
        self.activities: Mapping[str, Activity] = {
            row.id: Activity(row.id, row.url, row.name, self.policy.resources[row.resource_id])
            for row in session.scalars(select(ActivityRow))
            if row.resource_id in self.policy.resources
        }
        self._activities_by_url = {activity.url: activity for activity in self.activities.values()}
        self._origins = self._browser_origins()
        self.open_resources = sorted(
            (each for each in self.policy.resources.values() if each.is_open),
            key=lambda resource: resource.audience,
        )
        self._services_by_issuer: dict[str, dict[str, Client]] = {}
        for client in self.clients.values():
            for workload in client.settings.workloads:
                self._services_by_issuer.setdefault(workload.issuer, {})[client.id] = client

    def find_client(self, client_id: str) -> Client | None:
        """Call it outside any transaction. One that registered itself is read from the database,
        so that strangers can neither fill the workers' memory nor make them read all this again."""
        client = self.clients.get(client_id)
        if client or not _SELF_REGISTERED.fullmatch(client_id):
            return client
        with self._database.read() as session:
            row = session.get(ClientRow, client_id)
            if row is None or row.registration is None or row.disabled:
                return None
            is_allowed = row.registration == Registration.DYNAMIC or self._takes_documents
            return self._self_registered(row) if is_allowed else None

    def why_not_found(self, client_id: str) -> tuple[str, str | None]:
        """The private reason for refusing it, and the client on whose page that belongs."""
        if client_id in self._disabled:
            return "client_disabled", f"client:{client_id}"
        return "client_unknown", None

    def client_from(self, row: ClientRow) -> Client:
        """To describe it, even while it is shut out. It holds no roles."""
        return self._self_registered(row) if row.registration else self._client(row, ())

    def services_trusting(self, issuer: str) -> Iterable[Client]:
        return self._services_by_issuer.get(issuer, {}).values()

    def activity_at(self, url: str, agent: Client) -> Activity | None:
        activity = self._activities_by_url.get(url)
        return activity if activity and activity.resource in agent.resources else None

    def allows_origin(self, origin: str) -> bool:
        """Whether a client runs in pages of that origin."""
        return is_among(origin, self._origins)

    def _client(self, row: ClientRow, grants: Sequence[Held]) -> Client:
        settings = ClientSettings.model_validate(row.settings)
        listed = self.policy.resources_among(link.resource_id for link in row.resources)
        management = self.policy.builtin[builtin.MANAGEMENT]
        self_service = self.policy.builtin[builtin.SELF_SERVICE]
        has_admin_roles = self.policy.has_admin_role(grants)
        is_manager = has_admin_roles or bool(settings.manages)
        manages = is_manager or settings.account_kind is AccountKind.ADMIN
        declared = (resource.scopes for resource in listed)
        every_scope = frozenset(IDENTITY_SCOPES).union(*declared)
        return Client(
            id=row.client_id,
            settings=settings,
            secrets=row.secrets,
            scopes=every_scope if settings.scope is None else frozenset(settings.scope),
            grants=grants,
            resources=listed,
            default_resources=listed or [management if is_manager else self_service],
            reachable=[*listed, *([management] if manages else []), self_service],
        )

    def _self_registered(self, row: ClientRow) -> Client:
        # Its tokens for the issuer are good for userinfo alone: no scope covers an ability there.
        own = self.policy.builtin[builtin.SELF_SERVICE]
        return Client(
            id=row.client_id,
            settings=ClientSettings.model_validate(row.settings),
            secrets=row.secrets,
            scopes=frozenset(self.open_scopes),
            grants=(),
            resources=self.open_resources,
            default_resources=[own],
            reachable=[*self.open_resources, own],
            registration=Registration(str(row.registration)),
        )

    @property
    def open_scopes(self) -> list[str]:
        identity = [name for name in IDENTITY_SCOPES if name not in ROLE_SCOPES]
        return [*identity, *sorted({name for each in self.open_resources for name in each.scopes})]

    def _browser_origins(self) -> frozenset[str]:
        origins: set[str] = set()
        agents_act_on: set[Resource] = set()
        for client in self.clients.values():
            origins.update(client.origins)
            if client.settings.agent:
                agents_act_on.update(client.resources)
        activities = (each for each in self.activities.values() if each.resource in agents_act_on)
        return frozenset(origins.union(web_origin(activity.url) for activity in activities))
