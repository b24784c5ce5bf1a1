"""What the authorization endpoint accepts, and where each refusal goes."""

import json
from urllib.parse import urlencode

import pytest

from tests.support.application import GRADES, NOTES, access_claims, claims_of, ok
from tests.support.programs import on_sqlite


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"client_id": None}, "client_id_missing"),
        ({"client_id": "nobody"}, "client_unknown"),
        ({"client_id": ["notes-web", "notes-web"]}, "parameter_repeated"),
        ({"redirect_uri": NOTES + "/callback/"}, "redirect_uri_unregistered"),
        ({"redirect_uri": NOTES + "/callback?x=1"}, "redirect_uri_unregistered"),
        ({"redirect_uri": NOTES + "/callback#x"}, "redirect_uri_unregistered"),
        ({"redirect_uri": NOTES + ":443/callback"}, "redirect_uri_unregistered"),
        ({"redirect_uri": NOTES + "/Callback"}, "redirect_uri_unregistered"),
        ({"redirect_uri": NOTES + ".other.example/callback"}, "redirect_uri_unregistered"),
        ({"redirect_uri": 'https://é.example/"<b>'}, "redirect_uri_unregistered"),
        ({"redirect_uri": NOTES + "/callback\0"}, "parameter_has_nul"),
    ],
)
@on_sqlite
def test_until_the_redirect_uri_is_trusted_a_fault_is_a_page(server, overrides, reason):
    page = server.visitor().open(server.web.url(**overrides))
    assert (page.status, page.location) == (400, None)
    assert "This request cannot be used" in page.text
    assert server.reason(page.response) == reason


@pytest.mark.parametrize(
    ("overrides", "error", "reason"),
    [
        ({"response_type": None}, "invalid_request", "response_type_missing"),
        ({"response_type": "token"}, "unsupported_response_type", "response_type_unsupported"),
        ({"response_type": 'code "é'}, "unsupported_response_type", "response_type_unsupported"),
        ({"response_mode": "fragment"}, "invalid_request", "response_mode_unsupported"),
        ({"scope": "openid email"}, "invalid_scope", "scope_not_allowed"),
        ({"scope": "nonsense"}, "invalid_scope", "scope_not_allowed"),
        ({"resource": GRADES}, "invalid_target", "resource_not_allowed"),
        ({"resource": "http://["}, "invalid_target", "resource_unknown"),
        ({"code_challenge": None}, "invalid_request", "code_challenge_missing"),
        ({"code_challenge_method": None}, "invalid_request", "pkce_not_s256"),
        ({"code_challenge_method": ""}, "invalid_request", "pkce_not_s256"),
        ({"code_challenge_method": "plain"}, "invalid_request", "pkce_not_s256"),
        ({"code_challenge": "short"}, "invalid_request", "code_challenge_malformed"),
        ({"prompt": "shout"}, "invalid_request", "prompt_unknown"),
        ({"max_age": "-1"}, "invalid_request", "max_age_malformed"),
        ({"max_age": "٣"}, "invalid_request", "max_age_malformed"),
        ({"max_age": "9" * 5000}, "invalid_request", "max_age_malformed"),
        ({"nonce": "n" * 513}, "invalid_request", "nonce_too_long"),
        ({"nonce": "a\0b"}, "invalid_request", "parameter_has_nul"),
        ({"nonce": b"\xff"}, "invalid_request", "parameter_not_utf8"),
        ({"a": "x" * 5000, "b": "x" * 5000}, "invalid_request", "request_too_long"),
        ({"claims": "[]"}, "invalid_request", "claims_malformed"),
        ({"claims": '{"id_token": {"sub": 5}}'}, "invalid_request", "claims_malformed"),
        ({"claims": '{"a":' + "[" * 2000}, "invalid_request", "claims_malformed"),
        ({"id_token_hint": "a.b.c"}, "invalid_request", "id_token_hint_invalid"),
        ({"request": "a.b.c"}, "invalid_request_object", "request_object_malformed"),
        ({"request_uri": "urn:x"}, "request_uri_not_supported", "request_uri"),
    ],
)
@on_sqlite
def test_any_later_fault_goes_to_the_client_with_state_and_issuer(server, overrides, error, reason):
    back = server.visitor().open(server.terminal.url(**overrides))
    assert back.location.startswith(server.terminal.redirect_uri + "?")
    assert back.answer["error"] == error
    assert (back.answer["state"], back.answer["iss"]) == ("the-state", server.issuer)
    assert server.reason(back.response) == reason


@on_sqlite
def test_pkce_is_required_of_confidential_clients_too(server):
    url = server.declare().url(code_challenge=None, code_challenge_method=None)
    assert server.reason(server.visitor().open(url).response) == "code_challenge_missing"


@on_sqlite
def test_a_client_without_the_code_grant_is_refused(server):
    app = server.declare(grant_types=["client_credentials"])
    assert server.visitor().open(app.url()).answer["error"] == "unauthorized_client"


@on_sqlite
def test_the_redirect_uri_may_be_left_out_only_when_there_is_one(server):
    code = server.web.code(redirect_uri=None)
    ok(server.web.redeem(code, redirect_uri=None))
    app = server.declare(redirect_uris=["https://app.example.com/a", "https://app.example.com/b"])
    page = server.visitor().open(app.url(redirect_uri=None))
    assert server.reason(page.response) == "redirect_uri_missing"


@on_sqlite
def test_unknown_parameters_and_standard_scopes_we_lack_are_passed_over(server):
    extra = {"display": "popup", "ui_locales": "fr", "acr_values": "1", "x_colour": "blue"}
    assert server.web.tokens(scope="phone  openid address openid", **extra)["scope"] == "openid"


@pytest.mark.parametrize("state", ["a b+c&d=e%20f/?#", "\"<é'😀>", "x" * 2000, " "])
def test_state_and_nonce_come_back_unaltered(server, state):
    back = server.visitor().go_through(server.terminal.url(state=state, nonce=state[:300]))
    assert back.answer["state"] == state
    tokens = ok(server.terminal.redeem(back.answer["code"]))
    assert claims_of(tokens["id_token"])["nonce"] == state[:300]


@on_sqlite
def test_form_post_carries_codes_and_errors_as_text(server):
    state = '"><script>a b+%20</script>'
    page = server.visitor().go_through(server.web.url(response_mode="form_post", state=state))
    assert (page.status, page.action) == (200, server.web.redirect_uri)
    assert (page.fields["state"], page.fields["iss"]) == (state, server.issuer)
    ok(server.web.redeem(page.fields["code"]))

    page = server.visitor().open(server.web.url(response_mode="form_post", prompt="none"))
    assert (page.fields["error"], page.fields["iss"]) == ("login_required", server.issuer)
    assert page.response.headers["content-security-policy"].endswith(f"frame-ancestors {NOTES}")


@on_sqlite
def test_c1_the_registered_query_is_kept_as_it_is_spelled(server):
    app = server.declare(redirect_uris=["https://App.example.com/cb?tenant=a%20b&flag"])
    for decision, parameter in (("deny", "error"), ("allow", "code")):
        visitor = server.visitor()
        back = visitor.submit(visitor.sign_in(visitor.open(app.url())), decision=decision)
        assert back.location.startswith(f"{app.redirect_uri}&{parameter}=")


@on_sqlite
@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]", "localhost"])
def test_c2_a_loopback_redirect_may_use_any_port(server, host):
    app = server.declare(client_secret=None, redirect_uris=[f"http://{host}/cb"])
    app.redirect_uri = f"http://{host}:53124/cb"
    code = app.code()
    other_port = app.redeem(code, redirect_uri=f"http://{host}:53125/cb")
    assert server.refusal(other_port) == ("invalid_grant", "redirect_uri_mismatch")
    ok(app.redeem(code))

    for rest in (":53124/other", ":53124@other.example/cb", ":99999/cb", ".other.example/cb"):
        page = server.visitor().open(app.url(redirect_uri=f"http://{host}{rest}"))
        assert server.reason(page.response) == "redirect_uri_unregistered"


@on_sqlite
@pytest.mark.parametrize(
    ("uri", "kind"),
    [
        ("com.example.app:/cb", None),
        ("editor://example.editor/cb", None),
        ("editor://example.editor/cb", "web"),
        ("app:///cb", "web"),
    ],
)
def test_c3_an_installed_application_may_use_its_own_scheme(server, uri, kind):
    app = server.declare(client_secret=None, redirect_uris=[uri], application_type=kind)
    for asked, reason in (
        ({"code_challenge": None, "code_challenge_method": None}, "code_challenge_missing"),
        ({"redirect_uri": uri + "/"}, "redirect_uri_unregistered"),
    ):
        assert server.reason(server.visitor().open(app.url(**asked)).response) == reason
    back = server.visitor().go_through(app.url())
    assert back.location.startswith(f"{uri}?code=")
    ok(app.redeem(back.answer["code"]))


@on_sqlite
def test_c9_prompt_none_never_shows_a_page(server):
    visitor, silently = server.visitor(), server.terminal.url(prompt="none")
    answers = [visitor.open(silently).answer]
    for app in (server.web, server.terminal):
        app.code(visitor=visitor)
        answers.append(visitor.open(silently).answer)
    assert answers[-1].keys() == {"code", "state", "iss"}
    conflict = visitor.open(server.terminal.url(prompt="none login"))
    assert server.reason(conflict.response) == "prompt_conflict"
    assert [(each.get("error"), each["state"]) for each in (*answers, conflict.answer)] == [
        (error, "the-state")
        for error in ("login_required", "consent_required", None, "invalid_request")
    ]


@pytest.mark.parametrize(
    "demand", [{"max_age": "0"}, {"prompt": "login consent"}, {"prompt": "select_account"}]
)
def test_c10_a_demand_for_a_new_sign_in_causes_exactly_one(server, demand):
    visitor = server.visitor()
    first = claims_of(server.web.tokens(visitor=visitor)["id_token"])
    server.clock.advance(seconds=30)
    consent = visitor.sign_in(visitor.open(server.terminal.url(**demand)))
    server.clock.advance(seconds=10)
    code = visitor.submit(consent, decision="allow").answer["code"]
    second = claims_of(ok(server.terminal.redeem(code))["id_token"])
    assert second["auth_time"] == first["auth_time"] + 30
    assert second["sid"] == first["sid"]


@on_sqlite
def test_a_demand_for_a_new_sign_in_cannot_be_skipped(server):
    visitor = server.visitor()
    server.web.code(visitor=visitor)
    page = visitor.open(server.web.url(prompt="login"))
    assert visitor.open(page.url.replace("/login", "/oauth/continue")).asks_for_password


@on_sqlite
def test_one_browsers_sign_in_does_not_meet_the_demand_in_another(server):
    owner, other = server.visitor(), server.visitor()
    server.web.code(visitor=owner)
    consent = other.sign_in(other.open(server.terminal.url(prompt="login")), "bo")
    assert owner.open(consent.action).asks_for_password


@on_sqlite
def test_a_sign_in_stops_being_new_while_the_consent_page_stands_open(server):
    visitor = server.visitor()
    consent = visitor.sign_in(visitor.open(server.terminal.url(max_age="60")))
    server.clock.advance(hours=8)
    assert visitor.submit(consent, decision="allow").asks_for_password


def test_max_age_asks_again_only_when_the_sign_in_is_older(server):
    visitor = server.visitor()
    server.web.code(visitor=visitor)
    server.clock.advance(seconds=100)
    assert "code" in visitor.open(server.web.url(max_age="101")).answer
    assert visitor.open(server.web.url(max_age="99")).asks_for_password
    silent = visitor.open(server.web.url(max_age="99", prompt="none"))
    assert silent.answer["error"] == "login_required"


@on_sqlite
@pytest.mark.parametrize("hint", ["pat+work@example.com", '"><img src=x>'])
def test_c11_the_login_hint_fills_the_form_as_text(server, hint):
    visitor = server.visitor()
    page = visitor.open(server.web.url(login_hint=hint))
    assert page.fields["username"] == hint
    assert visitor.submit(page, password="not the password").fields["username"] == hint
    assert "code" in visitor.sign_in(page, "ada").answer


@on_sqlite
def test_c12_a_request_by_post_from_another_site_is_handled_like_a_get(server):
    visitor = server.visitor()
    elsewhere = {"Origin": "https://app.example.org", "Sec-Fetch-Site": "cross-site"}
    page = visitor.post("/oauth/authorize", data=server.web.request(nonce="n1"), headers=elsewhere)
    back = visitor.sign_in(page)
    assert back.answer["state"] == "the-state"
    assert claims_of(ok(server.web.redeem(back.answer["code"]))["id_token"])["nonce"] == "n1"


@on_sqlite
def test_c16_a_post_is_answered_by_a_get_and_leaves_the_cookie_alone(server):
    visitor = server.visitor()
    server.web.code(visitor=visitor)
    # A browser sends no SameSite=Lax cookie with a POST from another site.
    posted = server.http.post(server.url("/oauth/authorize"), data=server.web.request())
    assert posted.status_code == 303
    assert "set-cookie" not in posted.headers
    assert "code" in visitor.open(posted.headers["location"]).answer


@on_sqlite
def test_an_expired_id_token_hint_still_names_its_user(server):
    visitor = server.visitor()
    hint = server.web.tokens(visitor=visitor)["id_token"]
    server.run("keys", "rotate", "--now")
    server.clock.advance(hours=2)
    assert "code" in visitor.open(server.web.url(id_token_hint=hint, prompt="none")).answer


@on_sqlite
def test_an_id_token_hint_for_someone_else_yields_no_code_for_this_user(server):
    hint, visitor = server.web.tokens("bo")["id_token"], server.visitor()
    server.web.code("ada", visitor)
    silent = visitor.open(server.web.url(id_token_hint=hint, prompt="none"))
    assert silent.answer["error"] == "login_required"

    page = visitor.open(server.web.url(id_token_hint=hint))
    assert server.reason(visitor.sign_in(page, "ada").response) == "another_user"
    assert "code" in visitor.sign_in(page, "bo").answer


@on_sqlite
def test_an_id_token_hint_must_be_an_id_token_of_this_client(server):
    tokens = server.web.tokens()
    for app, hint in ((server.terminal, tokens["id_token"]), (server.web, tokens["access_token"])):
        back = server.visitor().open(app.url(id_token_hint=hint))
        assert server.reason(back.response) == "id_token_hint_invalid"


def test_the_claims_parameter_asks_for_single_claims(server):
    wishes = {"userinfo": {"name": {"essential": True}}, "id_token": {"email": None, "x": None}}
    tokens = server.web.tokens(claims=json.dumps(wishes))
    id_token = claims_of(tokens["id_token"])
    assert id_token["email"] == "ada@example.com"
    assert "name" not in id_token
    assert ok(server.userinfo(tokens)) == {"sub": id_token["sub"], "name": "Ada Example"}


@on_sqlite
def test_the_claims_parameter_is_no_way_round_scopes_or_consent(server):
    visitor, wishes = server.visitor(), json.dumps({"id_token": {"email": None, "name": None}})
    server.terminal.code(visitor=visitor)
    consent = visitor.open(server.terminal.url(claims=wishes))
    assert "See your name" in consent.text
    code = visitor.submit(consent, decision="allow").answer["code"]
    id_token = claims_of(ok(server.terminal.redeem(code))["id_token"])
    assert id_token["name"] == "Ada Example"
    assert "email" not in id_token  # this client may not ask for the scope


@on_sqlite
@pytest.mark.parametrize(
    ("wish", "error"),
    [
        ({"sub": {"value": "someone-else"}}, "login_required"),
        ({"acr": {"essential": True, "values": ["urn:x"]}}, "unmet_authentication_requirements"),
    ],
)
def test_a_claim_whose_demanded_value_cannot_be_given_fails_the_request(server, wish, error):
    back = server.visitor().go_through(server.web.url(claims=json.dumps({"id_token": wish})))
    assert back.answer["error"] == error


@on_sqlite
def test_c8_a_second_scope_is_told_to_the_client_and_a_second_redirect_uri_is_not(server):
    back = server.visitor().open(server.web.url(scope=["openid", "openid"]))
    assert (back.answer["error"], back.answer["state"]) == ("invalid_request", "the-state")
    uris = [server.web.redirect_uri, "https://other.example"]
    page = server.visitor().open(server.web.url(redirect_uri=uris))
    assert (page.status, page.location) == (400, None)
    assert server.reason(back.response) == server.reason(page.response) == "parameter_repeated"


def test_c8_two_resources_are_both_covered(server):
    app = server.declare(resources=[NOTES, GRADES], first_party=True)
    tokens = ok(app.redeem(app.code(resource=[GRADES, NOTES]), resource=GRADES))
    assert access_claims(tokens)["aud"] == GRADES
    assert access_claims(ok(app.refresh(tokens, resource=NOTES)))["aud"] == NOTES


@on_sqlite
def test_a_faulty_state_is_refused_and_not_echoed(server):
    url = server.url(f"/oauth/authorize?{urlencode(server.web.request(state=None))}&state=%zz")
    back = server.visitor().open(url)
    assert "state" not in back.answer
    assert server.reason(back.response) == "parameter_malformed"
