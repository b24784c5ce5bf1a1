"""The token that a client would get. The code that issues tokens makes it, and nothing is stored.

Its signature never leaves this module.
"""

import json
from dataclasses import dataclass, field
from typing import Any

from joserfc.util import urlsafe_b64decode
from sqlalchemy.orm import Session
from sqlalchemy.orm.attributes import set_committed_value

from authserver.access.loaded_resources import NOTHING, Resource
from authserver.accounts.assurance import Assurance, Level, familiarity, trust_score
from authserver.accounts.models import Account
from authserver.core.credentials import new_id
from authserver.core.fields import DAY
from authserver.core.settings import Settings
from authserver.federation.accounts import atproto_link
from authserver.oauth import pairwise
from authserver.oauth.authorizations import columns_for
from authserver.oauth.bindings import CERTIFICATE, KEY
from authserver.oauth.catalog import Activity, Client
from authserver.oauth.coverage import cover, cover_activity, narrow, service_target
from authserver.oauth.custom_claims import Fetched
from authserver.oauth.errors import RefusedError, UnauthorizedClientError
from authserver.oauth.issuing import (
    AuthorizationTokens,
    TokenResponse,
    service_terms,
    service_tokens,
)
from authserver.oauth.models import Authorization
from authserver.oauth.parameters import Parameters
from authserver.oauth.snapshots import Snapshot
from authserver.tokens.access_tokens import MAX_TOKEN_BYTES, AccessTokenSigner, TokenTooLargeError

_FAMILIAR = familiarity(DAY, DAY)
_AMR = {
    Level.ONE_FACTOR: ["pwd"],
    Level.TWO_FACTOR: ["pwd", "otp", "mfa"],
    Level.PHISHING_RESISTANT: ["hwk", "user", "mfa"],
}


@dataclass(frozen=True)
class SigningIn:
    """Just now, on a device and a network that the server knows."""

    account: Account
    persona_id: str | None
    level: Level

    @property
    def assurance(self) -> Assurance:
        return Assurance(self.level, trust_score(self.level, _FAMILIAR, 0))


@dataclass
class Preview:
    resource: Resource | None = None  # None if the request is refused before it has one
    ceiling: frozenset[str] | None = NOTHING
    access_token: dict[str, Any] = field(default_factory=dict)
    id_token: dict[str, Any] = field(default_factory=dict)
    refusal: str | None = None


@dataclass(frozen=True)
class Rehearsal:
    settings: Settings
    snapshot: Snapshot
    session: Session
    client: Client
    parameters: Parameters
    now: int

    def run(self, person: SigningIn | None) -> Preview:
        preview = Preview()
        try:
            tokens = self._for_person(preview, person) if person else self._for_service(preview)
        except RefusedError as error:
            preview.refusal = self._in_words(error)
        except TokenTooLargeError:
            preview.refusal = f"The token would exceed {MAX_TOKEN_BYTES} bytes."
        else:
            preview.access_token = _claims(tokens["access_token"])
            preview.id_token = _claims(tokens["id_token"]) if "id_token" in tokens else {}
        return preview

    def _for_service(self, preview: Preview) -> TokenResponse:
        if not self.client.settings.is_service:
            raise UnauthorizedClientError(
                "grant_type_not_allowed", "This client is no service. Name whom it signs in."
            )
        policy = self.snapshot.catalog.policy
        target = service_target(policy, self.client, self.parameters)
        preview.resource, preview.ceiling = target.resource, target.ceiling
        return service_tokens(
            self.client, service_terms(policy, self.client, target, self.now), self._signer()
        )

    def _for_person(self, preview: Preview, person: SigningIn) -> TokenResponse:
        catalog, client, account = self.snapshot.catalog, self.client, person.account
        if not client.settings.signs_in:
            raise UnauthorizedClientError("grant_type_not_allowed", "This client signs nobody in.")
        activity = self._activity() if client.settings.agent else None
        coverage = (
            cover_activity(catalog.policy, activity, self.parameters)
            if activity
            else cover(catalog.policy, client, self.parameters)
        )
        target = narrow(catalog.policy, client, coverage, self.parameters)
        preview.resource, preview.ceiling = target.resource, target.ceiling
        subject = pairwise.subject_at(self.session, client, account.id)
        authorization = Authorization(
            id=new_id(),
            account_id=account.id,
            account_epoch=account.epoch,
            persona_id=person.persona_id,
            pairwise_subject=subject or f"{pairwise.PREFIX}(made at the first sign-in)",
            activity_id=activity and activity.id,
            session_id=new_id(),
            auth_time=self.now,
            level=person.level,
            acr=person.level.acr,
            amr=_AMR[person.level],
            familiarity=_FAMILIAR,
            id_token_claims=[],
            expires_at=self.now,
            **columns_for(coverage),
        )
        set_committed_value(authorization, "account", account)
        return AuthorizationTokens(
            self.settings,
            catalog,
            client,
            self.parameters,
            self.session,
            self._signer(),
            authorization,
            # Nobody is called: a claims hook would take the call for a real sign-in.
            Fetched({}, atproto_link(self.session, account.id)),
        ).issue(with_nonce=False)

    def _activity(self) -> Activity:
        catalog, named = self.snapshot.catalog, self.parameters.get("resource")
        wanted = [catalog.policy.resource_for(named)] if named else self.client.resources
        for activity in catalog.activities.values():
            if activity.resource in wanted and activity.resource in self.client.resources:
                return activity
        raise UnauthorizedClientError("activity_unknown", "The agent has no activity there.")

    def _signer(self) -> AccessTokenSigner:
        settings, bound_to = self.client.settings, {}
        if settings.tls_client_certificate_bound_access_tokens:
            bound_to[CERTIFICATE] = "(of its certificate)"
        if settings.dpop_bound_access_tokens or (settings.is_fapi and not bound_to):
            bound_to[KEY] = "(of its DPoP key)"
        keys, version = self.snapshot.catalog.keys, self.snapshot.version
        return AccessTokenSigner(
            self.settings.issuer, keys, version, self.now, bound_to, settings.alg_for
        )

    def _in_words(self, error: RefusedError) -> str:
        settings = self.client.settings
        allowed = {
            "scopes": " ".join(sorted(self.client.scopes)),
            "resources": ", ".join(each.audience for each in self.client.reachable),
            "roles": ", ".join(settings.required_roles),
        }
        return {
            "account_disabled": "The account is disabled.",
            "client_changed": f"The client signs in {settings.account_kind}s only.",
            "trust_too_low": f"The client demands a trust score of {settings.min_trust}.",
            "role_required": f"The client admits only holders of: {allowed['roles']}.",
            "scope_not_allowed": f"The client may ask only for the scopes: {allowed['scopes']}.",
            "resource_not_allowed": f"The client may ask only for: {allowed['resources']}.",
        }.get(error.reason, error.description)


def _claims(token: str) -> dict[str, Any]:
    claims: dict[str, Any] = json.loads(urlsafe_b64decode(token.split(".")[1].encode()))
    return claims
