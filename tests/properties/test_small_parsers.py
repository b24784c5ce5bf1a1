"""Parsers of one value each: a URL, a picture's kind, a link, two positions and a tool's name."""

import json
from urllib.parse import quote, urlencode

from hypothesis import strategies as st
from requests.utils import parse_header_links

from authserver.core.brand import _read_logo
from authserver.core.errors import InputError
from authserver.core.redis_connection import RedisConnection
from authserver.core.settings import Settings
from authserver.federation.github import _NEXT_PAGE
from authserver.oauth.errors import InvalidRequestError
from authserver.oauth.feed import _since
from authserver.oauth.parameters import Parameters
from authserver_sdk.mcp import _called_tool
from tests.proof.daemon import as_daemon
from tests.properties.support import JSON, TEXT, damaged, for_all, joined, one_of, unless
from tests.support.programs import on_sqlite

NUMBER = st.integers(0, 10**20).map(str)
NEARLY_A_NUMBER = NUMBER | damaged(NUMBER, one_of("-", "+", "_", ".", "e", "x", "\xb2"))
IMAGE_STARTS = {
    b"\x89PNG\r\n\x1a\n": "image/png",
    b"\xff\xd8\xff\xe0": "image/jpeg",
    b"RIFF\n\0\0\0WEBP": "image/webp",
    b'<?xml version="1.0"?>\n<svg xmlns="http://www.w3.org/2000/svg">': "image/svg+xml",
}


def is_plain_number(text, most_digits):
    return text.isascii() and text.isdigit() and len(text) <= most_digits


@for_all(TEXT, st.integers(0, 15), st.data())
def test_redis_gets_its_password_and_no_refusal_shows_it(password, number, data):
    def options(url):
        return RedisConnection(Settings(redis_url=url)).client.connection_pool.connection_kwargs

    url = f"redis://:secret-{quote(password, safe='')}@localhost:6379/{number}"
    assert (options(url)["password"], options(url)["db"]) == (f"secret-{password}", number)
    refusal = ""
    try:
        options(data.draw(damaged(st.just(url), joined("/", "#", "?", "@", ":", "[", "x=1"))))
    except InputError as error:
        refusal = str(error)
    assert refusal == "" or (refusal.startswith("redis_url:") and "secret-" not in refusal)


@for_all(one_of(*IMAGE_STARTS), st.binary(max_size=20))
def test_a_logo_is_known_by_how_it_begins(tmp_path, start, rest):
    path = tmp_path / "logo"
    path.write_bytes(start + rest)
    logo = _read_logo(str(path))
    assert (logo.media_type, logo.content) == (IMAGE_STARTS[start], start + rest)
    path.write_bytes(b"x" + start + rest)
    assert unless(ValueError, _read_logo, str(path)) is None


@for_all(st.lists(one_of("first", "prev", "next", "last"), unique=True), one_of("", " "), TEXT)
def test_the_next_page_is_the_one_that_requests_finds(relations, gap, cursor):
    header = ", ".join(
        f'<https://api.example.com/{each}?{urlencode({"after": cursor})}>;{gap}rel="{each}"'
        for each in relations
    )
    expected = [link["url"] for link in parse_header_links(header) if link["rel"] == "next"]
    assert _NEXT_PAGE.findall(header) == expected


@for_all(NEARLY_A_NUMBER.filter(bool))
def test_the_feed_goes_on_from_a_plain_number_alone(since):
    read = unless(InvalidRequestError, _since, Parameters(urlencode({"since": since}).encode()))
    assert read == (int(since) if is_plain_number(since, 15) else None)


@on_sqlite
def test_a_stream_resumes_from_a_plain_number_alone(server):
    headers = as_daemon(server).headers

    @for_all(NEARLY_A_NUMBER.filter(bool).filter(str.isascii))  # the client sends no other header
    def check(position):
        resuming = headers | {"Last-Event-ID": position}
        response = server.get("/api/v1/admin/audit/stream", headers=resuming)
        if is_plain_number(position, 18):
            assert f"id: {int(position)}" in response.text.splitlines()[:2]
        else:
            assert response.json()["error"]["message"].startswith("Last-Event-ID")

    check()


@for_all(TEXT, JSON, one_of("utf-8", "utf-16"), st.binary(max_size=20))
def test_a_tool_is_named_only_by_a_call_of_it(name, other, encoding, noise):
    def tool_in(method, params):
        return _called_tool(json.dumps({"method": method, "params": params}).encode(encoding))

    assert tool_in("tools/call", {"arguments": other, "name": name}) == name
    assert tool_in("prompts/get", {"name": name}) == ""
    assert tool_in("tools/call", {"name": [other]}) == ""
    assert _called_tool(noise) == ""
