"""The one operation that turns an upstream identity into an account."""

from contextlib import suppress
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from authserver.access import invites, people
from authserver.access.models import Invite
from authserver.access.runtime_settings import SignUp, runtime_settings
from authserver.accounts.directory import Mailbox, Profile, find_account
from authserver.accounts.letters import Alert, alert
from authserver.accounts.models import Account, AccountKind, LinkedIdentity
from authserver.accounts.names import same_mailbox
from authserver.accounts.personas import first_persona_username, made_distinct
from authserver.accounts.subjects import cut_off_subject
from authserver.audit.events import Event, record
from authserver.core.credentials import new_id
from authserver.core.database import Transaction
from authserver.core.fields import Text
from authserver.core.keyring import Keyring
from authserver.core.phrases import phrase
from authserver.core.state import lock_state
from authserver.federation import rules
from authserver.federation.identity import ATPROTO, Identity, UpstreamError
from authserver.federation.kept_tokens import keep_tokens
from authserver.federation.provider_spec import ProviderSettings
from authserver.federation.providers import require_unchanged

MAX_LINKS = 20
_MAILBOX: TypeAdapter[str] = TypeAdapter(Mailbox)
_TEXT: TypeAdapter[str] = TypeAdapter(Text)


class NotAdmittedError(UpstreamError):
    status = 403


class AccountExistsError(Exception):
    """An account has the address, and whoever owns it has to say that this is them."""


class AtprotoLink(NamedTuple):
    provider: str
    did: str
    handle: str | None  # as of its last sign-in


def account_for(
    tx: Transaction,
    keyring: Keyring,
    provider: ProviderSettings,
    identity: Identity,
    invite_token: str | None,
) -> Account:
    link = _find_link(tx, provider, identity)
    if link is None:
        lock_state(tx)  # simultaneous first sign-ins take turns, and the later ones find it
        link = _find_link(tx, provider, identity)
    if link is None:
        account = _by_address(tx, provider, identity) or _create(
            tx, provider, identity, invite_token
        )
        link = _add_link(tx, provider, identity, _enabled(account))
    account = _enabled(tx.get_one(Account, link.account_id))
    _bring_up_to_date(tx, keyring, provider, identity, link)
    return account


def link_to(
    tx: Transaction,
    keyring: Keyring,
    provider: ProviderSettings,
    identity: Identity,
    account: Account,
) -> None:
    """At its owner's word. The caller holds the state's lock."""
    link = _find_link(tx, provider, identity) or _add_link(tx, provider, identity, account)
    if link.account_id != account.id:
        raise NotAdmittedError(
            "identity_taken", advice=phrase("That is linked to another account here.")
        )
    _bring_up_to_date(tx, keyring, provider, identity, link)


def unlink(tx: Transaction, link: LinkedIdentity) -> None:
    rules.take_back(tx, link)
    if link.issuer == ATPROTO:
        cut_off_subject(tx, link.account_id)  # tokens may carry its DID
    tx.delete(link)
    record(tx, Event.PROVIDER_UNLINKED, f"user:{link.account_id}", provider=link.provider)


def unlink_all(tx: Transaction, account: Account) -> None:
    for link in tx.scalars(select(LinkedIdentity).filter_by(account_id=account.id)).all():
        unlink(tx, link)


def atproto_link(session: Session, account_id: str) -> AtprotoLink | None:
    """The oldest, if there are several."""
    own = select(LinkedIdentity).filter_by(account_id=account_id, issuer=ATPROTO)
    link = session.scalar(own.order_by(LinkedIdentity.linked_at, LinkedIdentity.id).limit(1))
    return AtprotoLink(link.provider, link.subject, link.name) if link else None


def shown_name(identity: Identity) -> str | None:
    return _fitting(_TEXT, identity.email) or _fitting(_TEXT, identity.username)


def _find_link(
    tx: Transaction, provider: ProviderSettings, identity: Identity
) -> LinkedIdentity | None:
    same_subject = select(LinkedIdentity).filter_by(subject=identity.subject)
    imported = same_subject.filter_by(issuer=None, provider=provider.id)
    return tx.scalar(same_subject.filter_by(issuer=identity.issuer)) or tx.scalar(imported)


def _by_address(tx: Transaction, provider: ProviderSettings, identity: Identity) -> Account | None:
    address = _fitting(_MAILBOX, identity.email)
    account = find_account(tx, AccountKind.USER, address) if address else None
    if account is None:
        return None
    proved = _proved_address(provider, identity)
    if proved and account.email_verified and same_mailbox(account.email, proved):
        return account
    raise AccountExistsError


def _create(
    tx: Transaction, provider: ProviderSettings, identity: Identity, invite_token: str | None
) -> Account:
    sign_up, address = runtime_settings(tx).sign_up, _fitting(_MAILBOX, identity.email)
    proved = _proved_address(provider, identity)
    invite = None if sign_up is SignUp.CLOSED else _invite(tx, invite_token, address, proved)
    if not (invite or sign_up is SignUp.OPEN or _creates_for(provider, identity)):
        raise NotAdmittedError(
            "no_account",
            advice=phrase("You have no account here, and this way cannot create one for you."),
        )
    # Never another address: whoever was invited may have led this person here, and could then
    # reset their password.
    if invite and invite.email and same_mailbox(invite.email, address):
        proved = address
    username = first_persona_username(identity.username or address or provider.id)
    if find_account(tx, AccountKind.USER, username):
        username = made_distinct(username)
    profile = Profile(
        username=username,
        email=address,
        email_verified=proved is not None,
        name=_fitting(_TEXT, identity.name),
    )
    account = people.create(tx, AccountKind.USER, profile, password_hash=None)
    account.signed_up = True
    if invite:
        invites.claim(tx, invite, account)
    return account


def _invite(
    tx: Transaction, token: str | None, address: str | None, proved: str | None
) -> Invite | None:
    """An invite to an address needs that address proved: by its link, or by the provider."""
    by_link = invites.get_by_token(tx, token, tx.now) if token else None
    by_address = invites.find_by_address(tx, address, tx.now) if address else None
    if by_address and by_address is not by_link and not same_mailbox(by_address.email, proved):
        raise NotAdmittedError(
            "address_is_invited",
            advice=phrase("Your address has an invitation. Use the link in it."),
        )
    return by_address or by_link


def _creates_for(provider: ProviderSettings, identity: Identity) -> bool:
    limits = {
        (kind, name.lower())
        for kind in ("domains", "tenants", "organisations")
        for name in getattr(provider, kind)
    }
    own = ((kind, name.lower()) for kind, names in identity.belongs_to.items() for name in names)
    return provider.create_accounts and (not limits or not limits.isdisjoint(own))


def _proved_address(provider: ProviderSettings, identity: Identity) -> str | None:
    is_proved = provider.trust_email and identity.email_is_vouched
    return _fitting(_MAILBOX, identity.email) if is_proved else None


def _enabled(account: Account) -> Account:
    if account.disabled:
        raise NotAdmittedError("account_disabled", advice=phrase("Your account here is disabled."))
    return account


def _add_link(
    tx: Transaction, provider: ProviderSettings, identity: Identity, account: Account
) -> LinkedIdentity:
    others = tx.scalars(select(LinkedIdentity.id).filter_by(account_id=account.id)).all()
    if len(others) >= MAX_LINKS:
        raise NotAdmittedError(
            "too_many_links",
            advice=phrase("An account has at most %(count)s links.", count=MAX_LINKS),
        )
    link = LinkedIdentity(id=new_id(), account_id=account.id, linked_at=tx.now)
    link.provider, link.issuer, link.subject = provider.id, identity.issuer, identity.subject
    tx.add(link)
    record(tx, Event.PROVIDER_LINKED, account.label, provider=provider.id, subject=identity.subject)
    if others or account.password_hash or account.created_at < tx.now:
        alert(tx, account, Alert.PROVIDER_LINKED)
    return link


def _bring_up_to_date(
    tx: Transaction,
    keyring: Keyring,
    provider: ProviderSettings,
    identity: Identity,
    link: LinkedIdentity,
) -> None:
    outcome = rules.work_out(tx, provider, identity, link)
    if outcome:
        lock_state(tx)  # before any row is written
    if not tx.get(LinkedIdentity, link.id, with_for_update=True, populate_existing=True):
        raise NotAdmittedError("just_unlinked", advice=phrase("That has just been unlinked."))
    require_unchanged(tx, provider)  # or nothing would take back what a deleted one gives
    if link.provider != provider.id:
        keep_tokens(keyring, link, None)  # they are another client's
    link.provider, link.issuer, link.is_way_in = provider.id, identity.issuer, True
    link.name = shown_name(identity)
    rules.apply(tx, link, rules.work_out(tx, provider, identity, link) if outcome else outcome)
    keep_tokens(keyring, link, identity.tokens if provider.keep_tokens else None)
    if identity.issuer == ATPROTO and link.name:  # a handle can pass from one person to another
        others = update(LinkedIdentity).filter_by(issuer=ATPROTO, name=link.name)
        tx.execute(others.where(LinkedIdentity.id != link.id).values(name=None))


def _fitting(shape: TypeAdapter[str], value: str | None) -> str | None:
    with suppress(ValidationError):
        return shape.validate_python(value)
    return None
