"""The applications and agents that act for an account."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from sqlalchemy import select

from authserver.access.loaded_resources import NOTHING
from authserver.access.resources import ROLE_SCOPES
from authserver.api.caller import Caller
from authserver.api.operations import ACCOUNT_PREFIX, CHANGES, EDITS, READS, Operations
from authserver.api.shapes import Page, View
from authserver.core.fields import Time
from authserver.core.phrases import phrase
from authserver.oauth import consent
from authserver.oauth.authorizations import live_authorizations, withdraw_application
from authserver.oauth.catalog import Catalog, Client
from authserver.oauth.coverage import Coverage
from authserver.oauth.models import ClientRow, Consent, Registration

api = Operations(ACCOUNT_PREFIX, for_admins_too=True)


class Right(View):
    """In the consent page's words."""

    wording: str
    where: str | None


class ApplicationView(View):
    client_id: str
    name: str
    first_party: bool
    agent: bool
    unverified: bool
    disabled: bool  # its consent and its refresh tokens count again once it is enabled
    hosts: list[str]  # all that is known of an unverified one
    scopes: list[str]
    may: list[Right]
    passes_access_to: list[str]  # by token exchange
    authorized_at: Time


@dataclass
class _Given:
    """All that one client has, by consent and by live authorizations."""

    scopes: set[str] = field(default_factory=set)
    resources: set[str] = field(default_factory=set)
    without_ceiling: set[str] = field(default_factory=set)
    activities: set[str] = field(default_factory=set)
    passed_to: set[str] = field(default_factory=set)
    exchanged_for: set[str] = field(default_factory=set)
    hosts: set[str] = field(default_factory=set)
    at: int = 0


@api("GET /applications", READS)
def list_applications(caller: Caller) -> Page[ApplicationView]:
    """List the applications and agents that have your consent or live tokens."""
    catalog = caller.services.snapshots.fresh().catalog
    by_client: dict[str, _Given] = defaultdict(_Given)
    with caller.read() as session:
        account = caller.account(session)
        for row in session.scalars(select(Consent).filter_by(account_id=account.id)):
            given = by_client[row.client_id]
            given.scopes.update(consent.approved(row, "scope"))
            given.resources.update(consent.approved(row, "resource"))
            given.activities.update(consent.approved(row, "activity"))
            given.hosts.update(consent.approved(row, "host"))
            given.at = row.updated_at
        for live in session.scalars(live_authorizations(account, caller.now)):
            given = by_client[live.client_id]
            given.scopes.update(live.scopes)
            given.resources.update(live.resource_ids)
            given.without_ceiling.update(set(live.resource_ids) - live.ceilings.keys())
            given.activities.update(filter(None, [live.activity_id]))
            given.passed_to.update(live.passed_to)
            given.exchanged_for.update(live.exchanged_for)
            given.at = max(given.at, live.created_at)
        named = set(by_client).union(*(given.passed_to for given in by_client.values()))
        rows = session.scalars(select(ClientRow).where(ClientRow.client_id.in_(named)))
        clients = {row.client_id: catalog.client_from(row) for row in rows}
    listed = sorted(by_client.keys() & clients.keys())
    return Page(items=[_view(catalog, clients, clients[key], by_client[key]) for key in listed])


@api("DELETE /applications/{client_id}", EDITS, rate_limit=CHANGES)
def withdraw(caller: Caller, client_id: str) -> None:
    """Withdraw your consent from an application, and end its tokens."""
    with caller.write() as tx:
        withdraw_application(tx, caller.account(tx), client_id)


def _view(
    catalog: Catalog, clients: Mapping[str, Client], client: Client, given: _Given
) -> ApplicationView:
    receivers = (clients[key] for key in given.passed_to & clients.keys())
    return ApplicationView(
        client_id=client.id,
        name=client.name,
        first_party=client.settings.first_party,
        agent=client.settings.agent,
        unverified=client.is_unverified,
        disabled=catalog.find_client(client.id) is None,
        hosts=_hosts(client, given) if client.is_unverified else [],
        scopes=sorted(given.scopes),
        may=[Right.model_validate(ask) for ask in _asks(catalog, client, given)],
        passes_access_to=sorted(each.name for each in receivers),
        authorized_at=given.at,
    )


def _asks(catalog: Catalog, client: Client, given: _Given) -> list[consent.Ask]:
    if client.settings.agent:
        known = sorted(given.activities & catalog.activities.keys())
        return consent.describe_activities(catalog.activities[key] for key in known)
    resources = [resource for resource in client.reachable if resource.id in given.resources]
    ceilings = dict.fromkeys(given.resources - given.without_ceiling, NOTHING)
    identity = given.scopes | ({"roles"} if given.scopes.intersection(ROLE_SCOPES) else set())
    asks = consent.describe_access(identity, Coverage(sorted(given.scopes), resources, ceilings))
    further = catalog.policy.resources_among(sorted(given.exchanged_for - given.resources))
    return [
        *asks,
        *(consent.Ask(phrase("Use this access at another service"), each.name) for each in further),
    ]


def _hosts(client: Client, given: _Given) -> list[str]:
    """Where the access went: its redirect URIs are its own word, and can change afterwards."""
    hosts: set[str | None] = set(given.hosts)
    if client.registration is Registration.DOCUMENT:
        hosts.add(urlsplit(client.id).hostname)
    return sorted(filter(None, hosts))
