"""Roles in ID tokens and userinfo, for the applications that read `groups` and the like."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from authserver.access.grants import Held
from authserver.access.policy import Policy
from authserver.access.resources import ROLE_SCOPES
from authserver.oauth.catalog import Client

# It comes back as an `id_token_hint`, in a request line that proxies limit to 8 KiB.
MAX_ID_TOKEN_BYTES = 7500


def roles_claim_name(client: Client, scopes: Sequence[str]) -> str | None:
    """None unless they were asked for: many roles make a large token."""
    asked = next((scope for scope in scopes if scope in ROLE_SCOPES), None)
    return asked and (client.settings.roles_claim or asked)


def roles_shown(client: Client, policy: Policy, grants: Iterable[Held]) -> list[str]:
    names = policy.role_names(grants)
    patterns = client.settings.roles_claim_filter
    return sorted(name for name in names if any(fnmatchcase(name, each) for each in patterns))
