"""Takes an authorization request one step on: to a page for the person, or back to the client."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import bindparam, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from authserver.accounts.assurance import Level
from authserver.accounts.browser import Browser
from authserver.accounts.models import Account, BrowserSession, Persona
from authserver.accounts.personas import pick_persona, read_personas
from authserver.accounts.sessions import read_session
from authserver.core.credentials import Prefix, digest, mint
from authserver.core.database import Origin, Transaction
from authserver.core.fields import MINUTE
from authserver.core.phrases import phrase
from authserver.core.statements import Statement, add_row, change, hold
from authserver.oauth import consent
from authserver.oauth.authorization_answers import (
    Answer,
    RefusedToClientError,
    answer,
    audited,
    refusal_to_client,
)
from authserver.oauth.authorization_request import device_address, find_return_address, read_request
from authserver.oauth.authorization_steps import (
    AlreadyAnswered,
    NeedsConsent,
    NeedsPersona,
    NeedsSignIn,
    NeedsStepUp,
    NotAdmitted,
    Step,
)
from authserver.oauth.authorizations import start_authorization
from authserver.oauth.backchannel_logout import await_logout
from authserver.oauth.catalog import Catalog
from authserver.oauth.context import Context
from authserver.oauth.demands import shortfall
from authserver.oauth.device_requests import answer_device
from authserver.oauth.errors import (
    AccessDeniedError,
    AccountSelectionRequiredError,
    ConsentRequiredError,
    InvalidRequestError,
    LoginRequiredError,
    RefusedError,
    UnmetAuthenticationRequirementsError,
)
from authserver.oauth.models import ActivityRow, Authorization, AuthorizationCode, ClientRow
from authserver.oauth.pairwise import prepare_subject, subject_at
from authserver.oauth.pending import Pending
from authserver.oauth.pushed_requests import answer_pushed

# How long a sign-in made for a request meets its `prompt=login` or `max_age`: time to read the
# consent page, but not to leave it open.
TIME_FOR_CONSENT = 10 * MINUTE


def _locking(key: InstrumentedAttribute[str], **strength: bool) -> Statement[str]:
    return Statement(select(key).where(key == bindparam("id")).with_for_update(**strength))  # type: ignore[arg-type]


_ANSWERED: Statement[str] = Statement(
    select(Authorization.id).filter_by(request_id=bindparam("id"))
)
_ACCOUNT, _SESSION = _locking(Account.id, key_share=True), _locking(BrowserSession.id)
_PERSONAS = _locking(Persona.account_id, read=True)
# These two only keep the row from being deleted.
_CLIENT = _locking(ClientRow.client_id, read=True, key_share=True)
_ACTIVITY = _locking(ActivityRow.id, read=True, key_share=True)


@dataclass(frozen=True)
class _Ready:
    """Nothing more stands between this session and a code."""

    session: BrowserSession
    persona_id: str | None


def _consent_required() -> ConsentRequiredError:
    return ConsentRequiredError("consent_required", "The user must give consent.")


class AuthorizationFlow:
    def __init__(
        self, context: Context, origin: Origin, pending: Pending, just_read: Catalog | None = None
    ) -> None:
        """Validates the request."""
        self._context, self._origin, self.pending = context, origin, pending
        catalog, issuer = just_read or context.snapshots.fresh().catalog, context.settings.issuer
        self._policy = catalog.policy
        try:
            self._address = (
                device_address(catalog, pending.parameters, pending.user_code)
                if pending.user_code
                else find_return_address(catalog, pending.parameters)
            )
        except RefusedError as error:
            raise audited(context, origin, error) from None
        try:
            self.request = read_request(catalog, issuer, self._address, pending.parameters)
        except RefusedError as error:
            raise self._refusal(error) from None

    def is_answered(self) -> bool:
        with self._context.database.read() as session:
            return self._is_answered(session)

    def advance(self, browser: Browser, approved: str | None = None) -> Step:
        """`approved` is the fingerprint of the consent page, if the person said yes to it."""
        database, client = self._context.database, self.request.client
        try:
            signed_in = database.ask(read_session, browser=browser, now=self._context.clock.now())
            # Most who are signed in get a code, so they go straight to the lock. A stranger must
            # not take it, and a pairwise subject is made beforehand, only for those who get one.
            if signed_in is None or client.settings.subject_type != "public":
                with database.read() as session:
                    step = self._next_step(session, browser, approved)
                if not isinstance(step, _Ready):
                    return self._unless_refused(step)
                signed_in = step.session
                prepare_subject(database, client, signed_in.account_id)
            return self._unless_refused(self._step_under_lock(signed_in, browser, approved))
        except RefusedError as error:
            if self.pending.is_pushed:  # a device's code stays, for another account to try
                self._spend_without_grant()
            raise self._refusal(error) from None

    def _step_under_lock(
        self, seen: BrowserSession, browser: Browser, approved: str | None
    ) -> Step:
        origin = self._origin.acting_as(seen.account.label)
        with self._context.database.write(origin, shares_commit=True) as tx:
            # A double click, a sign-out or a deletion waits here, or has already happened.
            hold(tx, _ACCOUNT, id=seen.account_id)
            hold(tx, _SESSION, id=seen.id)
            hold(tx, _PERSONAS, id=seen.account_id)
            step = self._next_step(tx, browser, approved)
            if not isinstance(step, _Ready):
                return step
            given_by = seen.account_id, step.persona_id
            if approved and approved == consent.fingerprint(self.request, *given_by):
                consent.remember(tx, self.request, *given_by)
            if step.session.last_used_at != tx.now:
                change(tx, step.session, last_used_at=tx.now)
            return self._grant(tx, step)

    def _unless_refused(self, step: Step) -> Step:
        if not isinstance(step, NotAdmitted):
            return step
        self._origin = self._origin.acting_as(step.account.label)
        refusal = self._refusal(AccessDeniedError("role_required", phrase("A role is required.")))
        return refusal.answer if "none" in self.request.prompts else step

    def decline(self, browser: Browser, *, a_step_up: bool = False) -> Step:
        with self._context.database.read() as session:
            if self._is_answered(session):
                return AlreadyAnswered()
            if signed_in := self._find_session(session, browser):
                self._origin = self._origin.acting_as(signed_in.account.label)
        if self.pending.is_pushed or self.pending.user_code:
            self._spend_without_grant()
        error = UnmetAuthenticationRequirementsError if a_step_up else AccessDeniedError
        return self._refusal(error("declined", "The user declined.")).answer

    def _next_step(self, session: Session, browser: Browser, approved: str | None) -> Step | _Ready:
        request = self.request
        if self._is_answered(session):
            return AlreadyAnswered()
        signed_in = self._find_session(session, browser)
        if signed_in is None or not self._is_good_enough(session, signed_in):
            return self._to_sign_in(None)
        if not self._is_the_one_named(session, signed_in):
            raise LoginRequiredError("another_user", "Another user than the one named signed in.")
        now = self._context.clock.now()
        by_roles = self._policy.level_for(session, signed_in.account, now)
        if lacking := shortfall(
            request.client, signed_in, max(request.lowest_level(), by_roles), now
        ):
            return self._to_sign_in(lacking.level)
        personas = read_personas(session, signed_in.account_id)
        persona_id = self._persona_id(personas)
        if personas and persona_id is None:
            if "none" in request.prompts and request.acting:  # as for a persona that is theirs
                raise _consent_required()
            if "none" in request.prompts:
                raise AccountSelectionRequiredError("persona_required", "Name one with acting.")
            return NeedsPersona(personas)
        if not self._is_admitted(session, signed_in, persona_id):
            return NotAdmitted(signed_in.account)
        if not consent.is_needed(session, request, signed_in.account_id, persona_id):
            return _Ready(signed_in, persona_id)
        if approved != (shown := consent.fingerprint(request, signed_in.account_id, persona_id)):
            if "none" in request.prompts:
                raise _consent_required()
            is_a_choice = len(personas) > 1 and not request.address.activity
            acting = pick_persona(personas, str(persona_id)) if is_a_choice else None
            return NeedsConsent(signed_in.account, shown, acting)
        return _Ready(signed_in, persona_id)

    def _to_sign_in(self, step_up_to: Level | None) -> NeedsSignIn | NeedsStepUp:
        if "none" in self.request.prompts:
            raise LoginRequiredError("login_required", "The user must sign in.")
        return NeedsStepUp(step_up_to) if step_up_to else NeedsSignIn()

    def _persona_id(self, personas: Sequence[Persona]) -> str | None:
        request = self.request
        if request.acting is not None:
            if named := pick_persona(personas, request.acting):
                return named.id
            # Any other client could find out in this way who its visitor is, and ask nobody.
            if request.client.settings.first_party or not personas:
                raise InvalidRequestError(
                    "persona_unknown", "The user has no persona of that name."
                )
        # An agent's token says nothing of a persona, so only a required role makes it matter.
        is_moot = request.address.activity and not request.client.settings.required_roles
        if request.acting is None and (len(personas) == 1 or (personas and is_moot)):
            return personas[0].id
        return next((each.id for each in personas if each.id == self.pending.persona_id), None)

    def _is_admitted(
        self, session: Session, signed_in: BrowserSession, persona_id: str | None
    ) -> bool:
        client, now = self.request.client, self._context.clock.now()
        if not client.settings.required_roles:
            return True  # without reading any grant
        assurance = signed_in.assurance(now)
        grants = self._policy.grants_of(session, signed_in.account, persona_id, now, assurance)
        return client.admits(self._policy, grants)

    def _find_session(self, session: Session, browser: Browser) -> BrowserSession | None:
        return read_session(session, browser, self._context.clock.now())

    def _is_good_enough(self, session: Session, signed_in: BrowserSession) -> bool:
        request, now = self.request, self._context.clock.now()
        if self.pending.signed_in is not None:
            session_id, at = self.pending.signed_in
            if session_id == signed_in.id and now - at <= TIME_FOR_CONSENT:
                return True
        if not request.prompts.isdisjoint({"login", "select_account"}):
            return False
        if request.max_age is not None and now - signed_in.auth_time >= request.max_age:
            return False
        return self._is_the_one_named(session, signed_in)

    def _is_the_one_named(self, session: Session, signed_in: BrowserSession) -> bool:
        subject = subject_at(session, self.request.client, signed_in.account_id)
        return self.request.accepts_subject(subject)

    def _is_answered(self, session: Session) -> bool:
        return _ANSWERED.first(session, id=self.pending.id) is not None

    def _grant(self, tx: Transaction, ready: _Ready) -> Answer:
        request, activity = self.request, self._address.activity
        if _CLIENT.first(tx, id=request.client.id) is None or (
            activity and _ACTIVITY.first(tx, id=activity.id) is None
        ):
            raise AccessDeniedError(
                "client_deleted", phrase("The application has just been removed.")
            )
        authorization = start_authorization(
            tx,
            request.client,
            ready.session,
            ready.persona_id,
            request.coverage,
            acr=request.acr_for(ready.session.level),
            lasting=self._code_lifetime,
            objects=request.objects,
            request_id=self.pending.id,
            activity_id=activity and activity.id,
            nonce=request.nonce,
            id_token_claims=request.claims.id_token,
            userinfo_claims=request.claims.userinfo,
        )
        self._spend_request(tx, authorization)
        if self._address.is_device:
            return answer(self._context, self._address)
        await_logout(tx, request.client, authorization)
        return answer(self._context, self._address, code=self._issue_code(tx, authorization))

    def _spend_request(self, tx: Transaction, authorization: Authorization | None) -> None:
        if self.pending.user_code:
            answer_device(tx, self.pending, authorization)
        elif self.pending.is_pushed:
            answer_pushed(tx, self.pending)

    def _spend_without_grant(self) -> None:
        with suppress(RefusedError), self._context.database.write(self._origin) as tx:
            self._spend_request(tx, None)

    @property
    def _code_lifetime(self) -> int:
        lifetime = self._context.settings.lifetimes.code
        return min(lifetime, MINUTE) if self.request.client.settings.is_fapi else lifetime

    def _issue_code(self, tx: Transaction, authorization: Authorization) -> str:
        request, code = self.request, mint(Prefix.CODE)
        add_row(
            tx,
            AuthorizationCode,
            digest=digest(code),
            authorization_id=authorization.id,
            redirect_uri=self._address.uri,
            redirect_uri_was_sent=request.redirect_uri_was_sent,
            code_challenge=request.code_challenge,
            dpop_jkt=request.dpop_key,
            expires_at=tx.now + self._code_lifetime,
        )
        return code

    def _refusal(self, error: RefusedError) -> RefusedToClientError:
        return refusal_to_client(self._context, self._origin, self._address, error)
