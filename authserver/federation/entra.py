"""Microsoft Entra ID, for one tenant or for many."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import structlog

from authserver.core.uris import web_origin
from authserver.federation.id_tokens import check_id_token, read_id_token
from authserver.federation.identity import Identity, is_true
from authserver.federation.oauth2 import domain_of
from authserver.federation.oidc import Oidc
from authserver.federation.trips import Trip

log = structlog.get_logger()

PERSONAL_ACCOUNTS = "9188040d-6c67-4c5b-b112-36a304b66dad"
_ANY_TENANT = "{tenantid}"
_GUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


class Entra(Oidc):
    @property
    def authority(self) -> str:
        return web_origin(self.provider.issuer or "https://login.microsoftonline.com")

    @property
    def issuer(self) -> str:
        """Where its metadata is. The tokens' issuer has the tenant's id in this place."""
        return f"{self.authority}/{self.provider.tenant.lower()}/v2.0"

    def is_own_issuer(self, named: str) -> bool:
        own = self.provider.tenant.lower()
        tenant = own if re.fullmatch(_GUID, own) else _GUID  # a domain stands for one id
        if self.provider.admits_any_tenant:
            tenant = f"({_GUID}|{re.escape(_ANY_TENANT)})"
        return bool(re.fullmatch(rf"{re.escape(self.authority)}/{tenant}/v2\.0", named))

    def scope(self) -> str:
        needed = ["profile", *["offline_access"] * self.provider.keep_tokens]  # `oid` needs profile
        return " ".join(dict.fromkeys([*super().scope().split(), *needed]))

    def identity(self, trip: Trip, tokens: Mapping[str, Any]) -> Identity:
        jwt = read_id_token(tokens.get("id_token"))
        tenant = jwt.text("tid")

        def for_tenant(template: object) -> str:
            return str(template).replace(_ANY_TENANT, tenant)

        issuer = for_tenant(self.metadata["issuer"])
        if (
            not re.fullmatch(_GUID, tenant)
            or issuer != f"{self.authority}/{tenant}/v2.0"
            or (tenant, self.provider.tenant.lower()) == (PERSONAL_ACCOUNTS, "organizations")
        ):
            raise jwt.refusal("tenant", "has a tid that is no tenant of this provider")
        check_id_token(
            self,
            trip,
            jwt,
            (issuer,),
            self.key_source,
            lambda key: for_tenant(key.get("issuer", issuer)) == issuer,
        )
        if "groups" in str(jwt.claims.get("_claim_names")):
            log.warning(
                "too many groups for a token, so no rule sees any", provider=self.provider.id
            )

        # `sub` differs for each application, and any tenant's admin can type any address.
        identity = self.described(issuer, jwt.text("oid"), jwt.claims, tokens)
        is_vouched = bool(identity.email) and is_true(jwt.claims.get("xms_edov"))
        domains = [domain_of(identity.email or "")] if is_vouched else []
        return replace(
            identity,
            email_is_vouched=is_vouched,
            belongs_to={"tenants": [tenant], "domains": domains},
        )
