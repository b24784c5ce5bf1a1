"""A person at a plain browser: it keeps cookies, fills in forms, and runs no scripts."""

import json
from dataclasses import dataclass, field
from html.parser import HTMLParser
from urllib.parse import parse_qsl, urljoin, urlsplit

import httpx2

PASSWORDS = {
    "ada": "violet kettle orbit 41",
    "bo": "amber lantern ridge 72",
    "root": "cobalt meadow flint 93",
}


def roaming_browser():
    """It follows redirects to any host, where a Visitor stops as they leave the server."""
    return httpx2.Client(trust_env=False, follow_redirects=True, headers={"Accept": "text/html"})


@dataclass
class Form:
    action: str
    passkey: dict | None
    fields: dict = field(default_factory=dict)
    buttons: list = field(default_factory=list)


class Page(HTMLParser):
    """Where a visit came to rest: one of the server's pages, or a redirect away from it."""

    def __init__(self, response):
        super().__init__()
        self.response, self.status = response, response.status_code
        self.url, self.path = str(response.url), response.url.path
        self.location = response.headers.get("location")
        self.forms, self.links, self._words = [], {}, []
        self._link = self._button = None
        self.feed(response.text)
        first = next((form for form in self.forms if not form.passkey), Form(None, None))
        self.action, self.fields = first.action, first.fields
        self.text = " ".join("".join(self._words).split())

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        if tag == "form":
            passkey = json.loads(attributes.get("data-passkey", "null"))
            self.forms.append(Form(urljoin(self.url, attributes["action"]), passkey))
        elif tag == "input" and attributes.get("type") != "checkbox":
            self.forms[-1].fields[attributes["name"]] = attributes.get("value", "")
        elif tag == "button":
            self._button = self.forms[-1]
        elif tag == "a":
            self._link = urljoin(self.url, attributes["href"])

    def handle_data(self, data):
        self._words.append(data)
        if self._button:
            self._button.buttons.append(data.strip())
            self._button = None
        if self._link:
            self.links[data.strip()], self._link = self._link, None

    def form(self, button):
        found = [form for form in self.forms if button in form.buttons]
        assert found, f"no button {button}, but {self.status}: {self.text}"
        return found[0]

    @property
    def asks_for_password(self):
        return "password" in self.fields

    @property
    def asks_for_consent(self):
        return "shown" in self.fields

    @property
    def answer(self):
        """The parameters with which the browser is sent to the application."""
        assert self.location, f"no redirect, but {self.status}: {self.text}"
        return dict(parse_qsl(urlsplit(self.location).query))


class Visitor:
    def __init__(self, http, base_url):
        self.http, self._base_url = http, base_url

    def open(self, url, **options):
        return self._follow(self.http.get(self._absolute(url), **options))

    def post(self, url, **options):
        return self._follow(self.http.post(self._absolute(url), **options))

    def submit(self, page, headers=None, **fields):
        assert page.action, f"no form, but {page.status}: {page.text}"
        return self.post(page.action, data=page.fields | fields, headers=headers)

    def press(self, page, button, **fields):
        form = page.form(button)
        return self.post(form.action, data=form.fields | fields)

    def confirm(self, page, button, **fields):
        """Presses a button that asks first, and says yes."""
        asked = self.press(page, button, **fields)
        (form,) = (each for each in asked.forms if "confirmed" in each.fields)
        return self.post(form.action, data=form.fields)

    def sign_in(self, page, username="ada", password=None, **fields):
        assert page.asks_for_password, page.location or page.text
        password = PASSWORDS[username] if password is None else password
        return self.submit(page, username=username, password=password, **fields)

    def go_through(self, url, username="ada", password=None):
        """Signs in and consents, as far as it is asked to."""
        page = self.open(url)
        if page.asks_for_password:
            page = self.sign_in(page, username, password)
        return self.submit(page, decision="allow") if page.asks_for_consent else page

    def _absolute(self, url):
        return self._base_url + url if url.startswith("/") else url

    def _follow(self, response):
        for _ in range(10):
            location = response.headers.get("location", "")
            if not location.startswith(self._base_url + "/"):
                return Page(response)
            response = self.http.get(location)
        raise AssertionError("the redirects go round in a circle")
