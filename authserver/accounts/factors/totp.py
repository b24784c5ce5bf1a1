"""Authenticator apps (RFC 6238)."""

import hmac
import re
from dataclasses import dataclass

import pyotp
from sqlalchemy import update

from authserver.accounts.factors.models import TotpSeed
from authserver.accounts.faults import SignInError, SignInFault
from authserver.accounts.models import Account, BrowserSession
from authserver.audit.events import Event, record
from authserver.core.database import Transaction
from authserver.core.errors import InputError, UnavailableError
from authserver.core.fields import HOUR
from authserver.core.keyring import SealError
from authserver.core.phrases import phrase
from authserver.core.tickets import Tickets
from authserver.core.typed import letters_and_digits

_STEP_SECONDS = 30


@dataclass(frozen=True)
class Enrolment:
    ticket: str
    secret: str
    uri: str


def looks_like_totp(typed: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{6}", letters_and_digits(typed)))


@dataclass(frozen=True)
class Totp:
    tickets: Tickets
    service_name: str

    def begin(self, session: BrowserSession, resuming: str = "") -> Enrolment:
        """Nothing is stored until a code shows that the app has the seed."""
        seed = self.tickets.read(_enrolling(session), resuming) or pyotp.random_base32()
        # A colon would end the label's first part, and a QR code holds only so much.
        name, issuer = (
            each.replace(":", " ")[:64] for each in (session.account.username, self.service_name)
        )
        uri = pyotp.TOTP(seed).provisioning_uri(name, issuer_name=issuer)
        return Enrolment(self.tickets.issue(_enrolling(session), seed, HOUR), seed, uri)

    def enrol(self, tx: Transaction, session: BrowserSession, ticket: str, code: str) -> None:
        """It replaces any earlier app."""
        seed = self.tickets.read(_enrolling(session), ticket)
        if seed is None:
            raise InputError(phrase("ticket: this set-up has expired, so scan the new QR code"))
        step = _step_of(code, seed, tx.now)
        if step is None:
            raise InputError(phrase("code: is not the one that the app should show now"))
        row = tx.get(TotpSeed, session.account_id) or TotpSeed(account_id=session.account_id)
        row.last_step = step
        row.set_secret(self.tickets.keyring, seed)
        tx.add(row)
        record(tx, Event.FACTOR_ADDED, session.account.label, factor="totp")

    def spend(self, tx: Transaction, account: Account, code: str) -> None:
        row = tx.get(TotpSeed, account.id)
        try:
            step = _step_of(code, str(row.secret(self.tickets.keyring)), tx.now) if row else None
        except SealError:
            raise UnavailableError(
                "secret_keys lacks the key of an authenticator app's seed"
            ) from None
        if step is None:
            raise SignInError(SignInFault.WRONG_CODE)
        unused = update(TotpSeed).filter_by(account_id=account.id).where(TotpSeed.last_step < step)
        if tx.scalar(unused.values(last_step=step).returning(TotpSeed.account_id)) is None:
            raise SignInError(SignInFault.CODE_REPLAYED)  # RFC 6238 §5.2


def _step_of(code: str, seed: str, now: int) -> int | None:
    """A step either way allows for a phone's clock, and for slow typing."""
    app, present, typed = pyotp.TOTP(seed), now // _STEP_SECONDS, letters_and_digits(code).encode()
    steps = (present + 1, present, present - 1)
    return next(
        (step for step in steps if hmac.compare_digest(app.generate_otp(step).encode(), typed)),
        None,
    )


def _enrolling(session: BrowserSession) -> str:
    return f"totp enrolment in {session.id}"
