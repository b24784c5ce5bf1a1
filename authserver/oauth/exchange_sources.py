"""What a client offers in a token exchange: an access token, or an API key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from authserver.access.loaded_resources import Resource
from authserver.core.credentials import Prefix
from authserver.core.state import Cut, digest_of
from authserver.oauth.bindings import confirmation_for, keeps
from authserver.oauth.catalog import Client
from authserver.oauth.context import ClientRequest
from authserver.oauth.coverage import named_resource
from authserver.oauth.errors import InvalidRequestError, InvalidTargetError, InvalidTokenError
from authserver.oauth.key_claims import describe_key
from authserver.oauth.presented_tokens import may_present
from authserver.oauth.snapshots import Snapshot
from authserver.tokens.access_tokens import ActorType
from authserver.tokens.keyset import SignedClaims, kid_of
from authserver.tokens.revocations import digests_of

ACCESS_TOKEN_TYPE = "urn:ietf:params:oauth:token-type:access_token"
TOKEN_TYPES = (ACCESS_TOKEN_TYPE, "urn:ietf:params:oauth:token-type:jwt")


@dataclass(frozen=True)
class Source:
    claims: Mapping[str, Any]
    target: Resource
    expires_at: int
    digests: Sequence[str]  # under which it can be revoked, and which its heir's claims lack


def read_source(request: ClientRequest, snapshot: Snapshot, client: Client) -> Source:
    _check_actor_token(request, snapshot, client)
    offered = _token(request, "subject_token")
    if offered.startswith(Prefix.API_KEY):
        return _api_key(request, snapshot, offered, _target(request, snapshot, client, None))
    claims = _live(request, snapshot, "subject_token")
    own = snapshot.catalog.policy.resource_for(claims["aud"])
    if not may_present(client, claims):
        raise _refusal("of_another", "is neither this client's nor for a resource that it lists")
    # An application may use management's words for its own abilities.
    if own is None or own.alias or claims["actor_type"] == ActorType.AGENT:
        raise _refusal("not_exchangeable", "is an agent's, or for this server itself")
    # A resource has checked its caller's proof. A client must not shed its own binding.
    is_own = claims["client_id"] == client.id
    if is_own and not keeps(confirmation_for(request, client), claims.get("cnf", {})):
        raise _refusal("bound", "is bound to a key or certificate that this request lacks")
    digests = [*digests_of(claims, [Cut.TOKEN, Cut.CLIENT]), digest_of(Cut.KEY, kid_of(offered))]
    target = _target(request, snapshot, client, own)
    return Source(claims, target, claims["exp"], list(dict.fromkeys(digests)))


def _api_key(request: ClientRequest, snapshot: Snapshot, offered: str, target: Resource) -> Source:
    if request.from_browser:
        raise _refusal("from_browser", "is an API key, which is refused with Origin or Referer")
    key = describe_key(request.context, snapshot, offered, target)
    if key is None:
        raise _refusal("invalid", "is an API key that is unknown, ended, or for other abilities")
    claims = key.claims | {"sid": key.claims["jti"]}
    digests = list(digests_of(claims, [Cut.TOKEN]))
    return Source(claims, target, key.holds_until, digests)


def _target(
    request: ClientRequest, snapshot: Snapshot, client: Client, own: Resource | None
) -> Resource:
    """The one that is named, or else the source's own, or else the client's first."""
    policy, parameters = snapshot.catalog.policy, request.parameters
    listed = [resource for resource in client.resources if not resource.alias]
    audiences = [*parameters.get_all("resource"), *parameters.get_all("audience")]
    named = {named_resource(policy, listed, audience) for audience in audiences}
    if len(named) > 1:
        raise InvalidTargetError("several_resources", "A token is for exactly one resource.")
    if not listed:
        raise InvalidTargetError("resource_not_allowed", "This client lists no resource.")
    return named.pop() if named else own if own and own in listed else listed[0]


def _check_actor_token(request: ClientRequest, snapshot: Snapshot, client: Client) -> None:
    """The client is always the actor, so one that is sent must say just that."""
    if request.parameters.get("actor_token") or request.parameters.get("actor_token_type"):
        claims = _live(request, snapshot, "actor_token")
        if not claims["sub"] == claims["client_id"] == client.id:
            raise InvalidRequestError(
                "actor_token_of_another", "The actor_token must be this client's own."
            )


def _token(request: ClientRequest, name: str) -> str:
    token = request.parameters.require_token(name)
    if request.parameters.require(f"{name}_type") not in TOKEN_TYPES:
        raise InvalidRequestError(
            f"{name}_type_unsupported", f"The {name}_type must be {ACCESS_TOKEN_TYPE}."
        )
    return token


def _live(request: ClientRequest, snapshot: Snapshot, name: str) -> SignedClaims:
    context, token = request.context, _token(request, name)
    try:
        return snapshot.live_access_token(token, context.settings.issuer, context.clock.now())
    except InvalidTokenError as error:  # RFC 8693 §2.2.2 gives the code
        fault = error.reason.removeprefix("token_")
        raise InvalidRequestError(f"{name}_{fault}", f"The {name} is {fault}.") from None


def _refusal(fault: str, phrase: str) -> InvalidRequestError:
    return InvalidRequestError(f"subject_token_{fault}", f"The subject_token {phrase}.")
