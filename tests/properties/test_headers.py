"""Request headers, and those of the answers that we read."""

from base64 import b64encode
from dataclasses import replace
from ipaddress import ip_address, ip_network
from urllib.parse import quote, quote_plus

import httpx2
from cryptography import x509
from hypothesis import example
from hypothesis import strategies as st
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.http import parse_cache_control_header

from authserver.core import outbound
from authserver.core.languages import Languages
from authserver.core.rate_limits import network_of
from authserver.oauth.certificate_names import parse_name
from authserver.oauth.client_authentication import _from_header
from authserver.oauth.errors import InvalidClientError
from authserver.oauth.mutual_tls import read_certificate, thumbprint
from authserver.oauth.parameters import Parameters
from authserver.web.cookies import CookieSpec
from authserver.web.pages.language import _by_preference
from authserver_sdk import _http
from authserver_sdk._certificates import certificate_thumbprint
from authserver_sdk.guards._call import Call as GuardedCall
from authserver_sdk.guards._challenges import Challenges
from tests.properties.support import (
    HEADER,
    PROXIES,
    TEXT,
    call_with,
    damaged,
    for_all,
    joined,
    one_of,
    unless,
)
from tests.support.certificates import Certificate

NO_FORM = Parameters(b"")
GUARDED = GuardedCall(
    method="GET", root="", path="/", peer=None, headers={}, path_values={}, certificate=None
)


@for_all(TEXT.filter(lambda text: ":" not in text), TEXT, one_of(quote, quote_plus, str))
def test_basic_credentials_are_read_however_a_client_encodes_them(client_id, secret, encode):
    pair = b64encode(f"{encode(client_id)}:{encode(secret)}".encode()).decode()
    for header in (f"Basic {pair}", f"basic  {pair.rstrip('=')}"):
        offered = _from_header(header, NO_FORM)
        assert (client_id in offered.ids, secret in offered.secrets) == (True, True)


@for_all(TEXT, TEXT)
def test_the_server_reads_the_sdks_basic_credentials_first_as_they_were_meant(client_id, secret):
    offered = _from_header(_http.basic_auth(client_id, secret)["Authorization"], NO_FORM)
    assert (offered.ids[0], offered.secrets[0]) == (client_id, secret)


@for_all(HEADER | st.binary(max_size=8).map(lambda raw: b64encode(b"a:" + raw).decode()))
def test_any_basic_header_is_read_or_refused_and_never_passed_over(credentials):
    try:
        assert _from_header(f"Basic {credentials}", NO_FORM).method == "client_secret_basic"
    except InvalidClientError as refusal:
        assert refusal.reason == "basic_malformed"  # noqa: PT017


@for_all(one_of("Bearer", "bearer", "DPoP", "DPOP"), one_of(" ", "   "), joined(*"aZ9-_.=+/~"))
def test_the_server_and_the_sdk_find_the_same_token(scheme, gap, token):
    header = scheme + gap + token
    call, guarded = call_with(authorization=header), {"authorization": header}
    assert (call.bearer, call.uses_dpop_scheme) == (token, scheme.lower() == "dpop")
    assert replace(GUARDED, headers=guarded).authorization == (scheme.lower(), token)


OURS = CookieSpec("__Host-ours", "/", True, "lax", None)
NEIGHBOURS = st.lists(HEADER.map(lambda text: text.replace(";", "")), max_size=2)


@for_all(NEIGHBOURS, joined(*"aZ9-_=", most=30).filter(bool), NEIGHBOURS)
@example(['a="x'], "value", ['b=y"'])
@example(["\xa0__Host-ours=planted"], "value", ["__Host-ours=less specific"])
def test_our_cookie_is_found_whatever_other_applications_have_set(before, value, after):
    as_sent_back = OURS.header(value, None).partition(";")[0]
    assert call_with(cookie="; ".join([*before, as_sent_back, *after])).cookie(OURS) == value


NETWORKS = [ip_network(each) for each in PROXIES]
TRUSTED = one_of("10.0.0.2", "10.9.9.9", "fd00::1")
STRANGERS = st.ip_addresses(network="203.0.113.0/24") | st.ip_addresses(network="2001:db8::/32")


@st.composite
def hops(draw, address):
    address = ip_address(address)
    if address.version == 6:
        return draw(one_of(f"{address}", address.exploded, f"[{address}]", f"[{address}]:4711"))
    return draw(one_of(f"{address}", f"{address}:4711", f"::ffff:{address}"))


def sources(peer, header):
    guarded = replace(GUARDED, peer=peer, headers={"x-forwarded-for": header})
    return call_with(peer, x_forwarded_for=header).origin.address, guarded.source(NETWORKS)


@for_all(HEADER, STRANGERS, st.lists(TRUSTED, max_size=2), one_of(",", ", "), st.data())
def test_the_caller_is_the_nearest_stranger_whatever_they_wrote(forged, caller, proxies, gap, data):
    header = gap.join([forged, *(data.draw(hops(each)) for each in (caller, *proxies))])
    assert sources("10.0.0.1", header) == (str(caller), network_of(str(caller)))
    assert sources("198.51.100.1", header) == ("198.51.100.1", "198.51.100.1")


@for_all(joined("10.0.0.2", "203.0.113.9", "fd00::1", "2001:db8::1", "%x", ":80", *",, []"))
@example("10.0.0.2%x")
def test_the_server_and_the_sdk_count_any_forwarded_caller_alike(header):
    address, source = sources("10.0.0.1", header)
    assert network_of(address) == source


LANGUAGES = Languages(None)
TAGS = one_of("en", "en-GB", "es", "ES-mx", "es-419", "fr", "zh-Hant-TW", "*")


@for_all(st.lists(st.tuples(TAGS, st.integers(0, 1000)), unique_by=lambda each: each[1]), HEADER)
def test_the_language_is_the_most_wanted_that_we_have(wishes, noise):
    header = ", ".join(f"{tag};q={quality / 1000}" for tag, quality in wishes)
    ours = [(quality, tag[:2].lower()) for tag, quality in wishes if quality]
    ours = [each for each in ours if each[1] in LANGUAGES.tags]
    assert LANGUAGES.best(_by_preference(header)) == max(ours, default=(0, None))[1]
    assert LANGUAGES.best(_by_preference(header + noise)) in (None, *LANGUAGES.tags)


DIRECTIVES = st.lists(one_of("public", "s-maxage=7", "stale-if-error=9", "x-max-age=3"), max_size=2)


@for_all(DIRECTIVES, st.integers(0, 10**9), one_of("max-age={}", 'Max-Age="{}"'), DIRECTIVES)
def test_max_age_is_read_as_werkzeug_reads_it(before, seconds, spelling, after):
    header = ", ".join([*before, spelling.format(seconds), *after])
    headers, expected = httpx2.Headers({"Cache-Control": header}), seconds
    assert parse_cache_control_header(header.lower()).max_age == expected
    assert outbound.Answer(200, headers, b"").fresh_for(0, 10**9) == expected
    assert _http.Answer(None, 200, headers, b"").fresh_for == expected


@for_all(st.text(max_size=12))
def test_no_text_breaks_out_of_the_sdks_challenge(text):
    header = Challenges({"realm": "api"}).header({"error_description": text}, "bearer")
    read = WWWAuthenticate.from_header(header).parameters
    assert (header.isascii() and header.isprintable(), read["realm"]) == (True, "api")
    assert len(read["error_description"]) == len(text)


CERTIFICATE = Certificate("CN=app")
BARE = b64encode(CERTIFICATE.der).decode()
AS_PROXIES_SEND_IT = st.builds(
    lambda end, escape: escape(CERTIFICATE.pem.replace("\n", end)),
    one_of("\n", "\r\n", " ", "\n\t"),
    one_of(str, quote, lambda text: quote(text, safe="")),
) | one_of(BARE, f":{BARE}:", quote(BARE, safe=""))


@for_all(AS_PROXIES_SEND_IT)
def test_a_certificate_is_read_in_each_proxys_spelling(header):
    assert certificate_thumbprint(header) == CERTIFICATE.thumbprint
    assert thumbprint(read_certificate(header)) == CERTIFICATE.thumbprint


@for_all(damaged(AS_PROXIES_SEND_IT, HEADER))
def test_the_server_and_the_sdk_never_see_two_certificates_in_one_header(header):
    if certificate := read_certificate(header):
        assert certificate_thumbprint(header) in (None, thumbprint(certificate))


OIDS = one_of(x509.NameOID.COMMON_NAME, x509.NameOID.ORGANIZATION_NAME)
PARTS = st.builds(x509.NameAttribute, OIDS, joined(*'a é,+="\\#;<').filter(bool))


@for_all(st.lists(PARTS, min_size=1, max_size=3), one_of(",", ", "), joined(*"CN=a,+\\#4 "))
@example([x509.NameAttribute(x509.NameOID.COMMON_NAME, "a\\")] * 2, ", ", "")
def test_a_distinguished_name_comes_back_with_or_without_spaces(parts, gap, noise):
    text = gap.join(part.rfc4514_string() for part in reversed(parts))
    assert parse_name(text) == x509.Name(parts)
    assert isinstance(unless(ValueError, parse_name, text + noise), x509.Name | None)
