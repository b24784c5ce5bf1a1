"""Saving and deleting providers."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from authserver.access.authority import require_abilities
from authserver.access.models import RoleRow
from authserver.access.role_spec import GrantPath
from authserver.accounts.models import AccountKind, LinkedIdentity
from authserver.audit.events import Event, record, record_change
from authserver.core.changes import SECRET, Change, compare
from authserver.core.database import Transaction
from authserver.core.errors import InputError, NotFoundError
from authserver.core.keyring import Keyring, SealError
from authserver.core.state import catalog_changed
from authserver.federation.identity import UnreachableError
from authserver.federation.models import ProviderRow, TripRow
from authserver.federation.provider_spec import ProviderSettings, ProviderSpec
from authserver.federation.rules import take_back_all

# Where its secret is sent.
_GETS_THE_SECRET = ("type", "issuer", "token_endpoint")


def settings_of(row: ProviderRow) -> ProviderSettings:
    return ProviderSettings.model_validate(row.settings)


def all_providers(session: Session) -> dict[str, ProviderSettings]:
    rows = session.scalars(select(ProviderRow).order_by(ProviderRow.created_at, ProviderRow.id))
    return {row.id: settings_of(row) for row in rows}


def get_provider(session: Session, provider_id: str) -> ProviderRow:
    row = session.get(ProviderRow, provider_id)
    if row is None:
        raise NotFoundError(f'there is no provider "{provider_id}"')
    return row


def require_unchanged(session: Session, provider: ProviderSettings) -> ProviderRow:
    row = session.get(ProviderRow, provider.id)
    if row is None or settings_of(row) != provider:
        raise UnreachableError("provider_changed", "It has just been changed.")
    return row


def declaration_of(row: ProviderRow) -> dict[str, Any]:
    return settings_of(row).model_dump(mode="json") | {"keep_secret": row.sealed_secret is not None}


def save_provider(tx: Transaction, keyring: Keyring, spec: ProviderSpec) -> Change:
    """`provider_faults` checks it against the roles and the other providers."""
    _require_rights(tx)
    after = spec.model_dump(mode="json", include=set(ProviderSettings.model_fields))
    row = tx.get(ProviderRow, spec.id)
    if row is None:
        change = compare(
            None, spec.model_dump(mode="json", include=set(after), exclude_defaults=True)
        )
        row = ProviderRow(id=spec.id, managed=tx.origin.is_manifest, created_at=tx.now)
    else:
        change = compare(declaration_of(row), after)
    if spec.keep_secret and not row.sealed_secret:
        raise InputError("keep_secret: there is no secret to keep, so give its client_secret")
    if spec.keep_secret and not change.fields.keys().isdisjoint(_GETS_THE_SECRET):
        raise InputError("client_secret: give it again, since it would go to another server")
    secret = spec.client_secret.get_secret_value() if spec.client_secret else None
    if not spec.keep_secret and not _has_secret(row, keyring, secret):
        change.fields["client_secret"] = (row.sealed_secret and SECRET, secret and SECRET)
        row.set_secret(keyring, secret)
    if change:
        is_another = not change.created and _who_it_is(settings_of(row)) != _who_it_is(spec)
        row.settings = after
        tx.add(row)
        if is_another:
            _end_links(tx, spec.id)
        elif "keep_tokens" in change.fields:
            _change_links(tx, spec.id)
        catalog_changed(tx)
        record_change(tx, Event.PROVIDER_SAVED, f"provider:{spec.id}", change)
    return change


def delete_provider(tx: Transaction, row: ProviderRow) -> None:
    """Links stay, and work again if the same issuer is declared again."""
    _require_rights(tx)
    _end_links(tx, row.id)
    tx.delete(row)
    catalog_changed(tx)
    record(tx, Event.PROVIDER_DELETED, f"provider:{row.id}")


def provider_faults(session: Session) -> Iterator[tuple[str, str]]:
    roles = {
        row.name: row for row in session.scalars(select(RoleRow).filter_by(kind=AccountKind.USER))
    }
    keys_by_issuer: dict[str, object] = {}
    userinfo_by_token_endpoint: dict[str | None, str | None] = {}
    directories: set[str] = set()
    for provider in all_providers(session).values():
        for name in sorted(provider.role_names):
            if name not in roles:
                yield provider.id, f'it names the role "{name}", which would not exist'
            elif GrantPath.SYSTEM not in roles[name].grant_paths:
                yield provider.id, f'the role "{name}" lacks "system" among its grant_paths'
        # People are found by issuer and subject, so either could sign in as the other's.
        keys = (provider.jwks_uri, provider.jwks)
        if provider.issuer and keys_by_issuer.setdefault(provider.issuer, keys) != keys:
            yield provider.id, "another provider has this issuer, with other keys"
        userinfo = provider.userinfo_endpoint
        if userinfo_by_token_endpoint.setdefault(provider.token_endpoint, userinfo) != userinfo:
            yield provider.id, "another provider has this token_endpoint, with another userinfo"
        if provider.type == "atproto":
            directories.add(provider.plc_directory.rstrip("/"))
            if len(directories) > 1:
                yield provider.id, "another provider has the same DIDs, from another plc_directory"


def _who_it_is(provider: ProviderSettings) -> tuple[object, ...]:
    """With another value, links made before are no longer a way in."""
    server = provider.type, provider.issuer, provider.token_endpoint, provider.tenant
    return *server, provider.claim_names.subject


def _require_rights(tx: Transaction) -> None:
    """Whoever runs a provider can sign in as users, and give them roles."""
    require_abilities(tx, ["users:update", "grants:create", "grants:delete"], "manage providers")
    tx.origin.require_fit_for_credentials()


def _has_secret(row: ProviderRow, keyring: Keyring, secret: str | None) -> bool:
    with suppress(SealError):
        return row.secret(keyring) == secret
    return False


def _end_links(tx: Transaction, provider_id: str) -> None:
    tx.execute(delete(TripRow).filter_by(provider_id=provider_id))  # some hold an identity
    take_back_all(tx, provider_id)
    _change_links(tx, provider_id, is_way_in=False)


def _change_links(tx: Transaction, provider_id: str, **values: object) -> None:
    """They also lose their kept tokens."""
    its = update(LinkedIdentity).filter_by(provider=provider_id)
    tx.execute(its.values(sealed_secret=None, sealed_under=None, **values))
