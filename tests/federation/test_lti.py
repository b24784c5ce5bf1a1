"""Launches from a learning platform. What depends on a browser is tested in Chromium."""

import json

import jwt
import pytest

from tests.federation.lms import INSTRUCTOR, LEARNER, ROLE, TARGET, Platform
from tests.federation.support import grants, profile, through
from tests.support.application import ACTIVITY, access_claims, ok
from tests.support.front_end import FrontEnd, signed_in
from tests.support.keys import Key
from tests.support.programs import on_sqlite


@pytest.fixture
def lms(server, stopping):
    return stopping(Platform(server))


def launched(platform, **launch):
    browser, platform.launch = FrontEnd(platform.server), launch
    page = platform.send(browser.visitor)
    assert page.location == launch.get("target_link_uri", TARGET), page.text
    return browser


def refused(platform, **launch):
    browser, platform.launch = FrontEnd(platform.server), launch
    page = platform.send(browser.visitor)
    assert (browser.me, page.location) == (None, None)
    return platform.server.reason(page.response)


def everywhere_and_on(role, course):
    return {(role, None), (role, f"course:{course}")}


def test_roles_hold_globally_and_on_each_course(server, lms):
    lms.declare()
    lee = launched(lms)
    assert (profile(lee)["name"], grants(lee)) == ("Lee Learner", everywhere_and_on("learner", 42))
    launched(lms, roles=[INSTRUCTOR], context={"id": "a b/é"}, deployment_id="2")
    teaching = everywhere_and_on("instructor", "a%20b%2F%C3%A9")
    assert grants(lee) == everywhere_and_on("learner", 42) | teaching
    claims = access_claims(ok(server.web.redeem(server.web.code(visitor=lee.visitor))))
    assert (claims["roles"], claims["amr"]) == (["instructor", "learner"], ["fed"])

    launched(lms, context={"id": "a b/é"})
    assert {role for role, _ in grants(lee)} == {"learner"}


@on_sqlite
def test_a_platform_that_names_another_providers_issuer_gets_none_of_its_people(server, lms, corp):
    corp.declare(server, create_accounts=True)
    pat = profile(through(server))
    server.run("providers", "delete", "corp")  # or its issuer is implied, as Google's is
    lms.declare(issuer=corp.url).url = corp.url
    lms.person["sub"] = corp.person["sub"]
    assert profile(launched(lms))["id"] != pat["id"]


@on_sqlite
def test_only_a_role_in_the_course_makes_an_instructor(lms):
    lms.declare()
    for roles, expected in [
        ([f"{ROLE}institution/person#Instructor", LEARNER], "learner"),
        ([f"{ROLE}membership/Instructor#TeachingAssistant"], "instructor"),
        ([f"{ROLE}membership/Learner#Instructor", "https://other.example#Instructor"], "learner"),
        (["Instructor"], "instructor"),
        ([], "learner"),
    ]:
        assert grants(launched(lms, roles=roles)) == everywhere_and_on(expected, 42), roles


@on_sqlite
def test_a_role_can_be_kept_to_courses(server, lms):
    server.apply('[[roles]]\nname = "tutor"\nobject_kinds = ["course"]')
    tutor = launched(lms.declare(instructor_role="tutor"), roles=[INSTRUCTOR])
    assert grants(tutor) == {("tutor", "course:42")}


@on_sqlite
def test_a_second_factor_is_asked_for_in_the_frame(server, lms):
    lms.declare(trust_email=True).person["email"] = "ada@example.com"
    app, visitor = signed_in(server).add_app(), server.visitor()
    visitor.http.headers["Sec-Fetch-Dest"] = "iframe"
    page = lms.send(visitor)
    assert page.path == "/second-factor"
    assert page.response.headers["content-security-policy"].endswith(lms.url)
    assert visitor.submit(page, code=app.code_at(0)).location == TARGET


@on_sqlite
def test_a_launch_can_say_little_or_much(lms):
    admins = {"when": {"lti": {"roles": f"{ROLE}system/person#SysAdmin"}}, "roles": ["grader"]}
    lms.declare(rules=[admins], jwks=lms.key.jwks, jwks_uri=None)
    lms.person = {"sub": "8", "given_name": "Lee", "family_name": "Short"}
    lee = launched(lms, context=None)
    assert (profile(lee)["name"], grants(lee)) == ("Lee Short", {("learner", None)})
    roles = [f"{ROLE}system/person#SysAdmin"]
    launched(lms, roles=roles, custom={"text": "x" * 30_000}, context={"id": "/" * 255})
    assert sorted(role for role, _ in grants(lee)) == ["grader", "learner", "learner"]
    lms.launch = {"custom": {"text": "x" * 60_000}}
    too_much = lms.send(lee.visitor)
    assert (too_much.status, "at most 65536 bytes" in too_much.text) == (413, True)


def test_platforms_share_neither_people_nor_courses(server, lms, stopping):
    lms.declare()
    other = stopping(Platform(server, "other"))
    other.key, other.person = Key("RS256", "second"), {"sub": "7"}
    lee, teacher = launched(lms), launched(other.declare(), roles=[INSTRUCTOR])
    assert profile(lee)["id"] != profile(teacher)["id"]
    (course,) = {on for _, on in grants(teacher) if on}
    assert course.startswith("course:42@")
    other.in_id_token = {"iss": lms.url}
    assert refused(other) == "id_token_issuer"

    lms.id, lms.client_id = "again", "tool-2"  # the same platform, with a second registration
    assert profile(launched(lms.declare()))["id"] == profile(lee)["id"]
    assert grants(lee) == everywhere_and_on("learner", 42)
    lms.in_id_token = {"aud": "tool-1"}
    assert refused(lms) == "id_token_audience"


@on_sqlite
def test_an_address_finds_an_account_only_from_a_trusted_platform(server, lms):
    shared_computer = launched(lms.declare())
    lms.person = {"sub": "9", "email": "ada@example.com"}
    assert "Sign in to it first" in lms.send(shared_computer.visitor).text
    assert shared_computer.me is None
    assert "Link Campus to this account?" in lms.send(signed_in(server).visitor).text
    lms.declare(trust_email=True, domains=["school.example"])
    assert profile(launched(lms))["username"] == "ada"
    lms.person = {"sub": "8", "email": "kim@school.example", "email_verified": False}
    assert refused(lms) == "no_account"


def test_a_launch_works_once_and_in_its_own_browser(server, lms):
    lms.declare()
    own, other = server.visitor(), server.visitor()

    def reason(visitor, form):
        return server.reason(lms.send(visitor, form).response)

    first, others = lms.form_for(own), lms.form_for(other)
    assert reason(other, first) == "state_of_another_browser"
    assert lms.send(own, first).location == TARGET
    assert reason(own, first) == "state_unknown"
    others.fields["id_token"] = first.fields["id_token"]
    assert reason(other, others) == "id_token_nonce"


@on_sqlite
def test_frames_that_set_out_at_once_all_arrive(server, lms):
    lms.declare()
    first, second, browser = server.visitor(), server.visitor(), server.visitor()
    forms = [lms.form_for(first), lms.form_for(second)]  # neither had the other's cookies yet
    for frame in (first, second):
        browser.http.cookies.update(frame.http.cookies)
    sessions = []
    for form in forms:
        assert lms.send(browser, form).location == TARGET
        sessions.append(browser.http.cookies["__Host-authserver_session"])
    assert sessions[0] == sessions[1]  # or the first frame would be signed out on its way
    assert [name for name in browser.http.cookies if "launch" in name] == []


@on_sqlite
def test_a_faulty_launch_signs_nobody_in(server, lms):
    lms.declare()
    for launch, fault in [
        ({"deployment_id": "3"}, "deployment"),
        ({"deployment_id": ["1"]}, "deployment"),
        ({"message_type": "LtiDeepLinkingRequest"}, "message_type"),
        ({"version": "1.1"}, "message_type"),
        ({"resource_link": {}}, "incomplete"),
        ({"roles": INSTRUCTOR}, "incomplete"),
    ]:
        assert refused(lms, **launch) == f"id_token_{fault}"
    for lms.in_id_token, reason in [
        ({"sub": None}, "launch_anonymous"),
        ({"aud": ["tool-1", "another"]}, "id_token_azp"),
        ({"exp": server.clock.now() - 30}, "id_token_expired"),
        ({"signer": Key("RS256", "second")}, "id_token_signature"),
    ]:
        assert refused(lms) == reason
    lms.in_id_token, lms.key = {}, Key("RS256", "second")
    server.clock.advance(10)
    assert launched(lms).me


@on_sqlite
def test_an_initiation_leads_only_to_the_platform(server, lms):
    lms.declare()
    visitor = server.visitor()
    for changes, reason in [
        ({"iss": "https://other.example"}, "platform_unknown"),
        ({"client_id": "another"}, "platform_unknown"),
        ({"login_hint": ""}, "login_hint_missing"),
    ]:
        page = visitor.post(lms.login_url, data=lms.initiation() | changes)
        assert server.reason(page.response) == reason
    stale = visitor.post(lms.login_url, data=lms.initiation() | {"lti_message_hint": "old"})
    page = lms.send(visitor, lms.form_for(visitor, stale))
    assert server.reason(page.response) == "provider_said_no"

    unsigned = {"client_id": "", "target_link_uri": "https://other.example/"}
    by_get = visitor.open(lms.login_url, params=lms.initiation() | unsigned)
    assert lms.send(visitor, lms.form_for(visitor, by_get)).location == TARGET
    from_here = visitor.open(server.web.url(provider="lms", prompt="login"))
    assert from_here.links["Go to"] == lms.url
    assert "code" in visitor.sign_in(visitor.open(from_here.links["Sign in another way"])).answer


@on_sqlite
def test_people_land_only_on_a_registered_target(server, lms):
    units = "https://app.example.com/units/"
    lms.declare(target_link_uris=[TARGET, f"{units}*"])
    for url in [
        *(None, "/account", "javascript:alert(1)", f"{TARGET}0", f"{ACTIVITY}/more"),
        *(f"{units}{rest}" for rest in ("../x", "%2e%2E/x", "..;/x", "..%5Cx", "#\r\nA: b")),
        *(f"{units}#{'x' * 9000}", "https://app.example.com.other.example/units/"),
    ]:
        assert refused(lms, target_link_uri=url) == "target_unregistered", url
    assert not server.events(event="provider.linked")
    launched(lms, target_link_uri=f"{units}3?a=%C3%A9&b=c#part")
    lee = launched(lms, target_link_uri=ACTIVITY)
    claims = access_claims(ok(server.agent.redeem(server.agent.code(visitor=lee.visitor))))
    assert (claims["actor_type"], claims["name"]) == ("agent", "Lee Learner")


@on_sqlite
def test_the_platform_may_frame_the_way_in_but_no_account_page(server, lms):
    lms.declare(platform_origins=["https://school.example"])
    visitor = server.visitor()

    def ancestors(path):
        policy = visitor.open(path).response.headers["content-security-policy"]
        return policy.rpartition("frame-ancestors ")[2]

    visitor.http.headers["Sec-Fetch-Dest"] = "iframe"
    assert ancestors("/login") == "'none'"
    assert lms.send(visitor).location == TARGET
    assert ancestors("/login") == "https://school.example"
    assert [ancestors(path) for path in ("/account", "/admin/login")] == ["'none'"] * 2
    assert visitor.open("/account").path == "/account"
    visitor.http.headers["Sec-Fetch-Dest"] = "document"
    assert visitor.open("/account").path == "/login"


def test_the_tool_has_a_key_set_of_its_own(server, make_server):
    published = ok(server.get("/lti/jwks.json"))
    (key,) = jwt.PyJWKSet.from_dict(published).keys
    assert (key.algorithm_name, key.key.key_size, key.public_key_use) == ("RS256", 2048, "sig")
    assert "d" not in published["keys"][0]
    server.run("keys", "rotate", "--now")
    for_tokens = server.get("/.well-known/jwks.json").text
    assert published["keys"][0]["n"] not in for_tokens
    assert ok(make_server().get("/lti/jwks.json")) == published


@on_sqlite
def test_a_page_shows_the_values_for_canvas_and_moodle(make_server):
    base = "https://example.com/id"
    visitor, target = make_server(base).visitor(), "https://app.example.com/?a='b'&c"
    text = visitor.open("/lti", params={"provider": "campus", "target": target}).text
    canvas = json.loads(text[text.index("{") : text.rindex("}") + 1])
    login, keys = f"{base}/login/campus", f"{base}/lti/jwks.json"
    names = ("oidc_initiation_url", "public_jwk_url", "target_link_uri")
    assert [canvas[name] for name in names] == [login, keys, target]
    for value in (f"Tool URL{target}", f"keyset{keys}", f"URL{login} ", f"(s){login}/callback"):
        assert value in text
    faulty = visitor.open("/lti", params={"provider": "<b>", "target": "javascript:x"})
    assert (faulty.status, faulty.fields["provider"]) == (400, "<b>")
    assert "The id is up to 64 letters" in faulty.text
    assert "must be an https URL" in faulty.text
    assert "Moodle" not in faulty.text
