"""Finding accounts, and storing changes to them. Entry points go through `access.people`."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator
from sqlalchemy import delete, or_, select
from sqlalchemy.orm import Session

from authserver.accounts.devices import distrust_all
from authserver.accounts.letters import Alert, alert
from authserver.accounts.logout_outbox import LogoutNotice, announce_end
from authserver.accounts.models import (
    Account,
    AccountKind,
    ApiKey,
    BrowserSession,
    Device,
    KnownNetwork,
    MailedLink,
    SetupToken,
)
from authserver.accounts.names import Name, name_key, same_mailbox
from authserver.accounts.passwords import NewPassword
from authserver.accounts.personas import create_first_persona
from authserver.accounts.subjects import cut_off_subject
from authserver.audit.events import Event, record, record_change
from authserver.core.changes import Change, assign, columns_of, compare
from authserver.core.database import Transaction
from authserver.core.errors import ConflictError, NotFoundError
from authserver.core.fields import Spec, Text, matching
from authserver.core.mail import smtp_address
from authserver.core.phrases import phrase
from authserver.core.state import lock_state

Username = Annotated[Name, matching(r"[^\s@]\S*", phrase("a name without spaces"))]
Address = Annotated[Name, matching(r"[^\s@]+@[^\s@]+", phrase("an e-mail address"))]


def _check_deliverable(address: str) -> str:
    if smtp_address(address) is None:
        raise ValueError(phrase("must be an address that mail can be sent to"))
    return address


Mailbox = Annotated[Address, AfterValidator(_check_deliverable)]  # for what is about to get a link


class Profile(Spec):
    username: Username
    """Names and addresses match regardless of case."""
    email: Address | None = None
    """What the owner has changed or confirmed under `/account` stays, until an admin changes it."""
    email_verified: bool = False
    """The address is known to be theirs."""
    name: Text | None = None
    """The full name."""

    def profile(self) -> dict[str, Any]:
        return self.model_dump(include=set(Profile.model_fields))


class AccountSpec(Profile):
    password: NewPassword | None = None
    """Used only when the account is created. Without one, it cannot sign in by password."""


class Spared(NamedTuple):
    """Of the browser in which the owner ends everyone else's access."""

    device_id: str = ""
    session: BrowserSession | None = None


NOTHING = Spared()


def find_account(session: Session, kind: AccountKind, name: str) -> Account | None:
    """By username or e-mail address. No name is one account's username and another's address."""
    key = name_key(name)
    matches_name = or_(Account.username_key == key, Account.email_key == key)
    return session.scalar(select(Account).where(Account.kind == kind, matches_name))


def find_by_username(session: Session, kind: AccountKind, username: str) -> Account | None:
    return session.scalar(select(Account).filter_by(kind=kind, username_key=name_key(username)))


def get_account(session: Session, kind: AccountKind, name: str) -> Account:
    """By id, username or e-mail address."""
    by_id = session.scalar(select(Account).filter_by(kind=kind, id=name))
    account = by_id or find_account(session, kind, name)
    if account is None:
        raise NotFoundError(f'there is no {kind} "{name}"')
    return account


def lock_account(tx: Transaction, account_id: str) -> Account | None:
    """Changes to one account's credentials, and its sign-ins, take turns."""
    return tx.get(Account, account_id, with_for_update={"key_share": True}, populate_existing=True)


def profile_with(account: Account, **changes: object) -> Profile:
    return Profile.of(**columns_of(account, Profile.model_fields) | changes)


def list_accounts(session: Session, kind: AccountKind) -> Iterator[Account]:
    query = select(Account).where(Account.kind == kind).order_by(Account.username_key)
    return iter(session.scalars(query.execution_options(yield_per=1000)))


def create_account(
    tx: Transaction, kind: AccountKind, spec: Profile, password_hash: str | None
) -> Account:
    account = Account(kind=kind, password_hash=password_hash, created_at=tx.now)
    account.managed = tx.origin.is_manifest
    _set_profile(tx, account, spec)
    tx.add(account)
    tx.flush()
    if kind is AccountKind.USER:
        create_first_persona(tx, account)
    else:
        lock_state(tx).has_had_admin = True  # set-up never opens again
        tx.execute(delete(SetupToken))
    record(tx, Event.ACCOUNT_CREATED, account.label, username=account.username)
    return account


def update_profile(tx: Transaction, account: Account, spec: Profile) -> Change:
    profile = spec.profile()
    change = compare(columns_of(account, profile), profile)
    if change:
        address = account.email
        _set_profile(tx, account, spec)
        if not same_mailbox(account.email, address):
            cut_off_subject(tx, account.id)  # tokens may carry the old one
            if address:
                alert(tx, account, Alert.ADDRESS_CHANGED, to=address)
            tx.execute(delete(MailedLink).filter_by(account_id=account.id))
        record_change(tx, Event.ACCOUNT_CHANGED, account.label, change)
    return change


def choose(tx: Transaction, account: Account, **changes: object) -> None:
    """A change by the owner, which a manifest then leaves alone."""
    update_profile(tx, account, profile_with(account, **changes))
    account.chosen_by_owner = sorted({*account.chosen_by_owner, *changes})


def _set_profile(tx: Transaction, account: Account, spec: Profile) -> None:
    lock_state(tx)  # no constraint can compare one row's username with another's address
    for name in filter(None, (spec.username, spec.email)):
        if find_account(tx, AccountKind(account.kind), name) not in (None, account):
            raise ConflictError(
                phrase('"%(name)s" already belongs to another user', name=name)
                if account.kind == AccountKind.USER
                else phrase('"%(name)s" already belongs to another admin', name=name)
            )
    assign(account, spec.profile())
    account.username_key = name_key(spec.username)
    account.email_key = name_key(spec.email) if spec.email else None
    account.updated_at = tx.now


def disable_account(tx: Transaction, account: Account) -> bool:
    """End the account's sessions and tokens, and refuse new ones. False if already disabled."""
    if account.disabled_at is not None:
        return False
    end_access(tx, account)
    account.disabled_at = tx.now
    record(tx, Event.ACCOUNT_DISABLED, account.label)
    return True


def set_password_hash(
    tx: Transaction, account: Account, password_hash: str, spared: Spared = NOTHING
) -> None:
    """Whoever knew the old password is signed out everywhere."""
    end_access(tx, account, spared)
    account.password_hash = password_hash
    record(tx, Event.PASSWORD_SET, account.label)
    alert(tx, account, Alert.PASSWORD_CHANGED)


def end_access(tx: Transaction, account: Account, spared: Spared = NOTHING) -> None:
    """Ends all that someone could have got by signing in."""
    cut_off_subject(tx, account.id)
    account.epoch += 1
    for table in (ApiKey, MailedLink, KnownNetwork):
        tx.execute(delete(table).filter_by(account_id=account.id))
    tx.execute(delete(Device).filter_by(account_id=account.id).where(Device.id != spared.device_id))
    distrust_all(tx, account)
    others = delete(BrowserSession).filter_by(account_id=account.id)
    to_tell = [LogoutNotice.account_id == account.id]
    if spared.session:
        spared.session.account_epoch = account.epoch
        to_tell.append(LogoutNotice.session_id != spared.session.id)
        others = others.where(BrowserSession.id != spared.session.id)
    announce_end(tx, *to_tell)
    tx.execute(others)


def enable_account(tx: Transaction, account: Account) -> bool:
    """Let the account sign in again. What disabling ended stays ended."""
    if account.disabled_at is None:
        return False
    account.disabled_at = None
    record(tx, Event.ACCOUNT_ENABLED, account.label)
    return True


def delete_account(tx: Transaction, account: Account) -> None:
    cut_off_subject(tx, account.id)
    announce_end(tx, LogoutNotice.account_id == account.id)
    tx.delete(account)
    record(tx, Event.ACCOUNT_DELETED, account.label, username=account.username)
