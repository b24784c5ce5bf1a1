"""An admin at the console, in a browser that runs no scripts."""

import html
import re
from urllib.parse import parse_qsl, urljoin

from tests.support.api import PASSWORD, Api, signed_in
from tests.support.visitor import Page

_OF_ONE_THING = re.compile(r"/(user|admin|client|resource|role|admin-role)(/roles|/access)?")


class ConsolePage(Page):
    """It also knows the controls that only the console has, and the error beside each field."""

    def __init__(self, response):
        self.boxes, self.faults, self.hrefs, self.tags = {}, {}, [], set()
        self._select = self._textarea = self._fault = self._label = None
        self.questions, self._labelled, self.shape = [], {}, set()
        super().__init__(response)
        self.links = self._labelled
        self.main = self.text.rpartition("Sign out")[2]

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        name = attributes.get("name")
        self.tags.add(tag)
        self.shape.add(f"{tag}.{attributes.get('class')}")
        if tag == "form" and attributes["method"] == "get":
            self.questions.append(len(self.forms))
        elif tag == "a":
            self.hrefs.append(urljoin(self.url, attributes["href"]))
            self._label = ""
        elif tag == "select":
            self._select = name
        elif tag == "option" and ("selected" in attributes or self._select not in self._fields):
            self._fields[self._select] = attributes["value"]
        elif tag == "textarea":
            self._textarea, self._fields[name] = name, ""
        elif attributes.get("type") == "checkbox" and name:
            self.boxes[name] = attributes["value"]
            if "checked" in attributes:
                self._fields[name] = attributes["value"]
        elif attributes.get("class") == "fault":
            self._fault = attributes["id"].removesuffix("-error")
        super().handle_starttag(tag, attrs)

    def handle_endtag(self, tag):
        if tag == "a":
            self._labelled[" ".join(self._label.split())], self._label = self.hrefs[-1], None
        self._textarea = self._fault = None
        self._words.append(" " * (tag not in ("a", "bdi", "code", "strong")))

    def handle_data(self, data):
        if self._label is not None:
            self._label += data
        if self._textarea:
            self._fields[self._textarea] = data
        if self._fault:
            self.faults[self._fault] = data
        super().handle_data(data)

    @property
    def _fields(self):
        return self.forms[-1].fields

    @property
    def typed(self):
        return self.forms[-1].fields

    def settings_for(self, program):
        block = rf"(?s)<summary>{re.escape(program)}</summary>.*?<pre>(.*?)</pre>"
        return html.unescape(re.search(block, self.response.text)[1])


class Operator:
    def __init__(self, server, username="root", password=None):
        self.server = server
        self.visitor = signed_in(server, "/admin/login", username, password)
        self.api = Api(server, "/api/v1/admin", self.visitor.http)

    @classmethod
    def with_abilities(cls, server, *abilities, username="helper"):
        server.apply(f'[[admin_roles]]\nname = "{username}"\nabilities = {list(abilities)}')
        server.run("admins", "create", username, "--role", username, stdin=PASSWORD)
        return cls(server, username, PASSWORD)

    def open(self, path, **query):
        url = path if "://" in path else f"/admin{path}"
        return ConsolePage(self.visitor.open(url, params=query or None).response)

    def follow(self, page, *links):
        for link in links:
            assert link in page.links, f"no link {link}, but: {list(page.links)}"
            page = self.open(page.links[link])
        return page

    def press(self, page, button, **typed):
        """A list ticks the boxes with those values, and False clears a box."""
        form = page.form(button)
        fields = dict(form.fields)
        for name, value in typed.items():
            if isinstance(value, list):
                own = {key: each for key, each in page.boxes.items() if key.startswith(f"{name}.")}
                assert set(value) <= set(own.values()), own
                fields = {key: each for key, each in fields.items() if key not in own}
                fields |= {key: each for key, each in own.items() if each in value}
            else:
                assert name in fields or name in page.boxes, f"no field {name}: {fields}"
                fields[name] = {True: "yes", False: ""}.get(value, value)
        if any(page.forms[at] is form for at in page.questions):
            return self.open(form.action, **fields)
        return ConsolePage(self.visitor.post(form.action, data=fields).response)

    def do(self, page, link, button, **typed):
        return self.press(self.follow(page, link), button, **typed)

    def every_page(self, *starts, alike=6):
        """Follows every link. Of those that differ only in their values, it takes a few that show
        one thing, and one of the rest."""
        home = self.server.url("/admin")
        waiting, seen = [home + each for each in ("", *starts)], {}
        while waiting:
            url = waiting.pop(0).partition("#")[0]
            path, _, query = url.removeprefix(home).partition("?")
            names = dict(parse_qsl(query)).keys()
            shows_one = _OF_ONE_THING.fullmatch(path) and len(names) == 1
            others = seen.setdefault((path, *names), set())
            if (
                url.startswith(home)
                and url not in others
                and len(others) < (alike if shows_one else 1)
            ):
                others.add(url)
                page = self.open(url)
                waiting += page.hrefs
                yield page
