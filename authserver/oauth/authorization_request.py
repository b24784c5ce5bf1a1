"""Reading an authorization request, in two steps.

Until `find_return_address` has passed, nothing may be sent to the redirect URI, and a fault is
shown as a page. A fault that `read_request` finds goes back to the client.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from authserver.accounts.assurance import Level, levels_named
from authserver.core.phrases import phrase
from authserver.oauth.authorization_details import named_objects
from authserver.oauth.catalog import Activity, Catalog, Client
from authserver.oauth.claims_request import ClaimsRequest, read_claims_request
from authserver.oauth.client_spec import DEVICE_CODE
from authserver.oauth.coverage import Coverage, cover, cover_activity
from authserver.oauth.errors import (
    InvalidRequestError,
    UnauthorizedClientError,
    UnmetAuthenticationRequirementsError,
    UnsupportedResponseTypeError,
)
from authserver.oauth.parameters import Parameters
from authserver.oauth.pkce import read_challenge
from authserver.oauth.redirect_uris import is_registered
from authserver.tokens.keyset import SignedClaims, TokenType

MAX_REQUEST_BYTES = 8192
MAX_NONCE_LENGTH = 512
PROMPTS = ("none", "login", "consent", "select_account")
RESPONSE_MODES = ("query", "form_post")


@dataclass(frozen=True)
class ReturnAddress:
    """A redirect URI that is known to be the client's. A device has none, and polls instead."""

    client: Client
    uri: str
    activity: Activity | None
    state: str | None
    by_form_post: bool
    user_code: str | None = None  # of a device

    @property
    def is_device(self) -> bool:
        return self.user_code is not None


@dataclass(frozen=True)
class AuthorizationRequest:
    address: ReturnAddress
    redirect_uri_was_sent: bool
    coverage: Coverage
    code_challenge: str | None
    dpop_key: str | None
    prompts: frozenset[str]
    max_age: int | None
    levels: Sequence[Level]  # of `acr_values`, weakest first
    nonce: str | None
    login_hint: str | None
    provider: str | None
    hinted_subject: str | None
    claims: ClaimsRequest
    acting: str | None
    objects: Sequence[str]

    @property
    def client(self) -> Client:
        return self.address.client

    def lowest_level(self) -> Level:
        """RFC 9470 §5 makes `acr_values` a demand. An essential claim is one anyway."""
        essential = levels_named(self.claims.essential_acrs)
        if self.claims.essential_acrs and not essential:
            raise UnmetAuthenticationRequirementsError("acr_unmet", "The acr cannot be met.")
        return max([Level.ONE_FACTOR, *self.levels[:1], *essential[:1]])

    @property
    def wants_fresh_sign_in(self) -> bool:
        return self.max_age is not None or not self.prompts.isdisjoint({"login", "select_account"})

    def acr_for(self, level: int) -> str:
        """Core §5.5.1.1: an essential acr is one of those named, even after a stronger sign-in."""
        met = (each for each in levels_named(self.claims.essential_acrs) if each <= level)
        return max(met, default=Level(level)).acr

    def accepts_subject(self, subject: str | None) -> bool:
        return self.hinted_subject in (None, subject) and (
            not self.claims.subjects or subject in self.claims.subjects
        )


def named_client(catalog: Catalog, parameters: Parameters) -> Client:
    client_id = parameters.require("client_id")
    client = catalog.find_client(client_id)
    if client is None:
        reason, target = catalog.why_not_found(client_id)
        raise InvalidRequestError(
            reason, phrase("No application has this client_id."), target, client_id=client_id
        )
    return client


def device_address(catalog: Catalog, parameters: Parameters, user_code: str) -> ReturnAddress:
    return ReturnAddress(named_client(catalog, parameters), "", None, None, False, user_code)


def find_return_address(catalog: Catalog, parameters: Parameters) -> ReturnAddress:
    client = named_client(catalog, parameters)
    parameters.check("redirect_uri")
    registered = client.settings.redirect_uris
    # RFC 6749 §3.1.2.3 lets a client with one redirect URI leave it out.
    may_be_absent = len(registered) == 1 and parameters.get("redirect_uri") is None
    may_be_absent &= not client.settings.is_fapi
    uri = registered[0] if may_be_absent else parameters.require("redirect_uri")

    activity = catalog.activity_at(uri, client) if client.settings.agent else None
    if client.settings.agent and activity is None:
        raise InvalidRequestError(
            "activity_unknown",
            phrase("The redirect_uri is no activity of this agent."),
            client.label,
            redirect_uri=uri,
        )
    if not client.settings.agent and not is_registered(uri, registered):
        raise InvalidRequestError(
            "redirect_uri_unregistered",
            phrase("The redirect_uri is not registered for this application."),
            client.label,
            redirect_uri=uri,
        )
    by_form_post = parameters.get("response_mode") == "form_post"
    return ReturnAddress(client, uri, activity, parameters.get("state"), by_form_post)


def read_request(
    catalog: Catalog, issuer: str, address: ReturnAddress, parameters: Parameters
) -> AuthorizationRequest:
    client = address.client
    parameters.check()
    _check_size(parameters)
    if not address.is_device:
        _check_response(parameters)
    _require_grant(client, DEVICE_CODE if address.is_device else "authorization_code")
    coverage = (
        cover_activity(catalog.policy, address.activity, parameters)
        if address.activity
        else cover(catalog.policy, client, parameters)
    )
    claims = parameters.get("claims") if "openid" in coverage.scopes else None
    hint = read_id_token_hint(catalog, issuer, parameters)
    return AuthorizationRequest(
        address=address,
        redirect_uri_was_sent=parameters.get("redirect_uri") is not None,
        coverage=coverage,
        code_challenge=None if address.is_device else read_challenge(client, parameters),
        dpop_key=_read_dpop_key(parameters),
        prompts=_read_prompts(parameters),
        max_age=_read_max_age(parameters),
        levels=levels_named(parameters.words("acr_values")),
        nonce=parameters.get("nonce"),
        login_hint=parameters.get("login_hint"),
        provider=parameters.get("provider") or client.settings.provider,
        hinted_subject=hint["sub"] if hint else None,
        claims=read_claims_request(client, claims),
        acting=parameters.get("acting"),
        objects=named_objects(parameters),
    )


def _check_size(parameters: Parameters) -> None:
    # The hint's size is not the client's choice.
    if len(parameters.encoded) - len(parameters.get("id_token_hint") or "") > MAX_REQUEST_BYTES:
        raise InvalidRequestError(
            "request_too_long", f"An authorization request is at most {MAX_REQUEST_BYTES} bytes."
        )
    if len((parameters.get("nonce") or "").encode()) > MAX_NONCE_LENGTH:
        raise InvalidRequestError(
            "nonce_too_long", f"The nonce is at most {MAX_NONCE_LENGTH} bytes."
        )


def _check_response(parameters: Parameters) -> None:
    if parameters.require("response_type") != "code":
        raise UnsupportedResponseTypeError(
            "response_type_unsupported",
            "The response_type must be code.",
            response_type=parameters.require("response_type"),
        )
    if parameters.get("response_mode") not in (None, *RESPONSE_MODES):
        raise InvalidRequestError(
            "response_mode_unsupported", "The response_mode must be query or form_post."
        )


def _require_grant(client: Client, grant_type: str) -> None:
    if grant_type not in client.settings.grant_types:
        raise UnauthorizedClientError(
            "grant_type_not_allowed",
            f"This client may not use the {grant_type} grant.",
            grant_type=grant_type,
        )


def _read_dpop_key(parameters: Parameters) -> str | None:
    thumbprint = parameters.get("dpop_jkt")
    if thumbprint is not None and not re.fullmatch(r"[A-Za-z0-9_-]{43}", thumbprint):
        raise InvalidRequestError("dpop_jkt_malformed", "The dpop_jkt is no SHA-256 thumbprint.")
    return thumbprint


def _read_prompts(parameters: Parameters) -> frozenset[str]:
    prompts = frozenset(parameters.words("prompt"))
    if not prompts.issubset(PROMPTS):
        raise InvalidRequestError("prompt_unknown", f"A prompt is one of: {', '.join(PROMPTS)}.")
    if "none" in prompts and len(prompts) > 1:
        raise InvalidRequestError("prompt_conflict", "The prompt none must stand alone.")
    return prompts


def _read_max_age(parameters: Parameters) -> int | None:
    max_age = parameters.get("max_age")
    if max_age is not None and not re.fullmatch(r"[0-9]{1,20}", max_age):
        raise InvalidRequestError("max_age_malformed", "The max_age must be whole seconds.")
    return None if max_age is None else int(max_age)


def read_id_token_hint(
    catalog: Catalog, issuer: str, parameters: Parameters
) -> SignedClaims | None:
    """It may have expired: it says who was here, and proves nothing (Core §3.1.2.1)."""
    hint = parameters.get("id_token_hint")
    if hint is None:
        return None
    claims = catalog.keys.verify(hint, TokenType.ID)
    if (
        not claims
        or claims["iss"] != issuer
        or parameters.get("client_id") not in (None, claims["aud"])
    ):
        raise InvalidRequestError(
            "id_token_hint_invalid",
            phrase("The id_token_hint is no ID token issued to this client."),
        )
    return claims
