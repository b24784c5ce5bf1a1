"""Say who may call each route. The modules named after frameworks apply it."""

from ._admission import current_principal
from ._api_keys import ApiKeys
from ._development import DevelopmentBypass
from ._guard import Guard
from ._rate_limits import RateLimits
from ._rules import Rule, public, requires, signed_in
from ._senders import ClientCertificates
from ._service_jwts import ServiceJwts
from ._service_secret import ServiceSecret

__all__ = [
    "ApiKeys",
    "ClientCertificates",
    "DevelopmentBypass",
    "Guard",
    "RateLimits",
    "Rule",
    "ServiceJwts",
    "ServiceSecret",
    "current_principal",
    "public",
    "requires",
    "signed_in",
]
