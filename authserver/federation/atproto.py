"""ATProto (atproto.com/specs/oauth): each person's DID says which server may vouch for them."""

from contextlib import suppress
from typing import Any
from urllib.parse import urlencode

from joserfc import jwt
from joserfc.jwk import ECKey

from authserver.core.credentials import new_id
from authserver.core.fields import MINUTE
from authserver.core.outbound import Answer, OutboundError
from authserver.core.uris import split_uri, web_origin
from authserver.core.urls import with_parameters
from authserver.federation.atproto_client import SCOPE, client_id, return_uri
from authserver.federation.atproto_directory import DidDocument
from authserver.federation.atproto_names import is_did, read_typed
from authserver.federation.identity import ATPROTO, Identity, InvalidAnswerError, text
from authserver.federation.kind import Checks, Kind, Values
from authserver.federation.oauth2 import FORM, code_in, code_request, members_in, tokens_in
from authserver.federation.trips import Trip

_KEEP_METADATA_FOR = 5 * MINUTE
_ENDPOINTS = ("pushed_authorization_request_endpoint", "authorization_endpoint", "token_endpoint")


class Atproto(Kind):
    def depart(self, trip: Trip, sent: Values) -> str:
        name = read_typed(sent.get("handle", ""))
        issuer = self._issuer_for(self.tools.atproto.find(self.provider.plc_directory, name))
        push_to, send_to, redeem_at = self._endpoints(issuer)
        key = ECKey.generate_key("P-256").as_dict(private=True)
        trip.notes |= {"issuer": issuer, "token_endpoint": redeem_at, "dpop_key": key}

        request = code_request(trip, return_uri(self.tools.settings, self.provider.id))
        request |= {"scope": SCOPE, "login_hint": name}
        request |= {"prompt": "login"} if trip.is_repeat else {}
        pushed = members_in(self._post(trip, push_to, request), "push_refused", 200, 201)
        if not text(pushed.get("request_uri")):
            raise InvalidAnswerError("request_uri_missing", "The push gave no request_uri.")
        return with_parameters(
            send_to, {"client_id": self._client_id, "request_uri": pushed["request_uri"]}
        )

    def arrive(self, trip: Trip, answer: Values) -> Identity:
        # RFC 9207. All servers share our redirect URI, so nothing else prevents a mix-up.
        if answer.get("iss") != trip.notes["issuer"]:
            raise InvalidAnswerError("callback_issuer", "The callback's iss is not the server's.")
        did = self._redeem(trip, code_in(answer))
        # Any server can say any sub. This also lets a person pick another account there.
        document = self.tools.atproto.document(self.provider.plc_directory, did)
        if self._issuer_for(document) != trip.notes["issuer"]:
            cause = f"{trip.notes['issuer']} does not speak for {did}."
            raise InvalidAnswerError("subject_of_another_server", cause)
        handle = self.tools.atproto.proved_handle(document)
        claims = {"did": did} | ({"handle": handle} if handle else {})
        return Identity(ATPROTO, did, username=handle, claims=claims)

    def checks(self) -> Checks:
        return {"PLC directory": self._check_directory}

    def _check_directory(self) -> str:
        url = f"{self.provider.plc_directory.rstrip('/')}/_health"
        self.tools.outbound.get(url, from_stranger=False)
        return "It answers. Each person's own server is found only when they sign in."

    @property
    def _client_id(self) -> str:
        return client_id(self.tools.settings, self.provider.id)

    def _issuer_for(self, document: DidDocument) -> str:
        pds = _origin(document.pds, "pds_invalid")
        servers = self._metadata(pds, "oauth-protected-resource").get("authorization_servers")
        if not isinstance(servers, list) or len(servers) != 1:
            raise InvalidAnswerError("pds_metadata", f"{pds} does not name exactly one server.")
        return _origin(servers[0], "pds_metadata")

    def _endpoints(self, issuer: str) -> list[str]:
        metadata = self._metadata(issuer, "oauth-authorization-server")
        if metadata.get("issuer") != issuer:
            raise InvalidAnswerError("metadata_issuer", f"The issuer is not {issuer}.")
        return [_https_url(metadata.get(name), f"metadata_{name}") for name in _ENDPOINTS]

    def _metadata(self, origin: str, name: str) -> dict[str, Any]:
        url = f"{origin}/.well-known/{name}"
        return self.tools.documents.get(url, from_stranger=True, keep_for=_KEEP_METADATA_FOR)

    def _redeem(self, trip: Trip, code: str) -> str:
        """The DID that the server claims. The tokens are of no use to us."""
        form = {"grant_type": "authorization_code", "code": code, "code_verifier": trip.verifier}
        form["redirect_uri"] = return_uri(self.tools.settings, self.provider.id)
        tokens = tokens_in(self._post(trip, trip.notes["token_endpoint"], form))
        if SCOPE not in (text(tokens.get("scope")) or "").split(" "):
            raise InvalidAnswerError("scope_missing", f"The scope that was given lacks {SCOPE}.")
        if not is_did(did := text(tokens.get("sub")) or ""):
            raise InvalidAnswerError("subject_invalid", "The token response's sub is no DID.")
        return did

    def _post(self, trip: Trip, url: str, form: Values) -> Answer:
        body = urlencode({**form, "client_id": self._client_id}).encode()
        for _ in range(2):  # RFC 9449 §8: once more, with the nonce that it asks for
            headers = FORM | {"DPoP": self._proof(trip, url)}
            answer = self.tools.outbound.send(url, body, headers, from_stranger=True)
            trip.notes["dpop_nonce"] = answer.headers.get("DPoP-Nonce")
            if not _asks_for_nonce(answer):
                break
        if answer.status < 300 and not trip.notes["dpop_nonce"]:
            raise InvalidAnswerError("dpop_nonce_missing", "The answer has no DPoP-Nonce.")
        return answer

    def _proof(self, trip: Trip, url: str) -> str:
        key = ECKey.import_key(trip.notes["dpop_key"])
        header = {"typ": "dpop+jwt", "alg": "ES256", "jwk": key.as_dict(private=False)}
        claims = {"jti": new_id(), "htm": "POST", "htu": url.partition("?")[0]}
        nonce = {"nonce": trip.notes["dpop_nonce"]} if trip.notes.get("dpop_nonce") else {}
        return jwt.encode(header, {**claims, **nonce, "iat": self.tools.clock.now()}, key)


def _asks_for_nonce(answer: Answer) -> bool:
    with suppress(OutboundError):
        members = answer.json()
        return isinstance(members, dict) and members.get("error") == "use_dpop_nonce"
    return False


def _https_url(value: object, reason: str) -> str:
    with suppress(ValueError):
        if isinstance(value, str) and split_uri(value).scheme == "https":
            return value
    raise InvalidAnswerError(reason, "It is missing, or is no https URL.")


def _origin(value: object, reason: str) -> str:
    url = _https_url(value, reason)
    if split_uri(url).path not in ("", "/") or "?" in url:
        raise InvalidAnswerError(reason, "It is more than an origin.")
    return web_origin(url)
