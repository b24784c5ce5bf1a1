"""Every page that the server has, with something on it. `say` makes each free text."""

import re

import pyotp
from flask import template_rendered

from authserver.dev.playground import playground
from authserver.services import prepare_to_serve
from authserver.web.console.screen import PLACES
from tests.agents.support import register
from tests.agents.test_device_flow import declare_device, start
from tests.console.furniture import furnish
from tests.console.operator import ConsolePage
from tests.federation.lms import Platform
from tests.federation.stand_in import StandIn
from tests.federation.support import round_trip
from tests.support.api import PASSWORD
from tests.support.front_end import delivered, link_in, signed_in
from tests.support.programs import ROOT
from tests.support.servers import CHEAP_HASHING, InProcessServer

_UNLINKED = (
    "/user/reset-factors?account=cy",
    "/admin/reset-factors?account=deputy",
    "/provider/test?provider=corp",
    "/user/edit?account=cy",
    "/role/edit?role=editor",
    "/roles?resource=https://notes.example.com",
    "/explain?user=cy&client=notes-web",
)


class Tour:
    def __init__(self, make_server, mailbox, stopping, say=str):
        self.say, self._mailbox, self._stopping = say, mailbox, stopping
        mail = {name.removeprefix("AUTHSERVER_"): each for name, each in mailbox.variables.items()}
        self.server = make_server(
            pages=[playground("http://127.0.0.1:1")],
            brand__name=say("Example"),
            client_registration="open",
            **mail,
        )
        self.root = furnish(self.server, say)

    def pages(self):
        """It fails if it has missed a template, or a place in the console."""
        rendered = set()
        with template_rendered.connected_to(lambda _, template, **__: rendered.add(template.name)):
            parts = (self._console, self._account, self._flows, self._providers, self._mailed)
            pages = [ConsolePage(page.response) for part in parts for page in part()]
            pages.append(ConsolePage(self._set_up().response))
        assert PLACES.keys() - {page.path.removeprefix("/admin") for page in pages} == set()
        assert _page_templates() - rendered == set()
        assert [page.url for page in pages if page.status >= 500 or page.location] == []
        return pages

    def _console(self):
        root, server, say = self.root, self.server, self.say
        server.declare("tool", account_kind="admin", first_party=True).code("root", root.visitor)
        for page in root.every_page(*_UNLINKED):
            assert page.status == 200, page.url
            yield page
        yield root.press(root.open("/client/rotate-secret", client_id="tool"), "Make a new secret")
        yield root.press(root.open("/audit/verify"), "Verify")
        yield root.press(root.open("/invites/new"), "Invite")
        yield root.press(root.open("/provider/test", provider="corp"), "Test")
        yield root.press(
            root.open("/explain/token"), "Check", token=server.web.tokens()["id_token"]
        )
        yield root.press(root.open("/users/new"), "Create user", username="ada", name=say("Typed"))
        yield root.open("/user", account=say("nobody"))

    def _account(self):
        server, say = self.server, self.say
        self.root.api("PATCH", "/roles/author", {"may_offer": ["reader"]})
        cy = signed_in(server, "cy", PASSWORD)
        offer = {"to": cy.account.items("/personas")[0]["id"], "role": "reader", "on": "room:1"}
        signed_in(server).account("POST", "/offers", offer | {"message": say("Join us")})
        wiki = server.application("wiki-web", None, "https://wiki.example.com/callback")
        yield (page := cy.visitor.open(wiki.url(scope="openid wiki.read")))
        yield (page := cy.visitor.submit(page, persona=offer["to"]))
        cy.visitor.submit(page, decision="allow")
        yield (page := cy.visitor.open("/enrol"))
        secret = re.search(r"secret=(\w+)", page.response.text)[1]
        yield cy.visitor.submit(page, code=pyotp.TOTP(secret).at(server.clock.now()))
        cy.add_passkey()
        home = cy.visitor.open("/account")
        yield from (cy.visitor.open(url) for url in home.links.values() if "/account" in url)
        yield cy.visitor.press(cy.visitor.open("/account/api-keys"), "Revoke")
        yield cy.visitor.open("/oauth/logout")
        visitor = server.visitor()
        yield visitor.sign_in(visitor.open("/login"), "cy", PASSWORD)

    def _flows(self):
        server, say, visitor = self.server, self.say, self.server.visitor()
        app = server.declare(client_name=say("Calendar"), first_party=True)
        yield (form := visitor.open(app.url(response_mode="form_post", state=say("state"))))
        yield visitor.sign_in(form, say("nobody"), "a wrong password")
        yield visitor.sign_in(form)
        yield visitor.open(form.url.replace("/login", "/oauth/continue"))
        strict = server.declare("strict", client_name=say("Payroll"), required_roles=["grader"])
        yield visitor.open(strict.url())
        yield visitor.open(app.url(redirect_uri=say("https://elsewhere.example/")))
        stranger = register(server, client_name=say("Stranger"))
        yield visitor.open(stranger.url(prompt="none"), headers={"Sec-Fetch-Dest": "document"})
        yield (form := visitor.open("/device"))
        started = start(declare_device(server, client_name=say("Television")))
        yield (page := visitor.submit(form, user_code=started["user_code"]))
        yield visitor.submit(page, decision="allow")
        yield visitor.open("/playground")

    def _providers(self):
        server, say, visitor = self.server, self.say, self.server.visitor()
        corp = self._stopping(StandIn(server.clock))
        self.root.api("DELETE", "/providers/corp")
        corp.declare(server, name=say("Corp"))
        corp.person |= {"email": "ada@example.com", "name": say("Ada Upstream")}
        yield visitor.sign_in(round_trip(visitor))
        corp.in_callback = {"error": "access_denied", "error_description": say("No")}
        yield round_trip(server.visitor())
        server.add_provider(id="sky", type="atproto", name=say("Sky"), plc_directory=corp.url)
        yield server.visitor().open("/login/sky")
        lms = self._stopping(Platform(server)).declare(name=say("Campus"))
        yield visitor.open("/lti")
        yield visitor.open("/login/lms")
        framed = {"params": lms.initiation() | {"checked": "yes"}}
        yield visitor.open("/login/lms", headers={"Sec-Fetch-Dest": "iframe"}, **framed)

    def _mailed(self):
        server, visitor = self.server, self.server.visitor()
        delivered(server, self._mailbox)
        yield visitor.open("/signup")
        yield (form := visitor.open("/forgot-password"))
        yield visitor.submit(form, email="ada@example.com")
        self.root.api("PATCH", "/settings", {"sign_up": "open"})
        yield (form := visitor.open("/signup"))
        typed = {"username": "dee", "email": "dee@example.com", "name": self.say("Dee")}
        yield visitor.submit(form, password="short", **typed)
        visitor.submit(form, password=PASSWORD, **typed)
        for message in delivered(server, self._mailbox):
            yield visitor.open(link_in(message))

    def _set_up(self):
        folder = self.server.folder / "new"
        variables = CHEAP_HASHING | {"AUTHSERVER_DATA_DIR": str(folder)}
        server = self._stopping(InProcessServer(variables, folder))
        prepare_to_serve(server.services)
        return server.visitor().open(f"/setup?token={(folder / 'setup.token').read_text().strip()}")


def _page_templates():
    """Those that extend another, and that none extends."""
    texts = {
        path.relative_to(folder).as_posix(): path.read_text()
        for folder in (ROOT / "authserver").glob("*/templates")
        for path in folder.rglob("*.html")
    }
    parents = {name: re.findall(r'{% extends "(.+?)"', text) for name, text in texts.items()}
    return {name for name in texts if parents[name]}.difference(*parents.values())
