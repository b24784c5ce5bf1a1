"""Where the pages are. Users and admins each have their own."""

from urllib.parse import urlsplit

from authserver.accounts.letters import PAGE_PREFIX, RESET_PAGE, VERIFICATION_PAGE
from authserver.accounts.models import AccountKind
from authserver.core.uris import web_origin
from authserver.oauth.authorization_request import ReturnAddress
from authserver.oauth.pending import Pending
from authserver.oauth.redirect_uris import is_web
from authserver.web.call import Call
from authserver.web.pages.language import language_of_page


def _for_each_kind(path: str) -> dict[AccountKind, str]:
    return {kind: prefix + path for kind, prefix in PAGE_PREFIX.items()}


SIGN_IN, SIGN_OUT = _for_each_kind("/login"), _for_each_kind("/logout")
SECOND_FACTOR, ENROL = _for_each_kind("/second-factor"), _for_each_kind("/enrol")
FORGOT, RESET = _for_each_kind("/forgot-password"), _for_each_kind(RESET_PAGE)
VERIFY, ACCOUNT = _for_each_kind(VERIFICATION_PAGE), _for_each_kind("/account")
HOME = {AccountKind.USER: "/account", AccountKind.ADMIN: "/admin"}
SETUP = "/setup"
PROXY, LINK, ONWARD = "/proxy", "/link", "/onward"
CONTINUE = "/oauth/continue"
LOGOUT, LOGOUT_CONFIRMED = "/oauth/logout", "/oauth/logout/confirm"


def carrying(call: Call, path: str, pending: Pending | None) -> str:
    return f"{path}?pending={pending.seal(call.services.keyring)}" if pending else path


def carried(call: Call) -> Pending:
    return Pending.open(call.services.keyring, call.query.require("pending"))


def application_home(address: ReturnAddress) -> str | None:
    """A way back that is not the redirect URI, which would be at a loss without a code."""
    if address.activity:
        return address.activity.url
    own_page = address.client.settings.client_uri
    return own_page or (web_origin(address.uri) + "/" if is_web(address.uri) else None)


def destination(call: Call, address: ReturnAddress) -> str:
    parts = urlsplit(address.uri)
    if is_web(address.uri):
        return parts.netloc
    return language_of_page(call).gettext("an app on this device (%(scheme)s)", scheme=parts.scheme)
