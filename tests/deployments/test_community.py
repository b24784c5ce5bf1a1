"""config/presets/community.toml, from its first admin on, with a wiki behind a real nginx."""

from datetime import UTC, datetime, timedelta

from flask import Flask, request

from authserver_sdk.flask import protect
from authserver_sdk.guards import Guard, current_principal, requires
from tests.deployments.support import SkippingClock, edited, installed, new_secret
from tests.processes.nginx import nginx_asking_the_server
from tests.support.api import PASSWORD, Api, sse_blocks
from tests.support.application import access_claims, ok
from tests.support.front_end import NEW_PASSWORD, FrontEnd, secret_in, signed_in
from tests.support.programs import free_port, on_sqlite, wait_until
from tests.support.visitor import Page, Visitor, roaming_browser

COMMUNITY, WIKI = "https://community.example.com", "https://wiki.example.com"


def community_api(verifier):
    app = Flask(__name__)
    protect(app, Guard(verifier))

    @app.get("/posts")
    @requires("posts:read")
    def posts():
        return {"for": current_principal().claims["persona"]}

    @app.route("/classrooms/<room>/lessons", methods=["GET", "PUT"])
    @requires(resource="lessons", on="classroom:{room}")
    def lessons(room):
        return {"of": room}

    @app.get("/new-editor")
    @requires("beta:use")
    def new_editor():
        return {}

    return app


def old_wiki():
    app = Flask(__name__)
    app.get("/")(lambda: f"Hello, {request.headers['X-Auth-User']}")
    return app


@on_sqlite
def test_an_invitation_only_community(
    empty_database, start_server, tmp_path, closing, new_verifier, serve
):
    clock = SkippingClock()
    server = start_server(installed("community", empty_database), fakes=[clock.install]).ready()
    server.clock = clock
    secret = new_secret(server, "community-site")
    site = server.application("community-site", secret, f"{COMMUNITY}/callback")
    api = serve(server, community_api(new_verifier(server, COMMUNITY, clock=clock.now)))

    def follow(browser, path):
        """What is sent from now on, over a connection that stays open."""
        blocks = sse_blocks(closing(browser.stream("GET", server.url(path))).iter_lines())
        assert "data" not in next(blocks)
        return (block for block in blocks if "data" in block)

    def try_to_join(name, **fields):
        browser = FrontEnd(server)
        form = {"username": name, "email": f"{name}@example.org", "password": PASSWORD}
        return browser, browser.auth.send("POST", "/register", form | fields)

    def join(name, **fields):
        browser, answer = try_to_join(name, **fields)
        assert answer.is_success, answer.text
        browser.persona = browser.account.items("/personas")[0]["id"]
        return browser

    # The token on disk makes one admin, once.
    setup = "/setup?token=" + (tmp_path / "data" / "setup.token").read_text().strip()
    founder, latecomer = server.visitor(), server.visitor()
    form, second_form = founder.open(setup), latecomer.open(setup)
    assert founder.submit(form, username="root", password=PASSWORD).path == "/admin"
    too_late = latecomer.submit(second_form, username="other", password=PASSWORD)
    assert server.reason(too_late.response) == "setup_token_invalid"
    admin = Api(server, "/api/v1/admin", founder.http)
    audit_log = follow(founder.http, "/api/v1/admin/audit/stream")

    # Nobody joins without an invite, until the admin says so.
    assert server.reason(try_to_join("tess")[1]) == "invite_required"
    invite = secret_in(admin("POST", "/invites", {"uses": 2})["link"])
    tess, sam = join("tess", invite=invite), join("sam", invite=invite)
    admin("PATCH", "/settings", {"sign_up": "open"})
    sally, saul = join("sally"), join("saul")

    # Tess teaches under a second persona, and picks one whenever the site signs her in.
    teaching = {"username": "ms-t", "display_name": "Ms T"}
    teacher = tess.account("POST", "/personas", teaching)["id"]
    grant = {"role": "teacher", "on": "classroom:42", "user": "tess", "persona": "ms-t"}
    admin("POST", "/grants", grant)
    for persona, outcomes in {
        tess.persona: [200, (403, "lessons:update")],
        teacher: [(403, "posts:read"), 200],
    }.items():
        picked = tess.visitor.submit(tess.visitor.open(site.url()), persona=persona)
        tokens = ok(site.redeem(picked.answer["code"]))
        assert access_claims(tokens)["persona"] == persona
        assert [api("GET /posts", tokens), api("PUT /classrooms/42/lessons", tokens)] == outcomes

    # She offers places for a term, in her own classroom only. Sam sees his come, and takes it.
    term_ends = f"{datetime.now(UTC) + timedelta(weeks=12):%Y-%m-%dT%H:%M:%SZ}"

    def offer(to, on="classroom:42"):
        terms = {"to": to.persona, "role": "student", "on": on, "grant_expires_at": term_ends}
        return tess.account.send("POST", "/offers", terms, acting="ms-t")

    assert server.reason(offer(sam, "classroom:43")) == "may_not_offer"
    sams_news = follow(sam.http, "/api/v1/account/events")
    to_sam, to_sally = ok(offer(sam))["id"], ok(offer(sally))["id"]
    arrived = next(sams_news)
    assert (arrived["event"], arrived["data"]["offer"]) == ("offer.offered", to_sam)
    assert sam.account("POST", f"/offers/{to_sam}/accept")["status"] == "accepted"
    assert sally.account("POST", f"/offers/{to_sally}/decline")["status"] == "declined"
    held = {"role": "student", "on": "classroom:42", "expires_at": term_ends}
    assert held in sam.account.items("/grants")
    sams, sallys = site.tokens(visitor=sam.visitor), site.tokens(visitor=sally.visitor)
    assert api("GET /classrooms/42/lessons", sams) == 200
    assert api("GET /classrooms/43/lessons", sams) == (403, "lessons:read")
    assert api("GET /classrooms/42/lessons", sallys) == (403, "lessons:read")

    # Of three whose names begin alike, she finds the one in her classroom.
    admin("POST", "/grants", {"role": "student", "on": "classroom:43", "user": "saul"})
    found = tess.account.items("/people/search", starts_with="Sa", acting="ms-t")
    assert [person["username"] for person in found] == ["sam"]

    # Sally makes herself a beta tester, but cannot make herself anything else.
    assert api("GET /new-editor", sallys) == (403, "beta:use")
    sally.account("PUT", "/roles/beta_tester", {"enabled": True})
    assert api("GET /new-editor", ok(site.refresh(sallys))) == 200
    as_teacher = sally.account.refused("PUT", "/roles/teacher", {"enabled": True})
    assert as_teacher == (404, "there is no such self-service role")

    # nginx sends a visitor of the old wiki to sign in, and then tells the wiki who it is.
    port = free_port()
    wiki = f"http://127.0.0.1:{port}"
    listed = {f'["{WIKI}"]': f'["{wiki}"]', '"invite"': '"open"'}
    server.apply(edited("community", listed))
    server.ready()
    behind = serve(server, old_wiki()).url
    asking = f"resource={WIKI}&ability=wiki:use"
    closing(nginx_asking_the_server(tmp_path, port, server.port, behind, asking))
    assert server.http.get(wiki).status_code == 401
    laptop = roaming_browser()
    greeted = Visitor(laptop, server.url("")).sign_in(Page(laptop.get(wiki)), "saul", PASSWORD)
    assert greeted.text == "Hello, saul"

    # Saul changes his password. Only the session in which he did it goes on.
    phone = signed_in(server, "saul", PASSWORD)
    scripts = [Api(server, "/api/v1/account", token=each.new_key()) for each in (saul, phone)]
    assert [script("GET", "/profile")["username"] for script in scripts] == ["saul", "saul"]
    saul.auth("POST", "/reset", {"current_password": PASSWORD, "password": NEW_PASSWORD})
    assert (saul.me["username"], phone.me) == ("saul", None)
    assert Page(laptop.get(wiki)).asks_for_password
    for script in scripts:
        assert server.reason(script.send("GET", "/profile")) == "api_key_invalid"

    # A job on the server's machine reads its token for each call, since the server replaces it.
    token_file = tmp_path / "data" / "daemon.token"

    def job():
        return Api(server, "/api/v1/admin", token=token_file.read_text().strip())

    with_an_old_token = job()
    ended = job()("POST", "/retirements", {"on": "classroom:43"})
    assert ended["grants"] == 1

    # The admin has been watching all along.
    seen = []
    while ("object.retired", "daemon") not in seen:
        event = next(audit_log)["data"]
        seen.append((event["event"], event["actor"]))
    assert {"offer", "password.set"} <= {name for name, _ in seen}

    # When the term is over, the job's token has been replaced and Sam is a student no more.
    clock.skip(timedelta(weeks=12, minutes=1))
    wait_until(lambda: job().headers != with_an_old_token.headers, "a new token")
    assert len(job().items("/users")) == 4
    assert server.reason(with_an_old_token.send("GET", "/users")) == "daemon_token_invalid"
    sams = site.tokens("sam", password=PASSWORD)
    assert api("GET /posts", sams) == 200
    assert api("GET /classrooms/42/lessons", sams) == (403, "lessons:read")
