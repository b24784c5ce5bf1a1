"""The one guard. It enforces a route's declaration before the route's own code runs.

It reads the body only for a credential that its standard puts there.
"""

from authserver.access.builtin import BYPASS
from authserver.core.rate_limits import RateLimit, network_of
from authserver.oauth.errors import RefusedError
from authserver.web.call import Call
from authserver.web.credentials import identify
from authserver.web.declarations import Access

_TIERS = {
    "user": "user",
    "agent": "user",
    "admin": "admin",
    "client": "service",
    "anonymous": "anonymous",
}


def admit(call: Call, access: Access) -> None:
    call.check_size()
    call.check_address()
    try:
        identify(call, access)
    except RefusedError:
        _count_in_tier(call, access)  # a refusal costs as much as an answer
        raise
    _count_in_tier(call, access)
    if access.rate_limit:
        call.services.limiter.take(access.rate_limit, _allowance(call))


def _count_in_tier(call: Call, access: Access) -> None:
    if not access.tiered or call.origin.on_machine or BYPASS in call.abilities:
        return
    services, actor = call.services, call.origin.actor
    tier = _TIERS[actor.partition(":")[0]]
    services.snapshots.current()  # the database may not be prepared yet
    limit = RateLimit(f"{tier} tier", getattr(services.settings.limits, tier))
    key = network_of(call.origin.address) if tier == "anonymous" else _allowance(call)
    services.limiter.take(limit, key)


def _allowance(call: Call) -> str:
    """Sessions have their own, or a leaked key or token could keep its owner from revoking it."""
    by_session = call.person is not None and call.person.session is not None
    return f"{call.origin.actor} by session" if by_session else call.origin.actor
