"""Chromium, against the real server and an application's pages on another origin."""

import json
from urllib.parse import parse_qsl, urlsplit

from playwright.sync_api import expect

from tests.processes.browsing import allow, answer, sign_in
from tests.support.application import GRADES, VERIFIER, access_claims, ok
from tests.support.programs import on_sqlite
from tests.support.servers import CHEAP_HASHING
from tests.support.visitor import PASSWORDS


def test_the_playground_from_sign_in_to_a_separate_service(start_server, new_tab):
    server, tab = start_server(CHEAP_HASHING, "--dev").ready(), new_tab()

    def claims():
        return json.loads(tab.locator("#claims").inner_text())

    def call(link, outcome):
        tab.get_by_role("link", name=link).click()
        expect(tab.locator("#api").get_by_role("status")).to_contain_text(outcome)
        return json.loads(tab.locator("#answer").inner_text())

    tab.goto(server.url("/"))
    tab.get_by_role("link", name="Sign in as a user").click()
    sign_in(tab, "bo", "bo-demo-password")
    allow(tab)
    first = claims()
    assert first["abilities"] == ["notes:read"]
    assert call("Read notes", "200 Accepted")["calls_to_authserver"] == 0
    assert call("Create a note", "403 Refused")["error"]["required"] == "notes:create"

    tab.get_by_role("button", name="Refresh").click()
    expect(tab.get_by_text("Refreshed.")).to_be_visible()
    assert claims()["jti"] != first["jti"]

    tab.goto(server.url("/playground"))
    tab.get_by_role("button", name="Start over").click()
    tab.get_by_role("link", name="Sign in as an agent").click()
    sign_in(tab, "ada", "ada-demo-password")
    allow(tab)
    assert claims()["actor_type"] == "agent"
    assert call("Read progress", "200 Accepted")["learner"] == "Ada Example"
    call("Read notes", "403 Refused")


@on_sqlite
def test_by_keyboard_on_a_phone_without_javascript(real_server, site, new_tab):
    app = real_server.declare(redirect_uris=[f"{site}/cb"], client_name="A" * 80)
    tab = new_tab(java_script_enabled=False, viewport={"width": 320, "height": 568})
    tab.goto(app.url())
    expect(tab.get_by_label("Username or e-mail")).to_be_focused()
    for text, key in (("ada", "Tab"), (PASSWORDS["ada"], "Enter")):
        tab.keyboard.type(text)
        tab.keyboard.press(key)
    expect(tab.get_by_role("button", name="Allow")).to_be_visible()
    assert tab.evaluate("document.documentElement.scrollWidth") == 320
    tab.keyboard.press("Tab")
    tab.keyboard.press("Enter")
    ok(app.redeem(answer(tab)["code"]))  # C17: reached through a second redirect


@on_sqlite
def test_two_tabs_lost_cookies_a_double_click_and_the_back_button(real_server, site, new_tab):
    app = real_server.declare(redirect_uris=[f"{site}/cb"])
    first, second = new_tab(), new_tab()
    first.goto(app.url(state="first"))
    second.goto(app.url(state="second"))
    first.context.clear_cookies()  # C15
    sign_in(second)
    sign_in(first)
    first.get_by_role("button", name="Allow").dblclick()
    allow(second)
    assert (answer(first)["state"], answer(second)["state"]) == ("first", "second")
    tokens = ok(app.redeem(answer(first)["code"]))

    first.go_back()  # C14
    expect(first.get_by_role("heading")).to_have_text("You have already signed in")
    first.get_by_role("link", name="Back to app").click()
    expect(first).to_have_url(site + "/")
    ok(app.refresh(tokens))


@on_sqlite
def test_c16_a_post_from_another_site_finds_the_session_and_form_post_returns(
    real_server, site, new_tab
):
    app, tab = real_server.declare(redirect_uris=[f"{site}/cb"], first_party=True), new_tab()
    tab.goto(app.url())
    sign_in(tab)
    answer(tab)

    def post_from_the_site(url, fields):
        tab.goto(site)
        tab.evaluate(
            """([action, fields]) => {
                const form = document.createElement("form");
                Object.assign(form, {action, method: "post"});
                for (const [name, value] of Object.entries(fields))
                    form.append(Object.assign(document.createElement("input"), {name, value}));
                document.body.append(form);
                form.submit();
            }""",
            [url, fields],
        )

    request = app.request(response_mode="form_post", state='a b+"é', prompt="none")
    post_from_the_site(real_server.url("/oauth/authorize"), request)
    expect(tab).to_have_url(f"{site}/cb")
    expect(tab.locator("body")).to_contain_text("code=")
    posted = dict(parse_qsl(tab.locator("body").inner_text()))
    assert posted["state"] == 'a b+"é'
    ok(app.redeem(posted["code"]))

    post_from_the_site(real_server.url("/login"), {"username": "bo", "password": PASSWORDS["bo"]})
    expect(tab.get_by_text("sent from another site")).to_be_visible()

    def follow_from_the_site(url):
        tab.goto(site)
        tab.evaluate("url => { location.href = url }", url)

    follow_from_the_site(app.url(prompt="none"))
    ok(app.redeem(answer(tab)["code"]))
    # Only a recognised sign-in is asked whether it should end.
    follow_from_the_site(real_server.url("/oauth/logout"))
    expect(tab.get_by_role("button", name="Sign out")).to_be_visible()
    post_from_the_site(real_server.url("/oauth/logout"), {})
    expect(tab.get_by_role("button", name="Sign out")).to_be_visible()


@on_sqlite
def test_c17_the_browser_is_let_through_to_ipv6_loopback_and_an_app_scheme(
    real_server, site, new_tab
):
    uris = [f"http://[::1]:{urlsplit(site).port}/cb", "editor://example.editor/cb"]
    app = real_server.declare(client_secret=None, redirect_uris=uris)
    for uri in uris:
        tab = new_tab()
        headers = tab.goto(app.url(redirect_uri=uri, prompt="login consent")).all_headers()
        assert "form-action" not in headers["content-security-policy"]
        sign_in(tab)
        # Nothing listens at either. What counts is that the browser sets out for it.
        with tab.expect_request(lambda request, uri=uri: request.url.startswith(uri)) as leaving:
            tab.get_by_role("button", name="Allow").click(no_wait_after=True)
        code = dict(parse_qsl(urlsplit(leaving.value.url).query))["code"]
        ok(app.redeem(code, redirect_uri=uri))


@on_sqlite
def test_an_agent_in_a_page_redeems_its_code_across_origins(real_server, site, new_tab):
    activity = f"{site}/lesson"
    real_server.apply(f'[[activities]]\nid = "lesson"\nurl = "{activity}"\nresource = "{GRADES}"')
    tab = new_tab()
    tab.goto(real_server.agent.url(redirect_uri=activity))
    sign_in(tab)
    form = {"grant_type": "authorization_code", "client_id": "course-agent"}
    form |= {"code": answer(tab)["code"], "code_verifier": VERIFIER, "redirect_uri": activity}
    tokens = tab.evaluate(
        """async ([url, form]) =>
            (await fetch(url, {method: "POST", body: new URLSearchParams(form)})).json()""",
        [real_server.url("/oauth/token"), form],
    )
    assert access_claims(tokens)["activity_id"] == "lesson"
