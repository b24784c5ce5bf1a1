"""An account's own sessions."""

from pydantic import Field
from sqlalchemy.orm import Session

from authserver.accounts.browser import Cookie
from authserver.accounts.models import Account, BrowserSession
from authserver.accounts.sessions import live_sessions
from authserver.api.caller import Caller
from authserver.api.operations import ACCOUNT_PREFIX, CHANGES, EDITS, READS, OpenTo, Operations
from authserver.api.shapes import Page, Paging, View, paginate
from authserver.core.database import Transaction
from authserver.core.errors import NotFoundError
from authserver.core.fields import Spec, Time
from authserver.core.phrases import phrase
from authserver.oauth.authorizations import sign_out

api = Operations(ACCOUNT_PREFIX, for_admins_too=True)


class SessionView(View):
    id: str
    device: str
    address: str | None
    acr: str
    amr: list[str]
    auth_time: Time
    last_used_at: Time
    expires_at: Time
    current: bool = False


class Ending(Spec):
    keep_current: bool = Field(default=False, description="Stay signed in here.")


def page_of_sessions(
    caller: Caller, session: Session, owner: Account, query: Paging
) -> Page[SessionView]:
    def view(row: BrowserSession) -> SessionView:
        return SessionView.model_validate(row).model_copy(
            update={"current": _is_current(caller, row)}
        )

    keys = [BrowserSession.created_at, BrowserSession.id]
    return paginate(session, live_sessions(owner, caller.now), keys, query, view, descending=True)


def end_one_of(caller: Caller, tx: Transaction, owner: Account, session_id: str) -> None:
    """Another account's id answers as an unknown one does."""
    row = tx.scalar(live_sessions(owner, tx.now).filter_by(id=session_id))
    if row is None:
        raise NotFoundError(phrase("there is no such session"))
    _end(caller, tx, row)


def end_all_of(caller: Caller, tx: Transaction, owner: Account, *, keep_current: bool) -> None:
    for row in tx.scalars(live_sessions(owner, tx.now)).all():
        if not (keep_current and _is_current(caller, row)):
            _end(caller, tx, row)


@api("GET /sessions", READS)
def list_sessions(caller: Caller, query: Paging) -> Page[SessionView]:
    """List where you are signed in."""
    with caller.read() as session:
        return page_of_sessions(caller, session, caller.account(session), query)


@api("DELETE /sessions/{session_id}", EDITS, open_to=OpenTo.ALL_BUT_API_KEYS, rate_limit=CHANGES)
def end_one(caller: Caller, session_id: str) -> None:
    """Sign one session out."""
    with caller.write() as tx:
        end_one_of(caller, tx, caller.account(tx), session_id)


@api("DELETE /sessions", EDITS, open_to=OpenTo.ALL_BUT_API_KEYS, rate_limit=CHANGES)
def end_all(caller: Caller, query: Ending) -> None:
    """Sign out everywhere."""
    with caller.write() as tx:
        end_all_of(caller, tx, caller.account(tx), keep_current=query.keep_current)


def _is_current(caller: Caller, row: BrowserSession) -> bool:
    return bool(caller.person and caller.person.session and caller.person.session.id == row.id)


def _end(caller: Caller, tx: Transaction, row: BrowserSession) -> None:
    sign_out(tx, row)
    if _is_current(caller, row):
        caller.browser.clear(Cookie.SESSION)
