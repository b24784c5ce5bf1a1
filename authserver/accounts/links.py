"""Mailed links, which reset a password or prove an address. Looking at one spends nothing."""

from dataclasses import dataclass
from enum import StrEnum

from sqlalchemy import delete
from sqlalchemy.orm import Session

from authserver.accounts.browser import Browser
from authserver.accounts.devices import find_device
from authserver.accounts.directory import (
    Spared,
    choose,
    lock_account,
    set_password_hash,
)
from authserver.accounts.letters import Letters
from authserver.accounts.models import Account, MailedLink
from authserver.accounts.names import name_key
from authserver.audit.events import Event, record
from authserver.core.credentials import Prefix, digest, mint
from authserver.core.database import Transaction
from authserver.core.errors import ForbiddenError, InputError
from authserver.core.fields import HOUR
from authserver.core.phrases import phrase
from authserver.core.rate_limits import RateLimit
from authserver.core.setting_sections import Lifetimes
from authserver.core.state import lock_state

# For each purpose, so that nobody can use the server to flood a mailbox.
LINKS_TO_AN_ADDRESS = RateLimit("links to an address", calls=5, seconds=HOUR)


class Purpose(StrEnum):
    RESET = "reset"
    VERIFICATION = "verification"
    INVITE = "invite"

    def mailbox(self, address: str) -> str:
        """The key for `LINKS_TO_AN_ADDRESS`."""
        return f"{self} {name_key(address)}"


class DeadLinkError(InputError):
    reason = "link_invalid"

    def __init__(self) -> None:
        super().__init__(
            phrase("This link has expired, has been used, or is incomplete. Ask for a new one.")
        )


def find_link(
    session: Session, purpose: Purpose, kind: str, token: str, now: int
) -> tuple[MailedLink, Account]:
    link = session.get(MailedLink, digest(token))
    account = session.get(Account, link.account_id) if link else None
    if link is None or account is None or link.expires_at <= now:
        raise DeadLinkError
    if (link.purpose, account.kind) != (purpose, kind) or account.disabled:
        raise DeadLinkError
    return link, account


@dataclass(frozen=True)
class Links:
    """Whoever sends one has locked the account."""

    letters: Letters
    lifetimes: Lifetimes

    def send_reset(self, tx: Transaction, account: Account) -> None:
        token, expires_at = _add(
            tx, Purpose.RESET, account, str(account.email), self.lifetimes.reset_link
        )
        self.letters.reset(tx, account, token, expires_at)

    def reset(self, tx: Transaction, browser: Browser, token: str, password_hash: str) -> Account:
        """It signs nobody in, so the second factor is asked for as ever."""
        _, account = _spend(tx, Purpose.RESET, browser.kind, token)
        known = find_device(tx, account.id, browser)  # it stays out of a guesser's reach
        set_password_hash(tx, account, password_hash, Spared(known.id if known else ""))
        return account

    def send_verification(self, tx: Transaction, account: Account, address: str) -> None:
        """To the present address, or to one that replaces it once the link is used."""
        earlier = delete(MailedLink).filter_by(account_id=account.id, purpose=Purpose.VERIFICATION)
        tx.execute(earlier.where(MailedLink.address != address))
        token, expires_at = _add(
            tx, Purpose.VERIFICATION, account, address, self.lifetimes.verification_link
        )
        self.letters.verification(tx, account, address, token, expires_at)

    def verify(self, tx: Transaction, signed_in: Account, token: str) -> None:
        """It takes both the mailbox and the account, or either's owner could gain the other."""
        address, account = _spend(tx, Purpose.VERIFICATION, signed_in.kind, token)
        if account.id != signed_in.id:
            raise ForbiddenError(
                "link_of_another_account", phrase("This link is for another account.")
            )
        tx.execute(
            delete(MailedLink).filter_by(account_id=account.id, purpose=Purpose.VERIFICATION)
        )
        changes = {"email": address, "email_verified": True}
        # The username follows, unless a manifest finds the account by it.
        if account.username_key == account.email_key and not account.managed:
            changes["username"] = address
        choose(tx, account, **changes)


def _add(
    tx: Transaction, purpose: Purpose, account: Account, address: str, lifetime: int
) -> tuple[str, int]:
    token, expires_at = mint(Prefix.LINK), tx.now + lifetime
    tx.add(
        MailedLink(
            digest=digest(token),
            purpose=purpose,
            account_id=account.id,
            address=address,
            expires_at=expires_at,
        )
    )
    record(tx, Event.LINK_SENT, account.label, purpose=purpose)
    return token, expires_at


def _spend(tx: Transaction, purpose: Purpose, kind: str, token: str) -> tuple[str, Account]:
    """The address that it proves, and the account, as which the transaction goes on."""
    lock_state(tx)
    link, account = find_link(tx, purpose, kind, token, tx.now)
    lock_account(tx, account.id)
    spending = delete(MailedLink).filter_by(digest=link.digest).returning(MailedLink.address)
    address = tx.scalar(spending)
    if address is None:
        raise DeadLinkError
    tx.origin = tx.origin.acting_as(account.label)
    return address, account
