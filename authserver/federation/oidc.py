"""OpenID Connect, by discovery."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from authserver.core.fields import HOUR
from authserver.core.uris import check_secure_url
from authserver.federation.id_tokens import check_id_token, read_id_token
from authserver.federation.identity import Identity, InvalidAnswerError
from authserver.federation.kind import Checks
from authserver.federation.oauth2 import OAuth2
from authserver.federation.trips import Trip
from authserver.tokens.key_sources import KeySource


class Oidc(OAuth2):
    default_scope = "openid email profile"

    @property
    def issuer(self) -> str:
        return str(self.provider.issuer)

    @cached_property
    def metadata(self) -> Mapping[str, Any]:
        url = self.issuer.removesuffix("/") + "/.well-known/openid-configuration"
        metadata = self.tools.documents.get(url, from_stranger=False, keep_for=HOUR)
        if not self.is_own_issuer(str(metadata.get("issuer"))):
            cause = f"The metadata names the issuer {metadata.get('issuer')!r:.200}."
            raise InvalidAnswerError("metadata_issuer", cause)
        return metadata

    @property
    def key_source(self) -> KeySource:
        return KeySource(None, self.endpoint("jwks_uri"))

    def checks(self) -> Checks:
        return {
            "Discovery": lambda: f"People sign in at {self.endpoint('authorization_endpoint')}",
            "Keys": lambda: self.check_keys(self.key_source),
            **super().checks(),
        }

    def is_own_issuer(self, named: str) -> bool:
        return named == self.issuer

    def endpoint(self, name: str) -> str:
        try:
            return check_secure_url(str(self.metadata.get(name)))
        except ValueError as error:
            raise InvalidAnswerError("metadata_invalid", f"Its {name} {error}.") from None

    def scope(self) -> str:
        return " ".join(dict.fromkeys(["openid", *super().scope().split()]))

    def own_parameters(self, trip: Trip) -> dict[str, str | None]:
        return {"nonce": trip.nonce, "prompt": "login" if trip.is_repeat else None}

    def auth_method(self) -> str:
        offered = self.metadata.get("token_endpoint_auth_methods_supported")
        only_form = isinstance(offered, list) and "client_secret_basic" not in offered
        usual = "client_secret_post" if only_form else "client_secret_basic"
        return self.provider.token_endpoint_auth_method or usual

    def check_issuer(self, named: str | None) -> None:
        is_promised = self.metadata.get("authorization_response_iss_parameter_supported") is True
        if (named or is_promised) and not self.is_own_issuer(named or ""):
            raise InvalidAnswerError("callback_issuer", "The callback's iss is absent or another.")

    def identity(self, trip: Trip, tokens: Mapping[str, Any]) -> Identity:
        jwt = read_id_token(tokens.get("id_token"))
        check_id_token(self, trip, jwt, (self.issuer,), self.key_source)
        subject, claims = jwt.text("sub"), jwt.claims
        if self.metadata.get("userinfo_endpoint"):
            more = self.person(self.endpoint("userinfo_endpoint"), tokens)
            if more.get("sub") != subject:  # Core §5.3.2
                raise InvalidAnswerError("userinfo_subject", "The userinfo is about someone else.")
            vouched_for = self.vouched_address(claims), self.vouched_address(more)
            claims = more | {name: value for name, value in claims.items() if value is not None}
            if self.vouched_address(claims) not in vouched_for:  # its flag is the other source's
                claims[self.provider.claim_names.email_verified] = False
        return self.described(self.issuer, subject, claims, tokens)
