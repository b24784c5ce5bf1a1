"""Turns an authorization, or a service's own grants, into a token response."""

from typing import Any

from authserver.access.grants import Holder, held_by
from authserver.accounts.models import AccountKind
from authserver.core.database import Transaction
from authserver.oauth.authorizations import coverage_of
from authserver.oauth.catalog import Client
from authserver.oauth.claims_request import allowed_claims
from authserver.oauth.context import ClientRequest
from authserver.oauth.coverage import Target, narrow, service_target
from authserver.oauth.errors import InvalidGrantError
from authserver.oauth.models import Authorization
from authserver.oauth.snapshots import Snapshot
from authserver.tokens.access_tokens import (
    NO_PERMISSIONS,
    AccessToken,
    AccessTokenSigner,
    ActorType,
    permissions,
)
from authserver.tokens.identity import half_hash, identity_claims
from authserver.tokens.keyset import TokenType

TokenResponse = dict[str, Any]


def issue_to_service(request: ClientRequest, snapshot: Snapshot, client: Client) -> TokenResponse:
    policy, context = snapshot.catalog.policy, request.context
    target = service_target(policy, client, request.parameters)
    resource = target.resource
    held = policy.entitlement(client.grants, resource, account_kind=None)
    sign = AccessTokenSigner(
        context.settings.issuer, snapshot.catalog.keys, snapshot.version, context.clock.now()
    )
    claims = {"sub": client.id, "actor_type": ActorType.SERVICE}
    allowed = permissions(held, resource, target.scopes, target.ceiling)
    return _response(sign(client.id, resource, resource.access_token_ttl, claims, allowed))


class AuthorizationTokens:
    """Reads the account and its abilities anew for each response.

    The snapshot is taken before the transaction. So the account is never older than the version
    that the token names, and a token cannot slip past a revocation.
    """

    def __init__(
        self,
        request: ClientRequest,
        snapshot: Snapshot,
        client: Client,
        tx: Transaction,
        authorization: Authorization,
    ) -> None:
        self._parameters, self._settings = request.parameters, request.context.settings
        self._catalog, self._client = snapshot.catalog, client
        self._tx, self._authorization, self._account = tx, authorization, authorization.account
        self._sign = AccessTokenSigner(
            self._settings.issuer, snapshot.catalog.keys, snapshot.version, tx.now
        )

    def issue(self, *, with_nonce: bool) -> TokenResponse:
        self._check_still_holds()
        policy = self._catalog.policy
        coverage = coverage_of(self._authorization, policy)
        target = narrow(policy, self._client, coverage, self._parameters)
        if self._client.settings.agent:
            response = self._for_agent(target)
        else:
            response = self._for_person(target, with_nonce)
        self._authorization.keep_until(self._tx.now + response["expires_in"])
        return response

    def _check_still_holds(self) -> None:
        authorization, settings = self._authorization, self._client.settings
        if authorization.ended_at is not None:
            raise self._ended("authorization_ended")
        if not self._account.honours(authorization.account_epoch):
            raise self._ended("account_disabled")
        was_agent = authorization.activity_id is not None
        if settings.account_kind != self._account.kind or settings.agent != was_agent:
            raise self._ended("client_changed")

    def _ended(self, reason: str) -> InvalidGrantError:
        return InvalidGrantError(
            reason, "The authorization has ended. Sign in again.", self._authorization.label
        )

    def _for_agent(self, target: Target) -> TokenResponse:
        activity = self._catalog.activities.get(self._authorization.activity_id or "")
        if activity is None or activity.resource is not target.resource:
            raise self._ended("activity_changed")
        claims = {
            **self._holder_claims(ActorType.AGENT),
            "activity_id": activity.id,
            "renew_after": self._client.settings.renew_after,
            "name": self._account.display_name,
        }
        lifetime = min(self._settings.lifetimes.agent_token, target.resource.access_token_ttl)
        token = self._sign(self._client.id, target.resource, lifetime, claims, NO_PERMISSIONS)
        return _response(token) | {
            "api_base_url": target.resource.api_base_url,
            "user": {"id": self._account.id, "full_name": self._account.display_name},
        }

    def _for_person(self, target: Target, with_nonce: bool) -> TokenResponse:
        account, persona_id = self._account, self._authorization.persona_id
        kind, resource = AccountKind(account.kind), target.resource
        claims = self._holder_claims(ActorType(kind)) | self._sign_in_claims()
        if kind is AccountKind.USER:
            claims["persona"] = persona_id
        else:
            claims |= identity_claims(account, (), ["email"]) | {"name": account.display_name}

        grants = held_by(self._tx, Holder.account(account, persona_id))
        held = self._catalog.policy.entitlement(grants, resource, kind)
        allowed = permissions(held, resource, target.scopes, target.ceiling)
        token = self._sign(self._client.id, resource, resource.access_token_ttl, claims, allowed)
        response = _response(token)
        # Also when a refresh has dropped `openid`: proxies depend on getting one each time.
        if "openid" in self._authorization.scopes and "openid" in self._client.scopes:
            response["id_token"] = self._id_token(token, with_nonce)
        return response

    def _id_token(self, access_token: AccessToken, with_nonce: bool) -> str:
        authorization, now = self._authorization, self._tx.now
        alg = self._client.settings.id_token_signed_response_alg
        named = allowed_claims(self._client, authorization.id_token_claims)
        claims = {
            "iss": self._settings.issuer,
            "aud": self._client.id,
            "exp": now + self._settings.lifetimes.id_token,
            "iat": now,
            "sid": authorization.session_id,
            "at_hash": half_hash(access_token.value, alg),
            **self._sign_in_claims(),
            **identity_claims(self._account, access_token.scopes, named),
        }
        if with_nonce and authorization.nonce is not None:
            claims["nonce"] = authorization.nonce
        return self._catalog.keys.sign(claims, alg, TokenType.ID, now)

    def _holder_claims(self, actor_type: ActorType) -> dict[str, Any]:
        return {
            "sub": self._account.id,
            "actor_type": actor_type,
            "authorization_id": self._authorization.id,
            "sid": self._authorization.session_id,
        }

    def _sign_in_claims(self) -> dict[str, Any]:
        signed_in = self._authorization
        return {"auth_time": signed_in.auth_time, "acr": signed_in.acr, "amr": signed_in.amr}


def _response(token: AccessToken) -> TokenResponse:
    return {
        "access_token": token.value,
        "token_type": "Bearer",
        "expires_in": token.lifetime,
        "scope": " ".join(token.scopes),
    }
