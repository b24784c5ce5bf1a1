"""Signing in. Every way in passes here, with its limits and its audit events.

A right password gives no session while a second factor is awaited, only a cookie that says so.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sqlalchemy.orm import Session

from authserver.accounts.assurance import Level
from authserver.accounts.browser import Browser, Cookie
from authserver.accounts.devices import find_device, trust_device
from authserver.accounts.directory import lock_account
from authserver.accounts.factors.enrolled import enrolled_factors
from authserver.accounts.factors.passkeys import Passkeys
from authserver.accounts.factors.recovery_codes import spend_recovery_code
from authserver.accounts.factors.totp import Totp, looks_like_totp
from authserver.accounts.faults import SignInError, SignInFault
from authserver.accounts.guesses import CODE_GUESSES, RECOVERY_TRIES, PasswordGuesses, guesser
from authserver.accounts.models import Account, BrowserSession
from authserver.accounts.sessions import (
    ONE_TIME_CODE,
    PASSWORD,
    RECOVERY_CODE,
    UPSTREAM,
    Proof,
    find_session,
    lock_session,
    start_session,
    step_up,
)
from authserver.audit.events import Event, record_refusal
from authserver.core.database import Database, Origin, Transaction
from authserver.core.fields import MINUTE
from authserver.core.setting_sections import Lifetimes
from authserver.core.tickets import Tickets

TIME_FOR_SECOND_FACTOR = 10 * MINUTE
_FIRST_STEP = "first step of a sign-in"


@dataclass(frozen=True)
class FirstStep:
    """Whose second factor a browser may show."""

    account: Account
    remember: bool = False
    proof: Proof = PASSWORD
    session: BrowserSession | None = None  # set when it steps a session up, and starts none


@dataclass(frozen=True)
class SignedIn:
    session: BrowserSession
    is_step_up: bool = False


@dataclass(frozen=True)
class SignIn:
    database: Database
    tickets: Tickets
    lifetimes: Lifetimes
    guesses: PasswordGuesses
    passkeys: Passkeys
    totp: Totp
    sign_out: Callable[[Transaction, BrowserSession], None]

    def with_password(
        self, origin: Origin, browser: Browser, name: str, password: str, *, remember: bool = False
    ) -> SignedIn | None:
        """None if a second factor must follow."""
        checked = self.check_password(origin, browser, name, password)
        upgraded = self.guesses.passwords.upgraded(str(checked.password_hash), password)
        with self._as(origin, browser, checked) as (tx, account):
            if upgraded:
                account.password_hash = upgraded
            return self._first_factor(tx, account, browser, PASSWORD, remember)

    def with_upstream(
        self, origin: Origin, browser: Browser, vouched_for: Account
    ) -> SignedIn | None:
        """A provider counts as one factor, like a password, and so a second may have to follow."""
        with self._as(origin, browser, vouched_for) as (tx, account):
            return self._first_factor(tx, account, browser, UPSTREAM, remember=False)

    def check_password(self, origin: Origin, browser: Browser, name: str, password: str) -> Account:
        with self.database.read() as session:
            claimed = self.guesses.look_up(session, browser, name)
        with self._refusals_audited(origin, claimed.account):
            return self.guesses.check(origin, claimed, password)

    def after_creating(self, origin: Origin, browser: Browser, created: Account) -> SignedIn:
        """They have just chosen their password."""
        with self._as(origin, browser, created) as (tx, account):
            return self._start(tx, account, browser, [PASSWORD], remember=False)

    def with_passkey(
        self,
        origin: Origin,
        browser: Browser,
        credential: dict[str, Any],
        *,
        remember: bool = False,
    ) -> SignedIn:
        with self._refusals_audited(origin, None), self.database.read() as session:
            owner = self.passkeys.owner(session, browser.kind, credential)
        with self._refusals_audited(origin, owner), self.database.read() as session:
            assertion = self.passkeys.verify(session, owner, credential, is_only_step=True)
        with self._as(origin, browser, owner) as (tx, account):
            return self._start(tx, account, browser, [assertion.spend(tx)], remember)

    def first_step(self, session: Session, browser: Browser, now: int) -> FirstStep | None:
        if facts := self.tickets.read(_FIRST_STEP, browser.cookies.get(Cookie.FIRST_STEP, "")):
            account_id, epoch, remember, methods = facts
            account = session.get(Account, account_id)
            if account and account.kind == browser.kind and account.honours(epoch):
                return FirstStep(account, remember, Proof(Level.ONE_FACTOR, methods))
        signed_in = find_session(session, browser, now)
        if signed_in is None:
            return None
        return FirstStep(signed_in.account, session=signed_in)

    def then_with_code(
        self, origin: Origin, browser: Browser, code: str, *, trust: bool = False
    ) -> SignedIn:
        """From the authenticator app, or a recovery code."""
        first, limiter = self.require_first_step(origin, browser), self.guesses.limiter
        with self.database.read() as session:
            key = guesser(find_device(session, first.account.id, browser), first.account.label)
        # A recovery code cannot be guessed, so a guesser's long wait must not hold it up.
        is_totp = looks_like_totp(code)
        limiter.take(CODE_GUESSES if is_totp else RECOVERY_TRIES, key)
        with self._as(origin, browser, first.account) as (tx, account):
            (self.totp.spend if is_totp else spend_recovery_code)(tx, account, code)
            proof = ONE_TIME_CODE if is_totp else RECOVERY_CODE
            signed_in = self._finish(tx, account, browser, first, proof, trust)
        limiter.clear(CODE_GUESSES, key)
        return signed_in

    def then_with_passkey(
        self, origin: Origin, browser: Browser, credential: dict[str, Any], *, trust: bool = False
    ) -> SignedIn:
        first = self.require_first_step(origin, browser)
        with self._refusals_audited(origin, first.account), self.database.read() as session:
            assertion = self.passkeys.verify(session, first.account, credential, is_only_step=False)
        with self._as(origin, browser, first.account) as (tx, account):
            return self._finish(tx, account, browser, first, assertion.spend(tx), trust)

    def require_first_step(self, origin: Origin, browser: Browser) -> FirstStep:
        with self._refusals_audited(origin, None), self.database.read() as session:
            if first := self.first_step(session, browser, self.tickets.clock.now()):
                return first
            raise SignInError(SignInFault.NO_FIRST_STEP)

    def _first_factor(
        self, tx: Transaction, account: Account, browser: Browser, proof: Proof, remember: bool
    ) -> SignedIn | None:
        device = find_device(tx, account.id, browser)
        if enrolled_factors(tx, account.id) and not (device and device.is_trusted(tx.now)):
            facts = [account.id, account.epoch, remember, proof.methods]
            ticket = self.tickets.issue(_FIRST_STEP, facts, TIME_FOR_SECOND_FACTOR)
            browser.set(Cookie.FIRST_STEP, ticket, TIME_FOR_SECOND_FACTOR)
            return None
        return self._start(tx, account, browser, [proof], remember)

    def _finish(
        self,
        tx: Transaction,
        account: Account,
        browser: Browser,
        first: FirstStep,
        second: Proof,
        trust: bool,
    ) -> SignedIn:
        if first.session is None:
            signed_in = self._start(tx, account, browser, [first.proof, second], first.remember)
        elif session := lock_session(tx, first.session):
            step_up(tx, session, browser, second)
            signed_in = SignedIn(session, is_step_up=True)
        else:
            raise SignInError(SignInFault.NO_FIRST_STEP)
        if trust:
            trust_device(tx, account, browser, self.lifetimes.trusted_device)
        return signed_in

    def _start(
        self,
        tx: Transaction,
        account: Account,
        browser: Browser,
        proofs: list[Proof],
        remember: bool,
    ) -> SignedIn:
        return SignedIn(
            start_session(tx, self.lifetimes, account, browser, proofs, remember=remember)
        )

    @contextmanager
    def _as(
        self, origin: Origin, browser: Browser, checked: Account
    ) -> Iterator[tuple[Transaction, Account]]:
        """A transaction in which the account is locked, and still as it was when it was checked."""
        acting = origin.acting_as(checked.label)
        with self._refusals_audited(origin, checked), self.database.write(acting) as tx:
            # Nobody could sign out of a session whose cookie is about to be replaced.
            earlier = find_session(tx, browser, tx.now)
            if earlier is not None and earlier.account_id != checked.id:
                self.sign_out(tx, earlier)
            account = lock_account(tx, checked.id)
            if account is None or not account.honours(checked.epoch):
                raise SignInError(SignInFault.ACCOUNT_DISABLED)
            yield tx, account

    @contextmanager
    def _refusals_audited(self, origin: Origin, account: Account | None) -> Iterator[None]:
        try:
            yield
        except SignInError as error:
            # An unknown name is not recorded: it is often a password typed in the wrong field.
            target = account.label if account else None
            record_refusal(self.database, origin, Event.SIGN_IN, target, error.fault)
            raise
