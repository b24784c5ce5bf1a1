"""What a person is asked to approve, and remembering that they did."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

from sqlalchemy.orm import Session

from authserver.access.resources import ROLE_SCOPES
from authserver.accounts.models import AccountKind
from authserver.audit.events import Event, record
from authserver.core.credentials import digest
from authserver.core.database import Transaction
from authserver.core.phrases import phrase
from authserver.oauth.authorization_request import AuthorizationRequest
from authserver.oauth.catalog import Activity
from authserver.oauth.coverage import Coverage
from authserver.oauth.models import Consent
from authserver.oauth.redirect_uris import public_host
from authserver.tokens.identity import SCOPE_OF_CLAIM

_IDENTITY_WORDING = {
    "openid": phrase("Know who you are"),
    "profile": phrase("See your name and username"),
    "email": phrase("See your e-mail address"),
    "roles": phrase("See your roles"),
    "offline_access": phrase("Keep this access after you sign out"),
}


@dataclass(frozen=True)
class Ask:
    """One line of the consent page."""

    wording: str
    where: str | None = None


def describe(request: AuthorizationRequest) -> list[Ask]:
    if activity := request.address.activity:
        return describe_activities([activity])
    return describe_access(_identity_scopes(request), request.coverage)


def describe_activities(activities: Iterable[Activity]) -> list[Ask]:
    asks = [
        Ask(phrase("Act for you on this activity only"), each.name or each.url)
        for each in activities
    ]
    return [*asks, Ask(phrase("See your display name"))]


def describe_access(identity: Collection[str], coverage: Coverage) -> list[Ask]:
    asks = [Ask(wording) for scope, wording in _IDENTITY_WORDING.items() if scope in identity]
    for resource in coverage.resources:
        scopes = [resource.scopes[name] for name in coverage.scopes if name in resource.scopes]
        asks.extend(Ask(scope.description, resource.name) for scope in scopes)
        if resource.id not in coverage.ceilings:
            asks.append(Ask(phrase("Do anything that you may do"), resource.name))
        elif not scopes and not resource.alias:
            asks.append(Ask(phrase("Show that it acts for you"), resource.name))
    return asks or [Ask(_IDENTITY_WORDING["openid"])]


def approved(consent: Consent, kind: Literal["scope", "resource", "activity", "host"]) -> list[str]:
    return [item.rpartition(" ")[2] for item in consent.approved if item.startswith(f"{kind} ")]


def fingerprint(request: AuthorizationRequest, account_id: str, persona_id: str | None) -> str:
    """Of what the page shows and to whom. An approval counts only while both are the same."""
    destination = request.address.uri  # a client that registered itself can change its only one
    items = sorted(_items(request, persona_id))
    return digest("\n".join([account_id, request.client.id, destination, *items]))


def is_needed(
    session: Session, request: AuthorizationRequest, account_id: str, persona_id: str | None
) -> bool:
    # Anyone can pose as an unverified client, or pass a device's code on (RFC 8628 §5.4).
    if "consent" in request.prompts or request.client.is_unverified or request.address.is_device:
        return True
    if request.client.settings.first_party:
        return False
    given = session.get(Consent, (account_id, request.client.id))
    return given is None or not _items(request, persona_id).issubset(given.approved)


def remember(
    tx: Transaction, request: AuthorizationRequest, account_id: str, persona_id: str | None
) -> None:
    consent = tx.get(Consent, (account_id, request.client.id))
    consent = consent or Consent(account_id=account_id, client_id=request.client.id, approved=[])
    consent.approved = sorted(_items(request, persona_id).union(consent.approved))
    consent.updated_at = tx.now
    tx.add(consent)
    record(tx, Event.CONSENT, request.client.label, scope=request.coverage.scopes)


def _identity_scopes(request: AuthorizationRequest) -> set[str]:
    """Asking for a claim by name needs the same approval as asking for its scope."""
    named = (*request.claims.id_token, *request.claims.userinfo)
    asked = {*request.coverage.scopes, *(SCOPE_OF_CLAIM[claim] for claim in named)}
    if asked.intersection(ROLE_SCOPES):
        asked.add("roles")
    if request.client.settings.account_kind is AccountKind.ADMIN:
        asked.update(("profile", "email"))  # an admin's access token always carries them
    return asked.intersection(_IDENTITY_WORDING)


def _items(request: AuthorizationRequest, persona_id: str | None) -> set[str]:
    """Abilities are among them, so a scope that has come to cover more is asked for again.

    Consent is given for one persona, since another may hold far more.
    """
    items = {f"scope {persona_id} {scope}" for scope in _identity_scopes(request)}
    if activity := request.address.activity:
        items.add(f"activity {activity.id}")
    if request.client.is_unverified and (host := public_host(request.address.uri)):
        items.add(f"host {host}")
    coverage = request.coverage
    for resource in coverage.resources:
        key = f"{persona_id} {resource.id}"
        items.add(f"resource {key}")
        items.update(f"scope {key} {name}" for name in coverage.scopes if name in resource.scopes)
        items.update(f"ability {key} {name}" for name in coverage.ceilings.get(resource.id, ()))
    return items
