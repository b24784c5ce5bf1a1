"""What a signed-in front end can ask: who it is, for a token, and to sign out."""

from urllib.parse import urlencode

from pydantic import Field
from sqlalchemy.orm import Session

from authserver.access.policy import Policy
from authserver.accounts.browser import Cookie
from authserver.accounts.models import AccountKind
from authserver.accounts.personas import first_persona_id
from authserver.accounts.sessions import find_session
from authserver.api.account.personas import Acting, acting_persona
from authserver.api.caller import Caller
from authserver.api.operations import AUTH_PREFIX, READS, OpenTo, Operations
from authserver.api.shapes import Done, View
from authserver.core.errors import ForbiddenError
from authserver.core.fields import Text
from authserver.core.metrics import Metric
from authserver.oauth.authorizations import sign_out
from authserver.oauth.catalog import is_among
from authserver.oauth.context import ClientRequest
from authserver.oauth.grants.front_end import FrontEndGrant, NotAFrontEndError
from authserver.oauth.parameters import Parameters

api = Operations(AUTH_PREFIX, for_admins_too=True)


class Me(View):
    user_id: str
    email: str | None
    email_verified: bool
    username: str
    name: str | None
    persona: str | None
    roles: list[str] = Field(description="Held everywhere, inherited ones too.")
    acr: str
    trust: int


class TokenRequest(Acting):
    client_id: Text
    resource: str | None = Field(default=None, max_length=2000)
    scope: str | None = Field(default=None, max_length=2000)


class Token(View):
    access_token: str
    token_type: str
    expires_in: int
    scope: str


def describe(caller: Caller, session: Session, policy: Policy, query: Acting) -> Me:
    account, person = caller.account(session), caller.me
    persona_id = person.persona_id or first_persona_id(session, account)
    if persona_id and query.acting:
        persona_id = acting_persona(session, caller, query).id
    grants = policy.grants_of(session, account, persona_id, caller.now, person.assurance)
    return Me(
        user_id=account.id,
        email=account.email,
        email_verified=account.email_verified,
        username=account.username,
        name=account.name,
        persona=persona_id,
        roles=sorted(policy.role_names(grants, person.credential)),
        acr=person.assurance.level.acr,
        trust=person.assurance.trust,
    )


@api("GET /me", READS)
def me(caller: Caller, query: Acting) -> Me:
    """Say who is signed in. Without `acting`, the roles are the first persona's."""
    policy = caller.policy
    with caller.read() as session:
        return describe(caller, session, policy, query)


@api("POST /token", open_to=OpenTo.SESSIONS)
def token(caller: Caller, body: TokenRequest) -> Token:
    """Get a short-lived access token for a first-party front end's API."""
    services, persona_id = caller.services, None
    client = services.snapshots.fresh().catalog.clients.get(body.client_id)
    if client is None:
        raise NotAFrontEndError
    if caller.browser.origin and not is_among(caller.browser.origin, client.origins):
        raise ForbiddenError("another_clients_origin", "This origin is not among the client's.")
    if caller.browser.kind is AccountKind.USER:
        with caller.read() as session:
            persona_id = acting_persona(session, caller, body).id
    asked = urlencode(body.model_dump(include={"resource", "scope"}, exclude_none=True))
    request = ClientRequest(services, client, Parameters(asked.encode()), caller.origin)
    request.parameters.check()
    grant = FrontEndGrant(request, services.oauth, caller.signed_in, persona_id)
    grant.validate_token_request()
    _, response, _ = grant.create_token_response()
    services.metrics.count(Metric.TOKENS, grant.GRANT_TYPE)
    return Token.model_validate(response)


@api("POST /logout", open_to=OpenTo.ANYONE, has_own_limits=True)
def logout(caller: Caller) -> Done:
    """Sign out, if anyone is signed in."""
    with caller.read() as database:
        session = find_session(database, caller.browser, caller.now)
    if session:
        with caller.services.database.write(caller.origin.acting_as(session.account.label)) as tx:
            sign_out(tx, session)
    caller.browser.clear(Cookie.SESSION)
    caller.browser.clear(Cookie.FIRST_STEP)
    return Done(message="You are signed out.")
