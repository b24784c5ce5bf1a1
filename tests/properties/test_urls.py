"""URLs, against pydantic's parser, which follows the same standard as browsers do."""

import posixpath
from types import SimpleNamespace
from urllib.parse import parse_qsl, unquote

from hypothesis import example
from hypothesis import strategies as st
from pydantic import TypeAdapter
from pydantic_core import Url

from authserver.access.resources import audience_key
from authserver.core.uris import check_secure_url, is_loopback, web_origin
from authserver.core.urls import with_parameters
from authserver.federation.lti import is_registered_target
from authserver.oauth.dpop import _plain
from authserver.oauth.redirect_uris import RedirectUri, is_registered, is_web, public_host
from authserver_sdk._dpop import _target
from authserver_sdk._http import parse_secure_url
from tests.properties.support import TEXT, damaged, for_all, joined, one_of, unless

MARKS = one_of(*":/?#@[]\\%.0 \t", "%2e", "%61", "[::1]", "0x7f.")
HOSTS = one_of("app.example.com", "App.Example", "localhost", "a.localhost", "127.0.0.1", "[::1]")
PORTS = one_of("", ":80", ":443", ":8443", ":0443", ":", ":0", ":65536")
PATHS = one_of("", "/", "/cb", "/a%20b/", "/cb?x=a%20b&flag", "?")
WELL_MADE = st.builds("{}://{}{}{}".format, one_of("http", "https", "HTTPS"), HOSTS, PORTS, PATHS)
URLS = WELL_MADE | damaged(WELL_MADE, MARKS)


def browsers_origin(text):
    url = Url(text)
    port = "" if url.port == {"http": 80, "https": 443}[url.scheme] else f":{url.port}"
    return f"{url.scheme}://{url.host}{port}"


@for_all(URLS)
@example("http://app.example.com[::1]/")
@example("https://%61pp.example.com/")
@example("https://127.1/")
@example("https://[0::1]:0443/")
def test_a_secure_url_leads_a_browser_to_the_origin_that_we_take_it_for(text):
    if unless(ValueError, check_secure_url, text):
        assert web_origin(text) == browsers_origin(text)
        assert Url(text).scheme == "https" or is_loopback(Url(text).host.strip("[]"))


@for_all(URLS)
def test_the_sdk_takes_plain_http_only_where_the_server_would(text):
    if (url := unless(ValueError, parse_secure_url, text)) and url.scheme != "https":
        assert (url.scheme, is_loopback(url.host)) == ("http", True)


REDIRECT_URI = TypeAdapter(RedirectUri)


@for_all(URLS | damaged(one_of("com.example.app:/cb", "JavaScript:alert(1)", "data:,x"), MARKS))
def test_a_redirect_uri_is_kept_as_it_is_and_named_by_its_real_host(text):
    if kept := unless(ValueError, REDIRECT_URI.validate_python, text):
        assert (kept, is_registered(text, [kept])) == (text, True)
        assert text.partition(":")[0].lower() not in ("javascript", "data")
        assert not is_web(text) or public_host(text) in (None, Url(text).host.strip("[]"))


@for_all(HOSTS, st.integers(1, 65535), st.data())
def test_a_request_differs_from_its_registered_uri_by_a_loopback_port_at_most(host, port, data):
    registered, with_port = f"http://{host}/cb", f"http://{host}:{port}/cb"
    assert is_registered(with_port, [registered]) == (host in ("localhost", "127.0.0.1", "[::1]"))
    asked = data.draw(damaged(st.just(with_port), MARKS))
    if is_registered(asked, [registered]):
        url = Url(asked)
        assert (url.host, url.username, url.path, url.query) == (host.lower(), None, "/cb", None)


@for_all(PATHS, st.dictionaries(one_of("code", "state", "iss"), TEXT, min_size=1))
def test_added_parameters_follow_the_registered_ones_and_survive_a_browser(path, added):
    uri = f"https://app.example.com{path}"
    url = with_parameters(uri, added)
    assert url.startswith(uri)
    assert parse_qsl(Url(url).query) == [*parse_qsl(Url(uri).query or ""), *added.items()]


@for_all(WELL_MADE, st.data())
def test_audiences_are_the_same_only_if_a_browser_would_say_so(audience, data):
    other = data.draw(damaged(st.just(audience), MARKS) | one_of(audience + "/", audience.upper()))
    assert audience_key(audience_key(other)) == audience_key(other)
    if audience_key(other) == audience_key(audience):
        assert unless(ValueError, Url, other) == unless(ValueError, Url, audience)


@for_all(URLS)
@example("https://App.example.com:443/cb?x=1#y")
def test_a_proof_is_for_our_url_only_if_a_browser_would_go_there(htu):
    ours = "https://app.example.com/cb"
    if _plain(htu) == ours or _target(htu) == _target(ours):
        assert browsers_origin(htu) + unquote(Url(htu).path).removesuffix("/") == ours


@for_all(joined("a", "/", "/", ".", "..", "%2e", "%2E", "%2f", "%5c", "\\", ";", "?", "#", "\t"))
def test_a_launch_never_climbs_out_of_its_registered_folder(rest):
    folder = "https://tool.example.com/course/"
    if is_registered_target(SimpleNamespace(target_link_uris=[folder + "*"]), folder + rest):
        resolved = posixpath.normpath(unquote(Url(folder + rest).path).replace("\\", "/"))
        assert f"{resolved}/".startswith("/course/")
