"""What pages read back: where to go next, the console's fields, and their own messages."""

from types import SimpleNamespace
from urllib.parse import unquote

from hypothesis import strategies as st
from pydantic_core import Url

from authserver.accounts.models import AccountKind
from authserver.core.phrases import phrase, readings
from authserver.oauth.parameters import Parameters
from authserver.web.console.fields import Control, Field, Input
from authserver.web.json_api.proxied_visit import Visit
from authserver.web.pages.journey import Journey
from tests.properties.support import HEADER, JSON, TEXT, call_with, damaged, for_all, joined, one_of

OWN_PAGES = one_of("/account/security", "/admin/users?q=a", "/proxy/a-ticket")


@for_all(damaged(OWN_PAGES, one_of(*"/\\@:.#\t\n", "//", "/..", "%2e")))
def test_next_is_dropped_or_a_browser_takes_it_for_that_page_of_ours(asked):
    end = Journey.of(SimpleNamespace(query=Parameters.of({"next": asked})), AccountKind.USER).end
    assert end in (asked, "/account")
    assert str(Url(f"https://id.example.com/auth{end}")) == f"https://id.example.com/auth{end}"


@for_all(HEADER | joined(*"/\\@?#&+a ", "%2F", "%20").map("/{}".format))
def test_a_proxied_visit_returns_to_the_same_page_of_the_same_application(uri):
    call = call_with(
        x_forwarded_proto="https", x_forwarded_host="Wiki.example:443", x_forwarded_uri=uri
    )
    visit = Visit.of(call, SimpleNamespace(serves=bool), SimpleNamespace(redirect=False))
    assert Url(visit.origin + visit.path).host == "wiki.example"
    assert unquote(visit.path, "latin-1") == (unquote(uri, "latin-1") if uri[:1] == "/" else "/")


LINES = st.lists(joined(*"aé,:/ ").map("a{}z".format), min_size=1, max_size=3)
SHOWN = st.tuples(st.just(Control.LINES), LINES) | st.tuples(
    st.just(Control.JSON), st.dictionaries(TEXT, JSON, min_size=1, max_size=2)
)


@for_all(SHOWN)
def test_a_console_field_that_is_saved_untouched_keeps_its_value(shown):
    control, value = shown
    field = Input(Field("a", "A"), control, required=False, options={}, when_empty=None)
    field.show(value)
    field.take({"a": field.text.replace("\n", "\r\n")})  # as a browser sends it
    assert field.value() == value


@for_all(joined(*"%s()\\.*é ", "%(name)s").filter(bool))
def test_a_message_is_recognised_with_whatever_value_it_holds(value):
    wording = "The parameter %(name)s is required."
    assert (wording, {"name": value}) in readings(phrase(wording, name=value))
