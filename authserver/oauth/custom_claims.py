"""The claims that a resource asks for beyond ours. Some take a call to another server."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy.orm import Session

from authserver.access.loaded_resources import Resource
from authserver.accounts.models import Account
from authserver.federation.accounts import AtprotoLink, atproto_link
from authserver.oauth.claims_hook import call_hook
from authserver.oauth.context import Context
from authserver.oauth.snapshots import Snapshot


@dataclass(frozen=True)
class Fetched:
    from_hook: Mapping[str, Any]
    confirmed: AtprotoLink | None  # a link whose handle still holds


class FetchNeededError(Exception):
    """Leaves the transaction, in which nobody may wait for another server."""

    def __init__(
        self, resource: Resource, about: Mapping[str, Any], link: AtprotoLink | None
    ) -> None:
        super().__init__()
        self._resource, self._about, self._link = resource, about, link

    def fetch(self, context: Context, snapshot: Snapshot) -> Fetched:
        hook, about = (
            self._resource.claims_hook,
            {**self._about, "resource": self._resource.audience},
        )
        from_hook = call_hook(context, snapshot, hook, about) if hook else {}
        holds = self._link and _handle_holds(context, snapshot, self._link)
        return Fetched(from_hook, self._link if holds else None)


def custom_claims(
    session: Session,
    resource: Resource,
    account: Account,
    fetched: Fetched | None,
    about: Mapping[str, Any],
) -> dict[str, Any]:
    link = atproto_link(session, account.id) if resource.atproto_claims else None
    if fetched is None and (resource.claims_hook or (link and link.handle)):
        raise FetchNeededError(resource, about, link)
    claims = {**(fetched.from_hook if fetched else {}), **resource.claims_from(account.attributes)}
    if link:
        claims["did"] = link.did
        if fetched and fetched.confirmed == link:
            claims["handle"] = link.handle
    return claims


def _handle_holds(context: Context, snapshot: Snapshot, link: AtprotoLink) -> bool:
    """A refresh can come months after the sign-in, and the handle be someone else's by then."""
    provider = snapshot.catalog.providers.get(link.provider)
    if link.handle is None or provider is None or provider.type != "atproto":
        return False
    return context.atproto.still_has(provider.plc_directory, link.did, link.handle)
