"""The auth for callers, between a stand-in token endpoint and a stand-in API."""

import asyncio
import base64
from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest
from stand_in_issuer import AUDIENCE, NOW, PATIENCE, Reply

from authserver_sdk import ClientCredentials, TokenError, Tokens, UserToken

TOKEN = "/token"


def refused():
    return httpx2.Response(401, headers={"WWW-Authenticate": 'Bearer error="invalid_token"'})


class TokenEndpoint:
    """Gives out a1 with r1, a2 with r2 and so on, after any `faults`. None is a lost answer."""

    def __init__(self):
        self.forms, self.faults, self.issued = [], [], 0

    def __call__(self, request):
        self.forms.append(request.parameters)
        self.authorization = request.headers.get("Authorization")
        if self.faults:
            return self.faults.pop(0)
        self.issued += 1
        tokens = {"access_token": f"a{self.issued}", "refresh_token": f"r{self.issued}"}
        return Reply({"token_type": "Bearer", "expires_in": 600, **tokens})

    @property
    def refresh_tokens(self):
        return [form["refresh_token"] for form in self.forms]


class Api:
    """Answers with the token that it got, after any `answers`."""

    def __init__(self):
        self.answers, self.received = [], []

    def __call__(self, request):
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        self.received.append((request.method, str(request.url), token, request.read()))
        return self.answers.pop(0) if self.answers else httpx2.Response(200, text=token)

    def client(self, auth, kind=httpx2.Client):
        transport = httpx2.MockTransport(self)
        return kind(auth=auth, transport=transport, base_url=AUDIENCE, follow_redirects=True)


@pytest.fixture
def endpoint(issuer):
    issuer.describe(token_endpoint=issuer.url + TOKEN)
    issuer.replies[TOKEN] = TokenEndpoint()
    return issuer.replies[TOKEN]


@pytest.fixture
def api():
    return Api()


@pytest.fixture
def common(issuer, endpoint, clock):
    return {"issuer": issuer.url, "resource": AUDIENCE, "clock": clock, "timeout": PATIENCE}


@pytest.fixture
def service(common):
    return ClientCredentials(**common, client_id="a:b", client_secret="é +", scope="notes.read")


@pytest.fixture
def user(common):
    return lambda **options: UserToken(
        **common | {"client_id": "app", "refresh_token": "r0"} | options
    )


@pytest.fixture(params=["sync", "async"])
def send(request, api):
    async def send_async(auth, *arguments, **options):
        return await api.client(auth, httpx2.AsyncClient).request(*arguments, **options)

    def send(auth, method="GET", url="/notes", **options):
        if request.param == "sync":
            return api.client(auth).request(method, url, **options)
        return asyncio.run(send_async(auth, method, url, **options))

    return send


def test_a_service_gets_a_token_and_renews_it_ahead_of_expiry(send, service, endpoint, clock):
    used = []
    for age in (0, 539, 540):
        clock.now = NOW + age
        used.append(send(service).text)
    assert used == ["a1", "a1", "a2"]
    grant = {"grant_type": "client_credentials", "resource": AUDIENCE, "scope": "notes.read"}
    assert endpoint.forms == [grant] * 2
    assert base64.b64decode(endpoint.authorization.split()[1]) == b"a%3Ab:%C3%A9+%2B"


def test_each_refresh_token_is_used_once_and_its_successor_handed_over(send, user, endpoint, clock):
    stored = []
    auth = user(on_refresh=stored.append, access_token="a0", expires_at=NOW + 600)
    for expected in ("a0", "a1", "a2"):
        assert send(auth).text == expected
        clock.now += 600
    assert endpoint.refresh_tokens == ["r0", "r1"]
    assert (endpoint.forms[0]["client_id"], endpoint.authorization) == ("app", None)
    assert stored == [Tokens("a1", NOW + 1200, "r1"), Tokens("a2", NOW + 1800, "r2")]
    assert "r1" not in repr(stored)


def test_threads_and_coroutines_share_one_renewal(user, api, issuer, endpoint):
    auth = user()
    issuer.hold_answers()

    async def call_together(pool):
        client = api.client(auth, httpx2.AsyncClient)
        cancelled, *tasks = (asyncio.create_task(client.get("/")) for _ in range(9))
        await asyncio.sleep(0)
        threads = [asyncio.wrap_future(pool.submit(api.client(auth).get, "/")) for _ in range(8)]
        cancelled.cancel()
        await asyncio.wait([cancelled])
        issuer.answering.set()
        return {response.text for response in await asyncio.gather(*tasks, *threads)}

    with ThreadPoolExecutor(8) as pool:
        assert asyncio.run(call_together(pool)) == {"a1"}
    assert endpoint.refresh_tokens == ["r0"]


def test_others_go_on_with_the_old_token_during_an_early_renewal(service, api, issuer, clock):
    client = api.client(service)
    client.get("/")
    clock.now += 590
    issuer.hold_answers()
    with ThreadPoolExecutor(1) as pool:
        renewing = pool.submit(client.get, "/")
        assert issuer.request_arrived.wait(PATIENCE)
        assert client.get("/").text == "a1"
        issuer.answering.set()
        assert renewing.result().text == "a2"


def test_a_late_401_for_a_token_already_replaced_renews_nothing(service, api, endpoint):
    def refuse_after_another_call_has_renewed(request):
        if request.headers["Authorization"] != "Bearer a1":
            return api(request)
        api.answers = [refused()]
        api.client(service).get("/")
        return refused()

    transport = httpx2.MockTransport(refuse_after_another_call_has_renewed)
    assert httpx2.Client(auth=service, transport=transport).get(AUDIENCE).text == "a2"
    assert endpoint.issued == 2


@pytest.mark.parametrize(("refusals", "status"), [(1, 200), (3, 401)])
def test_a_401_is_retried_once(send, service, api, refusals, status):
    api.answers = [refused() for _ in range(refusals)]
    assert send(service, "POST", content=b"text").status_code == status
    assert [each[2:] for each in api.received] == [("a1", b"text"), ("a2", b"text")]


def test_a_streamed_body_is_sent_whole_both_times(service):
    received = []

    def application(environ, start_response):
        received.append(environ["wsgi.input"].read())
        start_response("401 Unauthorized", [])
        return []

    client = httpx2.Client(auth=service, transport=httpx2.WSGITransport(application))
    client.post(AUDIENCE, content=(part for part in (b"te", b"xt")))
    assert received == [b"text", b"text"]


@pytest.mark.parametrize(
    ("status", "error"), [(401, "insufficient_user_authentication"), (403, "insufficient_scope")]
)
def test_a_refusal_that_no_new_token_cures_is_passed_on(send, user, api, endpoint, status, error):
    api.answers = [httpx2.Response(status, headers={"WWW-Authenticate": f'Bearer error="{error}"'})]
    assert send(user()).status_code == status
    assert (len(api.received), endpoint.issued) == (1, 1)


def test_a_request_that_was_redirected_is_not_done_twice(send, service, api):
    api.answers = [httpx2.Response(303, headers={"Location": "/notes/1"}), refused()]
    assert send(service, "POST").text == "a2"
    assert [method for method, *_ in api.received] == ["POST", "GET", "GET"]


def test_the_token_goes_to_no_other_origin(send, service, api, endpoint):
    elsewhere = f"{AUDIENCE}:8443/"
    api.answers = [httpx2.Response(307, headers={"Location": elsewhere}), refused()]
    assert send(service).status_code == 401
    with pytest.raises(ValueError, match=f"not sent to {AUDIENCE}:8443"):
        send(service, url=elsewhere)
    assert [each[1:3] for each in api.received] == [(f"{AUDIENCE}/notes", "a1"), (elsewhere, "")]
    assert endpoint.issued == 1


@pytest.mark.parametrize(
    "faults",
    [[Reply({"error": "invalid_grant"}, 503)], [Reply(b"<html>")], [Reply({})], [None, None]],
    ids=["503", "not JSON", "no token", "no answer"],
)
def test_an_outage_loses_no_refresh_token(send, user, endpoint, faults):
    auth, endpoint.faults = user(), list(faults)
    with pytest.raises(TokenError, match=TOKEN) as raised:
        send(auth)
    assert raised.value.error == "temporarily_unavailable"
    assert send(auth).text == "a1"
    assert set(endpoint.refresh_tokens) == {"r0"}


def test_a_lost_answer_is_asked_for_again_at_once(send, user, endpoint):
    endpoint.faults = [None]
    assert (send(user()).text, endpoint.refresh_tokens) == ("a1", ["r0", "r0"])


def test_a_live_token_is_used_while_its_renewal_fails(send, service, endpoint, clock):
    send(service)
    endpoint.faults = [Reply({}, 503)]
    clock.now += 580
    assert ([send(service).text for _ in range(3)], len(endpoint.forms)) == (["a1"] * 3, 2)
    clock.now += 5
    assert send(service).text == "a2"


def test_an_ended_authorization_is_not_asked_about_again(send, user, endpoint):
    auth = user()
    endpoint.faults = [Reply({"error": "invalid_grant", "error_description": "It ended."}, 400)]
    for _ in range(2):
        with pytest.raises(TokenError, match="invalid_grant: It ended"):
            send(auth)
    assert len(endpoint.forms) == 1


def test_a_failure_to_store_is_raised_and_loses_no_refresh_token(send, user, endpoint):
    def store(tokens):
        if tokens.refresh_token == "r1":
            raise OSError("the disk is full")

    auth = user(on_refresh=store)
    with pytest.raises(OSError, match="the disk is full"):
        send(auth)
    assert (send(auth).text, endpoint.refresh_tokens) == ("a2", ["r0", "r1"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"issuer": "http://id.example"}, "issuer must be an https URL"),
        ({"resource": None}, "api_url must be"),
        ({"resource": "urn:notes"}, "api_url must be"),
        ({"refresh_token": ""}, "refresh_token must be"),
        ({"access_token": "a0"}, "must be given together"),
        ({"on_refresh": asyncio.sleep}, "on_refresh must be a plain function"),
        ({"timeout": 0}, "timeout"),
    ],
)
def test_a_bad_option_is_named(user, options, message):
    with pytest.raises(ValueError, match=message):
        user(**options)


def test_a_mounted_secret_is_read_for_each_token(common, endpoint, api, tmp_path):
    mounted = tmp_path / "secret"
    http = api.client(ClientCredentials(**common, client_id="app", client_secret=mounted))
    with pytest.raises(TokenError, match=r"temporarily_unavailable: .* cannot be read"):
        http.get("/")
    for secret in ("first", "second"):
        mounted.write_text(f"{secret}\n")
        api.answers.append(refused())
        assert http.get("/").status_code == 200
        assert (
            endpoint.authorization == "Basic " + base64.b64encode(f"app:{secret}".encode()).decode()
        )
