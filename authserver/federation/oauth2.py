"""Plain OAuth 2.0: the code flow with PKCE, and then a JSON document about the person."""

import re
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl, quote_plus, urlencode

from authlib.oauth2.rfc7636 import create_s256_code_challenge

from authserver.core.credentials import new_id
from authserver.core.outbound import Answer, OutboundError
from authserver.core.urls import with_parameters
from authserver.federation.identity import (
    DeclinedError,
    Identity,
    InvalidAnswerError,
    UnreachableError,
    is_true,
    text,
)
from authserver.federation.kind import Checks, Kind, Values
from authserver.federation.rules import claim_at
from authserver.federation.trips import Trip

MAX_ANSWER_BYTES = 512 * 1024
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
_OUTAGES = ("server_error", "temporarily_unavailable")
_REFUSED_GRANT = (
    "invalid_grant",
    "bad_verification_code",
    "bad_refresh_token",
    "unverified_user_email",
)


class OAuth2(Kind):
    default_scope = ""
    hint_parameter = "login_hint"

    def depart(self, trip: Trip, sent: Values) -> str:
        parameters = {
            **self.own_parameters(trip),
            self.hint_parameter: sent.get("login_hint"),
            **self.provider.authorization_parameters,
            "client_id": self.provider.client_id,
            "scope": self.scope(),
            **code_request(trip, self.redirect_uri),
        }
        given = {name: value for name, value in parameters.items() if value}
        return with_parameters(self.endpoint("authorization_endpoint"), given)

    def arrive(self, trip: Trip, answer: Values) -> Identity:
        self.check_issuer(answer.get("iss"))
        return self.identity(trip, self._redeem(code_in(answer), trip.verifier))

    def refresh(self, refresh_token: str) -> Mapping[str, Any]:
        asking = {"grant_type": "refresh_token", "refresh_token": refresh_token}
        return self.to_keep(self._ask_for_tokens(asking))

    def checks(self) -> Checks:
        return {"Client id and secret": self._check_credentials}

    # A kind of its own overrides some of these.

    def endpoint(self, name: str) -> str:
        return str(getattr(self.provider, name))

    def scope(self) -> str:
        return self.provider.scope or self.default_scope

    def own_parameters(self, trip: Trip) -> dict[str, str | None]:
        return {}

    def auth_method(self) -> str:
        return self.provider.token_endpoint_auth_method or "client_secret_basic"

    def check_issuer(self, named: str | None) -> None:
        """RFC 9207. Without it, each provider's redirect URI of its own prevents a mix-up."""

    def identity(self, trip: Trip, tokens: Mapping[str, Any]) -> Identity:
        claims = self.person(self.endpoint("userinfo_endpoint"), tokens)
        subject = claim_at(claims, self.provider.claim_names.subject)
        if isinstance(subject, bool) or not isinstance(subject, int | str):
            cause = f"It has no {self.provider.claim_names.subject}. Set claim_names.subject."
            raise InvalidAnswerError("subject_missing", cause)
        # It has no issuer, so the endpoint that vouches for the person stands for one. The claim
        # is a part of it, or one person's login could pass for another's id.
        issuer = f"{self.endpoint('token_endpoint')}#{self.provider.claim_names.subject}"
        return self.described(issuer, str(subject), claims, tokens)

    # And uses these.

    def described(
        self, issuer: str, subject: str, claims: Mapping[str, Any], tokens: Mapping[str, Any]
    ) -> Identity:
        names = self.provider.claim_names
        email = text(claim_at(claims, names.email))
        is_vouched = self.vouched_address(claims) is not None
        return Identity(
            issuer,
            subject,
            email,
            is_vouched,
            name=text(claim_at(claims, names.name)),
            username=text(claim_at(claims, names.username)),
            claims=claims,
            belongs_to={"domains": [domain_of(email)] if email and is_vouched else []},
            tokens=self.to_keep(tokens),
        )

    def vouched_address(self, claims: Mapping[str, Any]) -> str | None:
        names = self.provider.claim_names
        is_vouched = is_true(claim_at(claims, names.email_verified))
        return text(claim_at(claims, names.email)) if is_vouched else None

    def get(self, url: str, tokens: Mapping[str, Any]) -> Answer:
        headers = {"Authorization": f"Bearer {tokens['access_token']}"}
        outbound = self.tools.outbound
        return outbound.send(url, None, headers, from_stranger=False, max_bytes=MAX_ANSWER_BYTES)

    def person(self, url: str, tokens: Mapping[str, Any]) -> dict[str, Any]:
        claims = self.get(url, tokens).expect(200).json()
        if not isinstance(claims, dict):
            raise InvalidAnswerError("userinfo_malformed", "The userinfo is not a JSON object.")
        return claims

    def to_keep(self, tokens: Mapping[str, Any]) -> dict[str, Any]:
        kept: dict[str, Any] = {
            name: value
            for name in ("access_token", "refresh_token", "scope")
            if (value := text(tokens.get(name)))
        }
        if lifetime := re.fullmatch(r"([0-9]{1,10})(\.[0-9]+)?", str(tokens.get("expires_in"))):
            kept["expires_at"] = self.tools.clock.now() + int(lifetime[1])
        return kept

    def _check_credentials(self) -> str:
        """RFC 6749 §5.2: a wrong code and a wrong client are different errors."""
        try:
            self._redeem(code=new_id(), verifier=new_id() + new_id())
        except DeclinedError:
            return (
                "It refused a made-up code, and not the client. Only a real sign-in tests the "
                "redirect URI, and at some providers the secret."
            )
        raise InvalidAnswerError("any_code_accepted", "It gave a token for a made-up code.")

    def _redeem(self, code: str, verifier: str) -> dict[str, Any]:
        form = {"grant_type": "authorization_code", "code": code, "code_verifier": verifier}
        return self._ask_for_tokens(form | {"redirect_uri": self.redirect_uri})

    def _ask_for_tokens(self, form: dict[str, str]) -> dict[str, Any]:
        method, client_id, headers = self.auth_method(), str(self.provider.client_id), dict(FORM)
        if method == "client_secret_basic":
            pair = f"{quote_plus(client_id)}:{quote_plus(str(self.secret))}"  # RFC 6749 §2.3.1
            headers["Authorization"] = "Basic " + b64encode(pair.encode()).decode()
        else:
            form = (
                form
                | {"client_id": client_id}
                | ({"client_secret": self.secret} if self.secret else {})
            )
        url, body = self.endpoint("token_endpoint"), urlencode(form).encode()
        answer = self.tools.outbound.send(
            url, body, headers, from_stranger=False, max_bytes=MAX_ANSWER_BYTES
        )
        return tokens_in(answer)


def code_request(trip: Trip, redirect_uri: str) -> dict[str, str]:
    return {
        "response_type": "code",
        "redirect_uri": redirect_uri,
        "state": trip.state,
        "code_challenge": create_s256_code_challenge(trip.verifier),
        "code_challenge_method": "S256",
    }


def raise_if_refused(answer: Values) -> None:
    if error := answer.get("error"):
        failure = UnreachableError if error in _OUTAGES else DeclinedError
        raise failure("provider_said_no", _described(answer))


def code_in(answer: Values) -> str:
    raise_if_refused(answer)
    if "code" not in answer:
        raise InvalidAnswerError("code_missing", "The callback has neither a code nor an error.")
    return answer["code"]


def members_in(answer: Answer, refusal: str, *statuses: int) -> dict[str, Any]:
    """Some answer with a form, and some with an error under status 200."""
    members: Any = dict(parse_qsl(answer.body.decode(errors="replace")))
    with suppress(OutboundError):
        members = answer.json()
    members = members if isinstance(members, dict) else {}
    if members.get("error") and answer.status < 500 and answer.status != 429:
        failure = DeclinedError if members["error"] in _REFUSED_GRANT else InvalidAnswerError
        raise failure(refusal, _described(members))
    answer.expect(*statuses)
    return dict(members)


def tokens_in(answer: Answer) -> dict[str, Any]:
    members = members_in(answer, "token_refused", 200)
    if not re.fullmatch(r"[!-~]+", text(members.get("access_token")) or ""):
        raise InvalidAnswerError("token_missing", "The token response has no access_token.")
    return members


def domain_of(address: str) -> str:
    return address.rpartition("@")[2]


def _described(error: Mapping[str, Any]) -> str:
    described = f"It answered {error['error']!s:.100}: {error.get('error_description', '')!s:.300}"
    return described.removesuffix(": ")
