"""Where a person lands who signed in without an application, and where they sign out."""

from flask import Blueprint, Response

from authserver.access.builtin import SELF_SERVICE
from authserver.accounts.models import AccountKind
from authserver.oauth.authorizations import sign_out
from authserver.web import cookies
from authserver.web.call import Call
from authserver.web.declarations import PUBLIC, Access, Credential
from authserver.web.pages import places
from authserver.web.pages.rendering import form_page, set_cookie, to_route
from authserver.web.pages.routing import allow

pages = Blueprint("home", __name__)


@pages.get("/")
@allow(PUBLIC)
def root(call: Call) -> Response:
    development = call.services.development
    return to_route(call, "/playground" if development else places.HOME[AccountKind.USER])


def home(call: Call) -> Response:
    account = call.session.account
    action = places.SIGN_OUT[AccountKind(account.kind)]
    return form_page(call, "home.html", account=account, action=action)


def leave(call: Call) -> Response:
    kind = AccountKind(call.session.account.kind)
    with call.services.database.write(call.origin) as tx:
        sign_out(tx, call.session)
    response = to_route(call, places.SIGN_IN[kind])
    set_cookie(call, response, cookies.SESSION[kind], "", max_age=0)
    return response


for _kind in AccountKind:
    _signed_in = Access(Credential.SESSION, (_kind,))
    _reads_own = Access(
        Credential.SESSION, (_kind,), resource=SELF_SERVICE, abilities=("account:read_own",)
    )
    pages.get(places.HOME[_kind], endpoint=f"{_kind}_home")(allow(_reads_own)(home))
    pages.post(places.SIGN_OUT[_kind], endpoint=f"{_kind}_leave")(allow(_signed_in)(leave))
