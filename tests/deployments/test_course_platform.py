"""config/presets/course-platform.toml, from a launch to a learner who has left."""

from flask import Flask

from authserver_sdk.flask import protect
from authserver_sdk.guards import Guard, current_principal, requires
from tests.deployments.support import add_user, at_stand_in, edited, installed, new_secret
from tests.federation.brands import GitHub, Google, address
from tests.federation.lms import INSTRUCTOR, Platform
from tests.federation.stand_in import CLIENT_ID, SECRET
from tests.federation.support import round_trip
from tests.support.api import PASSWORD, Api
from tests.support.application import access_claims, ok

GRADEBOOK, SITE = "https://gradebook.example.com", "https://learn.example.com"
FRACTIONS = "https://pages.example.net/fractions"
OF_ANY_TOKEN = {"iss", "aud", "exp", "iat", "jti", "client_id", "actor_type"}
FOR_REVOCATION = {"ver", "sid", "authorization_id"}


def gradebook(verifier):
    app = Flask(__name__)
    protect(app, Guard(verifier))

    @app.get("/my-grades")
    @requires("grades:read_own", actor="user")
    def own_grades():
        return {"of": current_principal().subject}

    @app.put("/courses/<course>/grades")
    @requires("grades:update", on="course:{course}", actor="user")
    def grade(course):
        return {"graded": course}

    @app.get("/export")
    @requires("grades:export", actor="admin")
    def export():
        return {"by": current_principal().claims["name"]}

    @app.put("/activities/<activity>/progress")
    @requires(activity="{activity}")
    def progress(activity):
        return {"of": current_principal().subject, "on": activity}

    return app


def test_a_course_platform(empty_database, start_server, stopping, new_verifier, serve):
    variables = installed("course-platform", empty_database)
    for brand in ("GOOGLE", "GITHUB"):
        variables |= {f"{brand}_CLIENT_ID": CLIENT_ID, f"{brand}_CLIENT_SECRET": SECRET}
    server = start_server(variables)
    lms, google, github = map(
        stopping, (Platform(server), Google(server.clock), GitHub(server.clock))
    )
    lms.client_id, lms.target = "the-tool-id", f"{SITE}/lessons/1"
    ours = {"https://lms.example.com": lms.url}
    ours |= at_stand_in("google", google) | at_stand_in("github", github)
    server.apply(edited("course-platform", ours, ["google", "github"]))
    site = server.application("course-site", new_secret(server, "course-site"), f"{SITE}/callback")
    office = server.application(
        "back-office", new_secret(server, "back-office"), "https://office.example.com/callback"
    )
    agent = server.application("course-agent", None, FRACTIONS)
    kinds = {"user", "admin", "agent"}
    api = serve(server, gradebook(new_verifier(server.ready(), GRADEBOOK, actor_types=kinds)))

    def launch(subject, email, name):
        lms.person, browser = {"sub": subject, "email": email, "name": name}, server.visitor()
        assert lms.send(browser).location == lms.target
        return browser, site.tokens(visitor=browser)

    # A first launch makes an account with the launch's role, and the next finds it by its subject.
    lees_browser, lee = launch("7", "lee@school.example", "Lee Learner")
    lees_id = access_claims(lee)["sub"]
    assert access_claims(lee)["roles"] == ["learner"]
    assert access_claims(launch("7", "new@school.example", "Lee")[1])["sub"] == lees_id

    # An address finds an account only once the platform is trusted for addresses.
    add_user(server, "ida", "--email", "ida@school.example", "--email-verified")
    by_password = site.tokens("ida", password=PASSWORD)
    lms.person, lms.launch = {"sub": "8", "email": "ida@school.example"}, {"roles": [INSTRUCTOR]}
    assert lms.send(server.visitor()).asks_for_password
    trusting = ours | {"trust_email = false": "trust_email = true"}
    server.apply(edited("course-platform", trusting, ["google", "github"]))
    _, ida = launch("8", "ida@school.example", "Ida Instructor")
    assert access_claims(ida)["sub"] == access_claims(by_password)["sub"]
    assert access_claims(ida)["roles"] == ["instructor"]

    # Others come from Google or GitHub. Whichever way they came, their own account is theirs.
    github.emails, everyone = [address("gil@example.org", primary=True)], [lee, by_password]
    for provider in ("google", "github"):
        back = round_trip(server.visitor(), site.url(provider=provider))
        everyone.append(ok(site.redeem(back.answer["code"])))
    assert len({access_claims(tokens)["sub"] for tokens in everyone}) == 4
    browser = server.visitor()
    own = site.tokens("ida", visitor=browser, password=PASSWORD, resource=server.issuer)
    for_own_account = [own, site.tokens(visitor=lees_browser, resource=server.issuer)]
    for tokens in for_own_account:
        assert access_claims(tokens)["abilities"] == ["account:edit_own", "account:read_own"]
    account = Api(server, "/api/v1/account", token=own["access_token"])
    assert account("PATCH", "/profile", {"name": "Ida I."})["name"] == "Ida I."

    # A page's agent needs PKCE, and learns an id and a name however much it asks for.
    without_pkce = agent.url(code_challenge=None, code_challenge_method=None)
    assert server.reason(lees_browser.open(without_pkce).response) == "code_challenge_missing"
    for_page = agent.tokens(visitor=lees_browser, scope="openid profile email roles")
    assert for_page["user"] == {"id": lees_id, "full_name": "Lee Learner"}
    assert "id_token" not in for_page
    assert server.userinfo(for_page).status_code == 403
    told = access_claims(for_page).keys() - OF_ANY_TOKEN - FOR_REVOCATION
    assert told == {"sub", "name", "activity_id", "renew_after"}
    not_its_own = (403, "This is for the agent of that activity.")
    assert api("PUT /activities/decimals/progress", for_page) == not_its_own

    # The gradebook has no database, and takes each kind of token only where it is expected.
    server.run("admins", "create", "reg", "--role", "registrar", stdin=PASSWORD)
    callers = (lee, office.tokens("reg", password=PASSWORD), for_page)
    for_users, for_admins = (
        (403, f"This is for callers of the kind {kind}.") for kind in ("user", "admin")
    )
    no_agents = (403, "This is not for agents.")
    for route, outcomes in {
        "GET /my-grades": [200, for_users, no_agents],
        "GET /export": [for_admins, 200, no_agents],
        "PUT /activities/fractions/progress": [not_its_own, not_its_own, 200],
    }.items():
        assert [api(route, tokens) for tokens in callers] == outcomes, route
    grading = "PUT /courses/42/grades"
    assert (api(grading, ida), api(grading, lee)) == (200, (403, "grades:update"))

    # What is taken away is gone by the next refresh.
    server.run("roles", "revoke", "instructor", "--user", "ida")
    assert api(grading, ok(site.refresh(ida))) == (403, "grades:update")
    server.run("users", "disable", lees_id)
    for client, tokens in ((site, lee), (agent, for_page)):
        assert server.refusal(client.refresh(tokens)) == ("invalid_grant", "account_disabled")
