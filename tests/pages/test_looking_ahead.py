"""A HEAD, or a browser's prefetch, has the person's cookies and must spend nothing of theirs."""

import pytest

from tests.federation.stand_in import StandIn
from tests.federation.support import callback_for
from tests.support.application import ok
from tests.support.front_end import signed_in
from tests.support.programs import on_sqlite
from tests.support.strict_application import declare_strict

pytestmark = on_sqlite

LOOKS = [
    ("HEAD", {}, 405),
    ("GET", {"Sec-Purpose": "prefetch;prerender"}, 403),
    ("GET", {"Purpose": "prefetch"}, 403),
]


def look_at(visitor, url):
    for method, headers, status in LOOKS:
        response = visitor.http.request(method, url, headers=headers)
        assert (response.status_code, response.headers["cache-control"]) == (status, "no-store")


@pytest.mark.parametrize("way", ["pushed", "posted"])
def test_an_authorization_request_still_gives_its_code(server, way):
    app, visitor = declare_strict(server, first_party=True), signed_in(server).visitor
    if way == "pushed":
        url = app.url_for(app.push())
    else:
        url = visitor.http.post(server.url("/oauth/authorize"), data=app.request()).headers[
            "location"
        ]
    look_at(visitor, url)
    ok(app.redeem(visitor.open(url).answer["code"]))


def test_a_logout_link_signs_nobody_out(server):
    ada = signed_in(server)
    url = server.url(
        "/oauth/logout?id_token_hint=" + server.web.tokens(visitor=ada.visitor)["id_token"]
    )
    look_at(ada.visitor, url)
    assert ada.me
    ada.visitor.open(url)
    assert ada.me is None


def test_a_providers_answer_still_signs_in(server, stopping):
    stopping(StandIn(server.clock)).declare(server, create_accounts=True)
    visitor = server.visitor()
    callback = callback_for(visitor, server.web.url(provider="corp"))
    look_at(visitor, callback)
    assert "code" in visitor.open(callback).answer


def test_a_page_that_spends_nothing_may_be_looked_at(server):
    for method, headers, _ in LOOKS:
        assert server.http.request(method, server.url("/login"), headers=headers).status_code == 200
