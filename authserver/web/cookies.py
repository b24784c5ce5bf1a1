"""The names and attributes of our cookies. They follow the issuer, never the request."""

from typing import Any

from authserver.accounts.models import AccountKind
from authserver.core.settings import Settings

SESSION = {AccountKind.USER: "authserver_session", AccountKind.ADMIN: "authserver_admin_session"}
CSRF = "authserver_csrf"


def full_name(settings: Settings, name: str) -> str:
    """`__Host-` keeps a sibling subdomain from planting the cookie, but needs the path "/"."""
    if not settings.uses_tls:
        return name
    return ("__Secure-" if settings.base_path else "__Host-") + name


def attributes(settings: Settings) -> dict[str, Any]:
    # Lax, not Strict: people arrive by a link from the application, and must be recognised.
    return {
        "path": settings.base_path or "/",
        "secure": settings.uses_tls,
        "httponly": True,
        "samesite": "Lax",
    }
