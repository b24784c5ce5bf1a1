"""The server-side sessions that follow from a sign-in."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Select, bindparam, delete, select, update
from sqlalchemy.orm import Session

from authserver.accounts.assurance import Level
from authserver.accounts.browser import Browser, Cookie
from authserver.accounts.devices import note_sign_in
from authserver.accounts.logout_outbox import LogoutNotice, announce_end
from authserver.accounts.models import Account, ApiKey, BrowserSession
from authserver.audit.events import Event, record
from authserver.core.credentials import Prefix, digest, mint
from authserver.core.database import SYSTEM, Database, Transaction
from authserver.core.fields import MINUTE
from authserver.core.links import Link
from authserver.core.setting_sections import Lifetimes
from authserver.core.statements import Statement, joined


@dataclass(frozen=True)
class Proof:
    """What someone has just shown. The methods are those of RFC 8176."""

    level: Level
    methods: Sequence[str]


PASSWORD = Proof(Level.ONE_FACTOR, ["pwd"])
UPSTREAM = Proof(Level.ONE_FACTOR, ["fed"])  # RFC 8176 has no word for it, and Entra ID has this
ONE_TIME_CODE = Proof(Level.TWO_FACTOR, ["otp", "mfa"])
RECOVERY = "recovery"  # nor for this
RECOVERY_CODE = Proof(Level.TWO_FACTOR, [*ONE_TIME_CODE.methods, RECOVERY])


_WITH_ACCOUNT = select(BrowserSession, Account).join(BrowserSession.account)
_BY_DIGEST: Statement[tuple[BrowserSession, Account]] = Statement(
    _WITH_ACCOUNT.where(BrowserSession.digest == bindparam("digest"))
)


def find_session(session: Session, browser: Browser, now: int) -> BrowserSession | None:
    cookie = browser.cookies.get(Cookie.SESSION)
    if not cookie:
        return None
    found = session.scalar(select(BrowserSession).where(BrowserSession.digest == digest(cookie)))
    return _if_live(found, browser, now)


def read_session(session: Session | Link, browser: Browser, now: int) -> BrowserSession | None:
    """The same as a copy, which is quicker to get."""
    cookie = browser.cookies.get(Cookie.SESSION)
    found = _BY_DIGEST.first(session, digest=digest(cookie)) if cookie else None
    return _if_live(found and joined(found[0], account=found[1]), browser, now)


def _if_live(found: BrowserSession | None, browser: Browser, now: int) -> BrowserSession | None:
    return found if found and found.is_live(now) and found.account.kind == browser.kind else None


def live_sessions(account: Account, now: int) -> Select[BrowserSession]:
    own = select(BrowserSession).filter_by(account_id=account.id, account_epoch=account.epoch)
    return own.where(BrowserSession.expires_at > now)


def lock_session(tx: Transaction, seen: BrowserSession) -> BrowserSession | None:
    """Keeps a sign-out waiting. None if one came first, or if its cookie has been replaced."""
    same = select(BrowserSession).filter_by(id=seen.id, digest=seen.digest)
    return tx.scalar(
        same.with_for_update(of=BrowserSession).execution_options(populate_existing=True)
    )


def start_session(
    tx: Transaction,
    lifetimes: Lifetimes,
    account: Account,
    browser: Browser,
    proofs: Sequence[Proof],
    *,
    remember: bool,
) -> BrowserSession:
    """The caller has locked the account."""
    device, familiarity = note_sign_in(tx, account, browser)
    account.language = tx.origin.language or account.language
    # The same person keeps their `sid`, so that one sign-out still reaches every application.
    earlier = find_session(tx, browser, tx.now)
    session = lock_session(tx, earlier) if earlier and earlier.account_id == account.id else None
    session = session or BrowserSession(account=account, created_at=tx.now)
    session.account_epoch, session.remembered = account.epoch, remember
    session.auth_time = session.last_used_at = tx.now
    session.expires_at = tx.now + (lifetimes.remembered_session if remember else lifetimes.session)
    session.level = max(proof.level for proof in proofs)
    session.amr = [method for proof in proofs for method in proof.methods]
    session.device_id, session.device = device.id, device.description
    session.address, session.familiarity = tx.origin.address, familiarity
    renew_cookie(tx, session, browser)
    browser.clear(Cookie.FIRST_STEP)
    tx.add(session)
    tx.flush()
    record(
        tx, Event.SIGN_IN, account.label, session=session.id, amr=session.amr, remembered=remember
    )
    return session


def step_up(tx: Transaction, session: BrowserSession, browser: Browser, proof: Proof) -> None:
    """`auth_time` stays: a stolen cookie and one phished code must not make a recent sign-in."""
    if proof.level > session.level or (proof.level == session.level and RECOVERY in proof.methods):
        session.level = proof.level
        session.amr = list(dict.fromkeys([*session.amr, *proof.methods]))
        renew_cookie(tx, session, browser)
        record(tx, Event.STEP_UP, session.account.label, session=session.id, amr=session.amr)


def renew_cookie(tx: Transaction, session: BrowserSession, browser: Browser) -> None:
    """Any copy of the old one is left behind."""
    cookie = mint(Prefix.SESSION)
    session.digest = digest(cookie)
    browser.set(Cookie.SESSION, cookie, session.expires_at - tx.now if session.remembered else None)


def note_use(database: Database, credential: BrowserSession | ApiKey, now: int) -> None:
    """To the minute, so that most requests write nothing."""
    if now - (credential.last_used_at or 0) >= MINUTE:
        with database.write(SYSTEM) as tx:
            tx.execute(
                update(type(credential)).filter_by(id=credential.id).values(last_used_at=now)
            )


def end_session(tx: Transaction, browser_session: BrowserSession) -> None:
    lock_session(tx, browser_session)  # an application that is signing in now is told too
    announce_end(tx, LogoutNotice.session_id == browser_session.id)
    tx.execute(delete(BrowserSession).where(BrowserSession.id == browser_session.id))
    record(tx, Event.SIGN_OUT, browser_session.account.label, session=browser_session.id)
