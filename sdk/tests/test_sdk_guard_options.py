"""The shared secret, rate limits and the development bypass."""

import asyncio
import time

import pytest
from guarded_apps import FRAMEWORKS, SYNC_AND_ASYNC, bearer, outcome
from limits.storage import MemoryStorage

from authserver_sdk.guards import (
    DevelopmentBypass,
    Guard,
    RateLimits,
    ServiceSecret,
    public,
    requires,
)
from authserver_sdk.testing import FakeIssuer

ISSUER = FakeIssuer()
ROUTES = {"/open": public, "/notes": requires("notes:read", max_age=60), "/x": requires("x:y")}
OLD, NEW = "the-secret-that-is-on-its-way-out", "the-secret-that-takes-over"
NO_TOKEN = (401, "This needs a bearer token.")


@pytest.fixture(params=SYNC_AND_ASYNC)
def serve(request):
    verifier = ISSUER.verifier(actor_types={"user", "service", "admin", "agent"})
    return lambda **options: request.param(Guard(verifier, **options), ROUTES)


def with_secret(api, secret):
    return api.get("/open", headers={"X-Service-Auth": secret}).status_code


@pytest.mark.parametrize("source", [lambda file: file, lambda file: file.read_text])
def test_a_mounted_secret_overlaps_with_its_successor(serve, source, tmp_path, caplog):
    file = tmp_path / "secret"
    api = serve(service_secret=ServiceSecret(source(file), abilities=[]))()
    assert with_secret(api, OLD) == 503
    assert "No such file" in caplog.text
    for text, answers in {
        f"{OLD}\n": [200, 401, 401],
        f"{NEW}\n\n{OLD}\n": [200, 200, 401],
        NEW: [401, 200, 401],
        "\n": [503, 503, 503],
    }.items():
        file.write_text(text)
        assert [with_secret(api, secret) for secret in (OLD, NEW, "")] == answers
    assert OLD not in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_secrets_file_may_come_from_windows_and_have_comments(serve, tmp_path, encoding):
    comment, file = "# rotated by the platform team", tmp_path / "secret"
    file.write_bytes(f"{NEW}\r\n{comment}\r\n#{OLD}\r\n".encode(encoding))
    api = serve(service_secret=ServiceSecret(file, abilities=[]))()
    assert [with_secret(api, each) for each in (NEW, comment, f"#{OLD}")] == [200, 401, 401]


def test_fixed_secrets_overlap_and_none_is_accepted_unless_configured(serve):
    api = serve(service_secret=ServiceSecret([NEW, OLD], abilities=[]))()
    assert [with_secret(api, secret) for secret in (OLD, NEW, OLD + NEW)] == [200, 200, 401]
    assert with_secret(serve()(), OLD) == 401


def admitted(api, headers=None, tries=6):
    statuses = [api.get("/open", headers=headers).status_code for _ in range(tries)]
    assert set(statuses) <= {200, 429}
    return statuses.count(200)


def test_each_tier_has_its_limit_and_each_caller_its_count(serve):
    limits = RateLimits(anonymous="1/hour", user="2/hour", service="3/hour", admin="4/hour")
    api = serve(rate_limits=limits)()

    def of(**claims):
        return admitted(api, bearer(ISSUER.token(**claims)))

    assert admitted(api) == 1
    assert [of(actor_type=kind) for kind in ("agent", "user", "service", "admin")] == [2, 2, 3, 4]
    assert (of(), of(sub="another"), of(abilities=["rate_limits:bypass"])) == (0, 2, 6)


def test_a_limit_says_when_it_ends_and_then_does(serve, monkeypatch):
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    api = serve(rate_limits=RateLimits(anonymous="3/hour; 2/minute"))()
    assert (admitted(api), admitted(api, bearer(ISSUER.token()))) == (2, 6)
    now += 20
    refused = api.get("/open")
    assert refused.json()["error"]["code"] == "RATE_LIMITED"
    assert (outcome(refused)[1], refused.headers["Retry-After"]) == (
        "The limit is 2 per 1 minute.",
        "40",
    )
    now += 41
    assert admitted(api) == 1


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_strangers_are_counted_by_address_or_ipv6_network(framework):
    limits = RateLimits(anonymous="1/hour")
    guard = Guard(ISSUER.verifier(), rate_limits=limits, trusted_proxies=["10.0.0.0/8"])
    client = framework(guard, ROUTES)
    for peer, forwarded, is_new in [
        ("2001:db8:0:1::1", "", True),
        ("2001:db8:0:1:ffff::2", "", False),
        ("2001:db8:0:2::1", "", True),
        ("::ffff:192.0.2.1", "", True),
        ("::ffff:192.0.2.2", "", True),
        ("192.0.2.1", "192.0.2.50", False),
        ("10.0.0.1", "192.0.2.3", True),
        ("10.0.0.1", "192.0.2.51, 192.0.2.3, 10.0.0.2", False),
        ("10.0.0.1", "noise", True),
        ("10.0.0.1", "other noise", False),
    ]:
        assert admitted(client(peer), {"X-Forwarded-For": forwarded}, 1) == is_new, peer


def test_a_storage_that_fails_is_a_503(serve):
    class Down(MemoryStorage):
        def incr(self, *_, **__):
            raise ConnectionError

    api = serve(rate_limits=RateLimits(anonymous="1/hour", storage=Down()))()
    assert outcome(api.get("/open")) == (503, "Requests cannot be counted now.")


def test_a_secrets_source_and_a_storage_are_not_called_on_the_event_loop(serve):
    loops = []

    def note_loop():
        try:
            loops.append(asyncio.get_running_loop())
        except RuntimeError:
            loops.append(None)

    class Remote(MemoryStorage):
        def incr(self, *args, **kwargs):
            return note_loop() or super().incr(*args, **kwargs)

    api = serve(
        service_secret=ServiceSecret(lambda: note_loop() or OLD, abilities=[]),
        rate_limits=RateLimits(service="1/hour", storage=Remote()),
    )()
    assert (with_secret(api, OLD), loops) == (200, [None, None])


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_the_bypass_is_for_direct_local_requests_only(framework, caplog):
    bypass = DevelopmentBypass(enabled=True, abilities=["notes:read"])
    assert "development bypass is on" in caplog.text
    client = framework(Guard(ISSUER.verifier(), development=bypass), ROUTES)
    local = client("127.0.0.1")
    for headers in [
        {"X-Forwarded-For": "127.0.0.1"},
        {"X-Forwarded-Proto": "https"},
        {"Forwarded": "for=127.0.0.1"},
        {"X-Real-IP": "127.0.0.1"},
        {"CF-Connecting-IP": "127.0.0.1"},
        {"Via": "1.1 proxy"},
        {"X-Auth-Subject": "ada"},
        {"Host": "rebound.example.com"},
        {"Origin": "https://site.example.com"},
        {"Origin": "null"},
        {"Origin": "http://["},
        {"Sec-Fetch-Site": "cross-site"},
    ]:
        assert outcome(local.get("/notes", headers=headers)) == NO_TOKEN, headers
    for peer in ("192.168.1.5", "::ffff:192.0.2.1", "unix"):
        assert outcome(client(peer).get("/notes")) == NO_TOKEN
    assert outcome(local.get("/notes", headers=bearer("noise")))[0] == 401
    assert "stands in" not in caplog.text

    for api in (local, client("::1")):
        caller = api.get("/notes", headers={"Origin": "http://localhost:5173"}).json()
        assert (caller["credential"], caller["subject"]) == ("development", "developer")
    assert [r.levelname for r in caplog.records if "stands in" in r.message] == ["WARNING"] * 2
    assert outcome(local.get("/x")) == (403, "x:y")


def test_the_bypass_must_be_switched_on(serve):
    off = DevelopmentBypass(enabled=False, abilities=["notes:read"])
    for client in (serve(), serve(development=off)):
        assert outcome(client("127.0.0.1").get("/notes")) == NO_TOKEN
    with pytest.raises(TypeError, match="True or False"):
        DevelopmentBypass(enabled="false")
