"""Seeded examples. `PROPERTY_EXAMPLES=5000` searches for longer."""

import os
from types import SimpleNamespace

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from authserver.core.settings import Settings
from authserver.web.call import Call

_SEEDED = settings(
    derandomize=True,
    deadline=None,
    max_examples=int(os.environ.get("PROPERTY_EXAMPLES", 60)),
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=12)
# As a WSGI server passes a header on.
HEADER = st.text(st.characters(codec="latin-1", exclude_characters="\0\r\n"), max_size=20)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e308, 1e308) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=4,
)


def for_all(*strategies):
    return lambda test: _SEEDED(given(*strategies)(test))


def one_of(*values):
    return st.sampled_from(values)


def joined(*pieces, most=8):
    """Text from the pieces that mean something to a parser, which chance would seldom find."""
    return st.lists(st.sampled_from(pieces), max_size=most).map("".join)


@st.composite
def damaged(draw, whole, pieces=TEXT):
    """With one place cut, added to or replaced."""
    text = draw(whole)
    start = draw(st.integers(0, len(text)))
    end = start + draw(one_of(0, 1, 2, len(text)))
    return text[:start] + draw(st.just("") | pieces) + text[end:]


def unless(error, parse, *arguments):
    """None if it raises that error. Any other fails the test."""
    try:
        return parse(*arguments)
    except error:
        return None


PROXIES = ["10.0.0.0/8", "fd00::/8"]
_BEHIND_PROXIES = SimpleNamespace(settings=Settings(trusted_proxies=PROXIES))


def call_with(peer="10.0.0.1", **headers):
    environ = {f"HTTP_{name.upper()}": value for name, value in headers.items()}
    return Call(_BEHIND_PROXIES, environ | {"REQUEST_METHOD": "GET", "REMOTE_ADDR": peer})
