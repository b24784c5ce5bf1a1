"""Starting and ending authorizations, and spending what they issue."""

from sqlalchemy import select, update

from authserver.access.policy import Policy
from authserver.accounts.models import BrowserSession
from authserver.accounts.sessions import end_session
from authserver.audit.events import Event, record
from authserver.core.database import Transaction
from authserver.core.state import Cut, cut_off, lock_state
from authserver.oauth.catalog import Client
from authserver.oauth.coverage import Coverage
from authserver.oauth.models import Authorization, AuthorizationCode, RefreshToken


def start_authorization(
    tx: Transaction,
    client: Client,
    session: BrowserSession,
    persona_id: str | None,
    coverage: Coverage,
    **details: object,
) -> Authorization:
    authorization = Authorization(
        client_id=client.id,
        account_id=session.account_id,
        account_epoch=session.account_epoch,
        persona_id=persona_id,
        session_id=session.id,
        auth_time=session.auth_time,
        acr=session.acr,
        amr=session.amr,
        scopes=list(coverage.scopes),
        resource_ids=[resource.id for resource in coverage.resources],
        ceilings={key: sorted(abilities) for key, abilities in coverage.ceilings.items()},
        created_at=tx.now,
        expires_at=tx.now,
        **details,
    )
    tx.add(authorization)
    tx.flush()
    record(tx, Event.AUTHORIZE, client.label, authorization=authorization.id, scope=coverage.scopes)
    return authorization


def coverage_of(authorization: Authorization, policy: Policy) -> Coverage:
    return Coverage(
        authorization.scopes,
        policy.resources_among(authorization.resource_ids),
        {key: frozenset(abilities) for key, abilities in authorization.ceilings.items()},
    )


def lock_owner(
    tx: Transaction, credential: AuthorizationCode | RefreshToken
) -> Authorization | None:
    """Requests on one authorization take turns, so its family can neither fork nor outlive it."""
    return tx.get(Authorization, credential.authorization_id, with_for_update=True)


def spend(tx: Transaction, credential: AuthorizationCode | RefreshToken) -> bool:
    """True for exactly one caller, across all processes."""
    table = type(credential)
    unspent = (table.digest == credential.digest) & table.spent_at.is_(None)
    spending = update(table).where(unspent).values(spent_at=tx.now).returning(table.digest)
    return tx.scalar(spending.execution_options(synchronize_session=False)) is not None


def end_authorization(tx: Transaction, authorization_id: str, cause: str) -> None:
    """Refuse its code, its refresh tokens and its access tokens from now on."""
    lock_state(tx)
    authorization = tx.get(Authorization, authorization_id, with_for_update=True)
    if authorization is None or authorization.ended_at is not None:
        return
    authorization.ended_at = tx.now
    cut_off(tx, Cut.AUTHORIZATION, authorization.id)
    record(tx, Event.AUTHORIZATION_ENDED, authorization.label, cause=cause)


def sign_out(tx: Transaction, session: BrowserSession) -> None:
    """End a session and its tokens, except those that were granted to work offline."""
    lock_state(tx)
    end_session(tx, session)
    own = select(Authorization).filter_by(session_id=session.id, ended_at=None)
    for authorization in tx.scalars(own).all():
        if "offline_access" not in authorization.scopes:
            end_authorization(tx, authorization.id, "sign_out")
