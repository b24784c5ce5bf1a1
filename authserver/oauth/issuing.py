"""Turns an authorization, or a service's own grants, into a token response."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sqlalchemy.orm import Session

from authserver.access.grants import Held, holds_until, still_held
from authserver.access.loaded_resources import Resource
from authserver.access.policy import Policy
from authserver.accounts.models import AccountKind
from authserver.core.settings import Settings
from authserver.oauth.authorization_details import details_of, named_objects
from authserver.oauth.authorizations import coverage_of
from authserver.oauth.bindings import confirmation_for
from authserver.oauth.catalog import Catalog, Client
from authserver.oauth.claims_request import allowed_claims
from authserver.oauth.context import ClientRequest
from authserver.oauth.coverage import Target, narrow, service_target
from authserver.oauth.custom_claims import Fetched, custom_claims
from authserver.oauth.errors import InvalidAuthorizationDetailsError, InvalidGrantError
from authserver.oauth.models import Authorization
from authserver.oauth.pairwise import as_seen_by
from authserver.oauth.parameters import Parameters
from authserver.oauth.role_claims import MAX_ID_TOKEN_BYTES, roles_claim_name, roles_shown
from authserver.oauth.snapshots import Snapshot
from authserver.tokens.access_tokens import (
    NO_PERMISSIONS,
    ROLES_OVERAGE,
    AccessToken,
    AccessTokenSigner,
    ActorType,
    Permissions,
    left_out,
    permissions,
)
from authserver.tokens.identity import half_hash, identity_claims
from authserver.tokens.keyset import TokenType

TokenResponse = dict[str, Any]
_SERVICE = ActorType.SERVICE.value
_MOST_TERMS_KEPT, _LONGEST_KEPT = 8, 500  # for each service, and in characters of the request


class ServiceTerms(NamedTuple):
    resource: Resource
    lifetime: int
    allowed: Permissions


def signer_for(
    request: ClientRequest, snapshot: Snapshot, client: Client, now: int
) -> AccessTokenSigner:
    return AccessTokenSigner(
        request.context.settings.issuer,
        snapshot.catalog.keys,
        snapshot.version,
        now,
        confirmation_for(request, client),
        client.settings.alg_for,
    )


def issue_to_service(request: ClientRequest, snapshot: Snapshot, client: Client) -> TokenResponse:
    if request.parameters.get("authorization_details"):
        raise InvalidAuthorizationDetailsError(
            "details_of_service", "Only users' tokens name objects."
        )
    policy, now = snapshot.catalog.policy, request.context.clock.now()
    terms = _terms_asked_for(policy, client, request.parameters, now)
    return service_tokens(client, terms, signer_for(request, snapshot, client, now))


def _terms_asked_for(
    policy: Policy, client: Client, parameters: Parameters, now: int
) -> ServiceTerms:
    """A service asks for the same again and again. Only a grant's expiry changes the answer."""
    asked = (parameters.get("scope"), *parameters.get_all("resource"))
    if (terms := client.worked_out.get(asked)) is None:
        terms = service_terms(policy, client, service_target(policy, client, parameters), now)
        is_lasting = not any(grant.expires_at for grant in client.grants)
        if (
            is_lasting
            and len(client.worked_out) < _MOST_TERMS_KEPT
            and len(str(asked)) < _LONGEST_KEPT
        ):
            client.worked_out[asked] = terms
    return terms


def service_terms(policy: Policy, client: Client, target: Target, now: int) -> ServiceTerms:
    resource, grants = target.resource, still_held(client.grants, now)

    def allowed(grants: Sequence[Held]) -> Permissions:
        return _permissions(policy, grants, target, account_kind=None)

    lifetime = holds_until(grants, now + resource.access_token_ttl, allowed) - now
    return ServiceTerms(resource, lifetime, allowed(grants))


def service_tokens(client: Client, terms: ServiceTerms, sign: AccessTokenSigner) -> TokenResponse:
    claims = {"sub": client.id, "actor_type": _SERVICE}
    return token_response(sign(client.id, terms.resource, terms.lifetime, claims, terms.allowed))


class AuthorizationTokens:
    """Reads the account and its abilities anew for each response.

    The snapshot is taken before the transaction. So the account is never older than the version
    that the token names, and a token cannot slip past a revocation.
    """

    def __init__(
        self,
        settings: Settings,
        catalog: Catalog,
        client: Client,
        parameters: Parameters,
        session: Session,
        sign: AccessTokenSigner,
        authorization: Authorization,
        fetched: Fetched | None,
    ) -> None:
        self._settings, self._catalog, self._client = settings, catalog, client
        self._parameters, self._fetched = parameters, fetched
        self._session, self._sign, self._now = session, sign, sign.now
        self._authorization, self._account = authorization, authorization.account
        self._assurance = authorization.assurance(sign.now)
        self._subject = authorization.subject
        self._sid = as_seen_by(self._subject, authorization.session_id)

    def issue(self, *, with_nonce: bool) -> TokenResponse:
        self._check_still_holds()
        policy = self._catalog.policy
        coverage = coverage_of(self._authorization, policy)
        target = narrow(policy, self._client, coverage, self._parameters)
        grants = policy.grants_of(
            self._session, self._account, self._authorization.persona_id, self._now, self._assurance
        )
        if not self._is_admitted(grants):
            raise self._ended("role_required")
        if self._client.settings.agent:
            response = self._for_agent(target, grants)
        else:
            response = self._for_person(target, grants, with_nonce)
        return response

    def _check_still_holds(self) -> None:
        authorization, settings = self._authorization, self._client.settings
        if authorization.ended_at is not None:
            raise self._ended("authorization_ended")
        if not self._account.honours(authorization.account_epoch):
            raise self._ended("account_disabled" if self._account.disabled else "access_was_ended")
        was_agent = authorization.activity_id is not None
        if settings.account_kind != self._account.kind or settings.agent != was_agent:
            raise self._ended("client_changed")
        if self._assurance.trust < settings.min_trust:
            raise self._ended("trust_too_low")

    def _ended(self, reason: str) -> InvalidGrantError:
        return InvalidGrantError(
            reason, "The authorization has ended. Sign in again.", self._authorization.label
        )

    def _is_admitted(self, grants: Sequence[Held]) -> bool:
        return self._client.admits(self._catalog.policy, grants)

    def _lifetime(
        self, longest: int, grants: Sequence[Held], says: Callable[[Sequence[Held]], object]
    ) -> int:
        """A token does not outlive a grant that it relies on."""
        now = self._now
        return (
            holds_until(grants, now + longest, lambda some: (self._is_admitted(some), says(some)))
            - now
        )

    def _for_agent(self, target: Target, grants: Sequence[Held]) -> TokenResponse:
        activity = self._catalog.activities.get(self._authorization.activity_id or "")
        if activity is None or activity.resource is not target.resource:
            raise self._ended("activity_changed")
        claims = {
            **self._holder_claims(ActorType.AGENT),
            "activity_id": activity.id,
            "renew_after": self._client.settings.renew_after,
            "name": self._account.display_name,
        }
        longest = min(self._settings.lifetimes.agent_token, target.resource.access_token_ttl)
        lifetime = self._lifetime(longest, grants, lambda _: None)
        token = self._sign(self._client.id, target.resource, lifetime, claims, NO_PERMISSIONS)
        return token_response(token) | {
            "api_base_url": target.resource.api_base_url,
            "user": {"id": self._subject, "full_name": self._account.display_name},
        }

    def _for_person(
        self, target: Target, grants: Sequence[Held], with_nonce: bool
    ) -> TokenResponse:
        account, persona_id = self._account, self._authorization.persona_id
        kind, resource = AccountKind(account.kind), target.resource
        claims = self._holder_claims(ActorType(kind)) | self._sign_in_claims()
        if kind is AccountKind.USER:
            claims["persona"] = as_seen_by(self._subject, str(persona_id))
            about = {"sub": self._subject, "persona": claims["persona"]}
            about |= {"client_id": self._client.id, "scope": " ".join(target.scopes)}
            claims |= custom_claims(self._session, resource, account, self._fetched, about)
        else:
            claims |= identity_claims(account, (), ["email"]) | {"name": account.display_name}

        objects = named_objects(self._parameters) or self._authorization.objects
        if objects:
            grants = [grant for grant in grants if grant.on_object in (None, *objects)]

        def allowed(grants: Sequence[Held]) -> Permissions:
            return _permissions(self._catalog.policy, grants, target, kind)

        lifetime = self._lifetime(resource.access_token_ttl, grants, allowed)
        token = self._sign(self._client.id, resource, lifetime, claims, allowed(grants))
        response = token_response(token)
        if objects:
            response["authorization_details"] = details_of(objects)  # RFC 9396 §7
        # Also when a refresh has dropped `openid`: proxies depend on getting one each time.
        if "openid" in self._authorization.scopes and "openid" in self._client.scopes:
            response["id_token"] = self._id_token(token, grants, with_nonce)
        return response

    def _id_token(self, access_token: AccessToken, grants: Sequence[Held], with_nonce: bool) -> str:
        authorization, now = self._authorization, self._now
        roles_claim = roles_claim_name(self._client, access_token.scopes)

        def roles(grants: Sequence[Held]) -> dict[str, list[str]]:
            policy = self._catalog.policy
            return {roles_claim: roles_shown(self._client, policy, grants)} if roles_claim else {}

        alg = self._client.settings.id_token_alg
        named = allowed_claims(self._client, authorization.id_token_claims)
        claims = {
            "iss": self._settings.issuer,
            "aud": self._client.id,
            "exp": now + self._lifetime(self._settings.lifetimes.id_token, grants, roles),
            "iat": now,
            "sub": self._subject,
            "sid": self._sid,
            "at_hash": half_hash(access_token.value, alg),
            **self._sign_in_claims(),
            **identity_claims(self._account, access_token.scopes, named),
            **roles(grants),
        }
        if with_nonce and authorization.nonce is not None:
            claims["nonce"] = authorization.nonce
        token = self._catalog.keys.sign(claims, alg, TokenType.ID, now)
        if roles_claim and len(token) > MAX_ID_TOKEN_BYTES:
            claims = left_out(claims, roles_claim, ROLES_OVERAGE)
            token = self._catalog.keys.sign(claims, alg, TokenType.ID, now)
        return token

    def _holder_claims(self, actor_type: ActorType) -> dict[str, Any]:
        return {
            "sub": self._subject,
            "actor_type": actor_type,
            "authorization_id": self._authorization.id,
            "sid": self._sid,
        }

    def _sign_in_claims(self) -> dict[str, Any]:
        signed_in = self._authorization
        return {
            "auth_time": signed_in.auth_time,
            "acr": signed_in.acr,
            "amr": signed_in.amr,
            "trust": self._assurance.trust,
        }


def _permissions(
    policy: Policy, grants: Sequence[Held], target: Target, account_kind: AccountKind | None
) -> Permissions:
    held = policy.entitlement(grants, target.resource, account_kind)
    return permissions(held, target.resource, target.scopes, target.ceiling)


def token_response(token: AccessToken) -> TokenResponse:
    return {
        "access_token": token.value,
        "token_type": token.token_type,
        "expires_in": token.lifetime,
        "scope": " ".join(token.scopes),
    }
