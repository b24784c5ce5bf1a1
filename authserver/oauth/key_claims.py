"""An API key, described as an access token for one resource would be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from authserver.access.grants import Held, holds_until
from authserver.access.loaded_resources import Resource
from authserver.access.role_spec import CredentialType
from authserver.accounts.api_keys import find_key
from authserver.accounts.assurance import Level
from authserver.accounts.models import Account, AccountKind
from authserver.accounts.sessions import note_use
from authserver.oauth.context import Context
from authserver.oauth.snapshots import Snapshot
from authserver.tokens.access_tokens import Permissions, permissions


@dataclass(frozen=True)
class DescribedKey:
    account: Account
    claims: dict[str, Any]
    holds_until: int  # for a token made from it


def describe_key(
    context: Context, snapshot: Snapshot, offered: str, resource: Resource
) -> DescribedKey | None:
    policy, now = snapshot.catalog.policy, context.clock.now()
    with context.database.read() as session:
        key = find_key(session, offered, now)
        if key is None or not key.is_for(resource.abilities):
            return None
        account, assurance, ceiling = key.account, key.lasting_assurance, key.ceiling
        grants = policy.grants_of(session, account, key.persona_id, now, assurance)
    note_use(context.database, key, now)

    def allowed(some: Sequence[Held]) -> Permissions:
        held = policy.entitlement(some, resource, AccountKind(account.kind), CredentialType.API_KEY)
        return permissions(held, resource, (), ceiling)

    claims = {
        "iss": context.settings.issuer,
        "sub": account.id,
        "aud": resource.audience,
        "jti": key.id,
        "ver": snapshot.version,
        "iat": key.created_at,
        "exp": key.expires_at,
        "actor_type": account.kind,
        "persona": key.persona_id,
        "auth_time": key.auth_time,
        "acr": Level(key.level).acr,
        "amr": key.amr,
        "trust": assurance.trust,
        **allowed(grants).claims,
    }
    longest = now + resource.access_token_ttl
    return DescribedKey(
        account,
        {name: value for name, value in claims.items() if value is not None},
        holds_until(grants, min(longest, key.expires_at or longest), allowed),
    )
