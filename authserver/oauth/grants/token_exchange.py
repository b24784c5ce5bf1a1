"""Token exchange (RFC 8693). The new token is a part of its source, and dies with it."""

from collections.abc import Mapping, Sequence
from typing import Any

from authserver.access.loaded_resources import NOTHING
from authserver.access.policy import Entitlement
from authserver.accounts.assurance import Assurance, levels_named
from authserver.accounts.models import Account
from authserver.audit.events import Event, record
from authserver.core.database import Transaction
from authserver.oauth.authorization_details import details_of, named_objects
from authserver.oauth.client_spec import TOKEN_EXCHANGE
from authserver.oauth.custom_claims import custom_claims
from authserver.oauth.errors import InvalidRequestError, InvalidScopeError
from authserver.oauth.exchange_sources import ACCESS_TOKEN_TYPE, TOKEN_TYPES, Source, read_source
from authserver.oauth.grants.base import Grant
from authserver.oauth.issuing import TokenResponse, signer_for, token_response
from authserver.oauth.models import Authorization
from authserver.tokens.access_tokens import ActorType, Permissions, permissions
from authserver.tokens.identity import identity_claims

MAX_ACTORS = 4
_INHERITED = (
    *("sub", "actor_type", "authorization_id", "sid", "persona"),
    *("auth_time", "acr", "amr", "trust", "overage", "role_marks"),
)


class TokenExchangeGrant(Grant):
    GRANT_TYPE = TOKEN_EXCHANGE

    def issue(self) -> TokenResponse:
        request, client = self.request, self.caller
        wanted_type = request.parameters.get("requested_token_type") or ACCESS_TOKEN_TYPE
        if wanted_type not in TOKEN_TYPES:
            raise InvalidRequestError(
                "requested_token_type_unsupported", "Only an access token can be requested."
            )
        source = read_source(request, self.snapshot, client)
        objects = named_objects(request.parameters)
        allowed = self._permissions(source, objects)
        claims = {name: source.claims[name] for name in _INHERITED if name in source.claims}
        claims |= {"act": self._act(source), "source_digests": source.digests}

        with request.context.database.write(request.origin) as tx:
            holder = f"client:{claims['sub']}"
            if claims["actor_type"] != ActorType.SERVICE:
                account = self._admitted_account(tx, source)
                claims |= self._about(tx, account, source, allowed)
                holder = account.label
            lifetime = min(source.expires_at - tx.now, source.target.access_token_ttl)
            if lifetime <= 0:
                raise InvalidRequestError("subject_token_expired", "The subject_token is expired.")
            sign = signer_for(request, self.snapshot, client, tx.now)
            token = sign(client.id, source.target, lifetime, claims, allowed)
            trail = {"act": claims["act"], "source": source.claims["jti"]}
            details = {"grant_type": TOKEN_EXCHANGE, "resource": source.target.audience}
            record(tx, Event.TOKEN, holder, **details, **trail)
        response = token_response(token) | {"issued_token_type": wanted_type}
        return response | ({"authorization_details": details_of(objects)} if objects else {})

    def _act(self, source: Source) -> dict[str, Any]:
        """§4.1: the newest actor is outermost."""
        earlier = source.claims.get("act")
        if _depth(earlier) >= MAX_ACTORS:
            raise InvalidRequestError(
                "actor_chain_too_long", f"A token can be exchanged {MAX_ACTORS} times in a row."
            )
        return {"sub": self.caller.id, **({"act": earlier} if earlier else {})}

    def _permissions(self, source: Source, objects: Sequence[str]) -> Permissions:
        everywhere = frozenset(source.claims["abilities"])
        by_object = source.claims.get("object_abilities", {})
        on_objects = {name: frozenset(some) for name, some in by_object.items()}
        if objects:
            on_objects = {name: everywhere | on_objects.get(name, NOTHING) for name in objects}
            everywhere = NOTHING
        marks = frozenset(source.claims.get("role_marks", ()))
        held = Entitlement(everywhere, on_objects, NOTHING, superuser=False, marks=marks)

        target, asked = source.target, self.request.parameters.words("scope")
        ceiling = target.abilities
        if asked or self.caller.settings.scope is not None:
            ceiling = target.covered_by(asked or self.caller.scopes) or NOTHING
        return permissions(held, target, self._scopes(source, asked, everywhere), ceiling)

    def _scopes(self, source: Source, asked: Sequence[str], held: frozenset[str]) -> Sequence[str]:
        """A service that checks only scopes must not take the new token for more than the old."""
        had = source.claims.get("scope", "").split()
        possible = {
            name
            for name, scope in source.target.scopes.items()
            if name in had or NOTHING < scope.abilities <= frozenset(source.claims["abilities"])
        }
        if not set(asked) <= possible & self.caller.scopes:
            raise InvalidScopeError(
                "scope_not_granted", "The scope goes beyond the subject_token, or this client."
            )
        # A scope cannot say that it holds on one object only.
        if not held and source.claims["abilities"]:
            return ()
        return asked or [name for name in had if name in possible & self.caller.scopes]

    def _admitted_account(self, tx: Transaction, source: Source) -> Account:
        claims, client = source.claims, self.caller
        account_id, persona_id = claims["sub"], claims.get("persona")
        if "authorization_id" in claims:  # an API key has none, and is never pairwise
            authorization = tx.get(Authorization, claims["authorization_id"], with_for_update=True)
            account_id = None
            if authorization and authorization.ended_at is None:
                account_id, persona_id = authorization.account_id, authorization.persona_id
                passed_to = {*authorization.passed_to, client.id} - {authorization.client_id}
                authorization.passed_to = sorted(passed_to)
                authorization.exchanged_for = sorted(
                    {*authorization.exchanged_for, source.target.id}
                )
        account = tx.get(Account, account_id) if account_id else None
        if account is None or account.disabled:
            raise InvalidRequestError("subject_token_revoked", "The subject_token is revoked.")

        policy = self.snapshot.catalog.policy
        assurance = Assurance(levels_named([claims["acr"]])[0], claims["trust"])
        if not (
            account.kind == client.settings.account_kind
            and assurance.trust >= client.settings.min_trust
            and client.admits(policy, policy.grants_of(tx, account, persona_id, tx.now, assurance))
        ):
            raise InvalidRequestError("subject_not_admitted", "This client is not for its holder.")
        return account

    def _about(
        self, tx: Transaction, account: Account, source: Source, allowed: Permissions
    ) -> dict[str, Any]:
        if source.claims["actor_type"] == ActorType.ADMIN:
            return identity_claims(account, (), ["email"]) | {"name": account.display_name}
        holder = {name: source.claims[name] for name in ("sub", "persona")}
        about = holder | {"client_id": self.caller.id, "scope": " ".join(allowed.scopes)}
        return custom_claims(tx, source.target, account, self.fetched, about)


def _depth(act: Mapping[str, Any] | None) -> int:
    return 1 + _depth(act.get("act")) if act else 0
