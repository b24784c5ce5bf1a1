"""LTI 1.3, as the tool: a learning platform starts the sign-in, and posts a launch."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from authserver.core.phrases import phrase
from authserver.core.uris import MAX_URI_LENGTH, split_uri
from authserver.core.urls import with_parameters
from authserver.federation.id_tokens import check_id_token, read_id_token
from authserver.federation.identity import (
    Identity,
    InvalidAnswerError,
    UpstreamError,
    is_true,
    text,
)
from authserver.federation.kind import Checks, Kind, Values
from authserver.federation.oauth2 import domain_of, raise_if_refused
from authserver.federation.provider_spec import ProviderSettings
from authserver.federation.trips import Trip
from authserver.tokens.key_sources import KeySource

CLAIM = "https://purl.imsglobal.org/spec/lti/claim/"
INITIATION = (
    "iss",
    "client_id",
    "login_hint",
    "lti_message_hint",
    "lti_deployment_id",
    "target_link_uri",
)
# In the course, as a role or with a sub-role. One at the institution says nothing of this course.
_MEMBERSHIP = re.escape("http://purl.imsglobal.org/vocab/lis/v2/membership")
_TEACHES = re.compile(rf"({_MEMBERSHIP}#)?Instructor|{_MEMBERSHIP}/Instructor#\w+")


class Lti(Kind):
    @property
    def _key_source(self) -> KeySource:
        return KeySource(self.provider.jwks, self.provider.jwks_uri)

    def checks(self) -> Checks:
        return {"Keys": lambda: self.check_keys(self._key_source)}

    def depart(self, trip: Trip, sent: Values) -> str:
        """Anyone can send this, so nothing in it is believed, and it leads only to the platform."""
        provider = self.provider
        named = sent.get("iss"), sent.get("client_id", provider.client_id)
        if named != (provider.issuer, provider.client_id):
            cause = f"The initiation's iss and client_id are {named!r:.300}."
            raise InvalidAnswerError("platform_unknown", cause)
        if "login_hint" not in sent:
            raise InvalidAnswerError("login_hint_missing", "The initiation has no login_hint.")
        parameters = {
            "scope": "openid",
            "response_type": "id_token",
            "response_mode": "form_post",
            "prompt": "none",
            "client_id": str(provider.client_id),
            "redirect_uri": self.redirect_uri,
            "state": trip.state,
            "nonce": trip.nonce,
            **{name: sent[name] for name in ("login_hint", "lti_message_hint") if name in sent},
        }
        return with_parameters(str(provider.authorization_endpoint), parameters)

    def arrive(self, trip: Trip, answer: Values) -> Identity:
        provider, issuer = self.provider, str(self.provider.issuer)
        raise_if_refused(answer)
        jwt = read_id_token(answer.get("id_token"))
        check_id_token(self, trip, jwt, (issuer,), self._key_source)
        launch = {
            name.removeprefix(CLAIM): value
            for name, value in jwt.claims.items()
            if name.startswith(CLAIM)
        }
        if (launch.get("message_type"), launch.get("version")) != (
            "LtiResourceLinkRequest",
            "1.3.0",
        ):
            raise jwt.refusal("message_type", "is no resource link launch of LTI 1.3.0")
        if launch.get("deployment_id") not in provider.deployment_ids:
            raise jwt.refusal(
                "deployment", f"is from the deployment {launch.get('deployment_id')!r:.200}"
            )
        if not _id_of(launch.get("resource_link")) or not isinstance(launch.get("roles"), list):
            raise jwt.refusal("incomplete", "lacks a resource_link with an id, or its roles")
        if not text(jwt.claims.get("sub")):
            raise UpstreamError(
                "launch_anonymous",
                advice=phrase("It did not say who you are. Sign in there first."),
            )
        email = text(jwt.claims.get("email"))
        # A launch needs no claim for it. `trust_email` says if the platform's word will do.
        is_vouched = bool(email) and is_true(jwt.claims.get("email_verified", True))
        names = (text(jwt.claims.get(part)) for part in ("given_name", "family_name"))
        return Identity(
            f"{issuer}#lti",  # no discovery ties its keys to the issuer, which could be Google's
            jwt.text("sub"),
            email,
            is_vouched,
            name=text(jwt.claims.get("name")) or " ".join(filter(None, names)) or None,
            claims={**jwt.claims, "lti": launch},
            belongs_to={"domains": [domain_of(email)] if email and is_vouched else []},
            course=_id_of(launch.get("context")),
            teaches=any(_TEACHES.fullmatch(str(role)) for role in launch["roles"]),
            target=text(launch.get("target_link_uri")) or "",
        )


def is_registered_target(provider: ProviderSettings, url: str) -> bool:
    try:
        path = unquote(split_uri(url.partition("#")[0]).path).replace("\\", "/")
    except ValueError:
        return False
    climbs = not {".", ".."}.isdisjoint(re.split("[/;]", path))  # Java servers drop what follows ;
    is_plain = len(url) <= MAX_URI_LENGTH and bool(re.fullmatch(r"[!-~]+", url))
    return (
        is_plain
        and not climbs
        and any(
            url.startswith(each[:-1]) if each.endswith("*") else url == each
            for each in provider.target_link_uris
        )
    )


def _id_of(claim: object) -> str | None:
    own: Any = claim.get("id") if isinstance(claim, Mapping) else None
    return str(own) if type(own) is int else text(own)
