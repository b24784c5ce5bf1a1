"""The guard's first question: who is calling?"""

import hmac
from dataclasses import replace

from authserver.access import builtin
from authserver.access.resources import audience_key
from authserver.access.role_spec import CredentialType
from authserver.accounts.api_keys import find_key
from authserver.accounts.assurance import Assurance, levels_named
from authserver.accounts.models import AccountKind, ApiKey
from authserver.accounts.sessions import find_session, note_use
from authserver.api.caller import ApiKeyNotAcceptedError, Person
from authserver.core.credentials import Prefix
from authserver.oauth import pairwise
from authserver.oauth.errors import (
    AccessDeniedError,
    InsufficientScopeError,
    InvalidRequestError,
    InvalidTokenError,
)
from authserver.oauth.models import Authorization
from authserver.oauth.registration import OwnRegistration
from authserver.tokens.access_tokens import ActorType
from authserver.tokens.keyset import SignedClaims
from authserver.web.bound_tokens import held_token
from authserver.web.call import Call
from authserver.web.client_credentials import admit_client
from authserver.web.declarations import Access, Credential
from authserver.web.forgery import refuse_forgery
from authserver.web.requirements import require_of_person, require_of_service

_CLIENTS = Credential.CLIENT | Credential.CONFIDENTIAL_CLIENT
_REGISTERING = Credential.INITIAL_ACCESS_TOKEN | Credential.REGISTRATION_TOKEN
_ANYONE = Credential.NONE | Credential.FORWARDED
_REGISTRAR = Access(
    Credential.ACCESS_TOKEN | Credential.API_KEY,
    (AccountKind.ADMIN,),
    services=True,
    resource=builtin.MANAGEMENT,
    abilities=(builtin.REGISTER,),
    takes_json=True,
)


class RegistrationClosedError(AccessDeniedError):
    status_code = 403


class NoTokenError(InvalidTokenError):
    """RFC 6750 §3.1: its challenge carries no error code."""


class NotSignedInError(NoTokenError):
    def __init__(self) -> None:
        super().__init__("not_signed_in", "Sign in, or send an access token.")


def identify(call: Call, access: Access) -> None:
    """An API call with an Authorization header is judged by that, and never by its cookie."""
    credentials = access.credentials
    if credentials in _CLIENTS:
        admit_client(call, access)
    elif credentials in _REGISTERING:
        _admit_registration(call, access)
    elif credentials in _ANYONE:
        refuse_forgery(call, access)
    elif credentials is Credential.METRICS_TOKEN:
        _admit_scraper(call)
    elif Credential.SESSION in credentials and not (
        access.takes_json and call.header("AUTHORIZATION")
    ):
        _admit_session(call, access)
    else:
        bearer = _bearer_token(call)
        if Credential.DAEMON_TOKEN in credentials and bearer.startswith(Prefix.DAEMON_TOKEN):
            _admit_daemon(call, bearer)
        elif access.takes_json and bearer.startswith(Prefix.API_KEY):
            _admit_api_key(call, access, bearer)
        elif Credential.ACCESS_TOKEN in credentials:
            _admit_token(call, access, bearer)
        else:
            raise InvalidTokenError("token_invalid", "This kind of token is not accepted here.")


def _admit_registration(call: Call, access: Access) -> None:
    services, mode = call.services, call.services.settings.client_registration
    if mode == "closed":
        raise RegistrationClosedError("registration_closed", "Clients cannot register here.")
    services.snapshots.current()  # the database may not be prepared yet
    if access.credentials is Credential.REGISTRATION_TOKEN:
        client_id = call.path.rpartition("/")[2]
        call.registration = OwnRegistration(services, client_id, _bearer_token(call))
        call.registration.check_token()
        call.origin = call.origin.acting_as(f"client:{client_id}")
    elif mode == "token":
        identify(call, _REGISTRAR)


def _bearer_token(call: Call) -> str:
    """From the header or the form (RFC 6750 §2), and never the query, which ends up in logs."""
    in_header, in_form = call.bearer, None
    if call.method == "POST" and call.has_form:
        call.form.check()
        in_form = call.form.get("access_token")
    if in_header and in_form:
        raise InvalidRequestError("two_tokens", "Send the access token in one place only.")
    if token := in_header or in_form:
        return token
    raise NoTokenError("token_missing", "Send an access token as Authorization: Bearer.")


def _admit_daemon(call: Call, bearer: str) -> None:
    if not call.is_direct_from_loopback:
        raise InvalidTokenError("daemon_token_from_afar", "This token works on loopback only.")
    if not call.services.daemon_token.accepts(bearer):
        raise InvalidTokenError("daemon_token_invalid", "Read the daemon token's file again.")
    call.services.snapshots.current()  # the database may not be prepared yet
    call.origin = replace(call.origin.acting_as("daemon"), on_machine=True)


def _admit_scraper(call: Call) -> None:
    """It reads no table, since metrics matter most in an outage."""
    bearer, token = _bearer_token(call), call.services.settings.metrics.token
    if not (token and hmac.compare_digest(bearer.encode(), token.get_secret_value().encode())):
        raise InvalidTokenError("token_invalid", "Send the value of the setting metrics.token.")


def _admit_token(call: Call, access: Access, bearer: str) -> None:
    snapshot = call.services.snapshots.fresh()
    policy = snapshot.catalog.policy
    token = held_token(call, snapshot, bearer, call.method, call.urls)
    holder_id, persona_id = _holder(call, token)
    is_service = token["actor_type"] == ActorType.SERVICE
    call.origin = call.origin.acting_as(
        f"{'client' if is_service else token['actor_type']}:{holder_id}"
    )
    resource = policy.builtin[access.resource] if access.resource else None
    if resource and audience_key(token["aud"]) != audience_key(resource.audience):
        raise InvalidTokenError("wrong_audience", "The access token is for another resource.")
    if not (access.services if is_service else token["actor_type"] in access.account_kinds):
        raise InsufficientScopeError("wrong_actor_type", "This kind of token is not accepted here.")
    if access.scope and access.scope not in token.get("scope", "").split():
        raise InsufficientScopeError("scope_missing", f"The scope {access.scope} is required.")
    call.token = token
    if resource is None:
        return

    # A token has what it says, less whatever its holder has lost since.
    ceiling = frozenset(token["abilities"])
    if is_service:
        require_of_service(call, access, snapshot.catalog, token["sub"], ceiling)
    else:
        assurance = Assurance(levels_named([token["acr"]])[0], token["trust"])
        person = Person(
            holder_id, CredentialType.ACCESS_TOKEN, assurance, token["auth_time"], persona_id
        )
        require_of_person(call, access, policy, person, ceiling)


def _holder(call: Call, token: SignedClaims) -> tuple[str, str | None]:
    """The ids of its holder and persona, which a pairwise token hides."""
    if not token["sub"].startswith(pairwise.PREFIX) or "authorization_id" not in token:
        return token["sub"], token.get("persona")
    with call.services.database.read() as database:
        authorization = database.get(Authorization, token["authorization_id"])
    if authorization is None:
        raise InvalidTokenError("token_revoked", "The access token has been revoked.")
    return authorization.account_id, authorization.persona_id


def presented_key(call: Call, bearer: str) -> ApiKey:
    if call.is_from_browser:
        raise InvalidTokenError(
            "api_key_from_browser",
            "An API key is not accepted with Origin or Referer. Keep it out of browsers.",
        )
    with call.services.database.read() as database:
        key = find_key(database, bearer, call.services.clock.now())
    if key is None:
        raise InvalidTokenError("api_key_invalid", "The API key is unknown, expired or revoked.")
    call.origin = call.origin.acting_as(key.account.label)
    return key


def _admit_api_key(call: Call, access: Access, bearer: str) -> None:
    services, now = call.services, call.services.clock.now()
    policy, key = services.snapshots.fresh().catalog.policy, presented_key(call, bearer)
    if key.account.kind not in access.account_kinds:
        raise InvalidTokenError("wrong_audience", "The API key is for another kind of account.")
    if Credential.API_KEY not in access.credentials:
        raise ApiKeyNotAcceptedError
    note_use(services.database, key, now)
    person = Person(
        key.account_id, CredentialType.API_KEY, key.lasting_assurance, key.auth_time, key.persona_id
    )
    require_of_person(call, access, policy, person, key.ceiling)


def _admit_session(call: Call, access: Access) -> None:
    services, kind, now = call.services, access.account_kinds[0], call.services.clock.now()
    policy = services.snapshots.fresh().catalog.policy
    with services.database.read() as database:
        session = find_session(database, call.browser(kind), now)
    if session is None:
        raise NotSignedInError
    call.origin = call.origin.acting_as(session.account.label)
    refuse_forgery(call, access)
    note_use(services.database, session, now)
    require_of_person(call, access, policy, Person.of(session, now), None)
