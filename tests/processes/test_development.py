"""`serve --dev`, and the examples that run against it."""

import json
import re
import shlex
import subprocess
import sys

import pytest

from tests.support.application import access_claims, ok
from tests.support.programs import ROOT, free_port, is_listening, require, wait_until
from tests.support.servers import CHEAP_HASHING
from tests.support.visitor import Visitor


def test_the_terminal_says_all_that_a_newcomer_needs(start_server, tmp_path):
    server = start_server(CHEAP_HASHING, "--dev").ready()
    output = server.process.output
    assert server.url("/playground") in output
    assert re.search(r"ada +ada-demo-password", output)
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == ["data-dev"]
    assert (
        "password" in ok(server.get("/.well-known/openid-configuration"))["grant_types_supported"]
    )

    _, *arguments = shlex.split(re.search(r"curl .*", output)[0])
    curl = [require("curl", "curl"), "--silent", "--noproxy", "*", *arguments]
    tokens = json.loads(subprocess.run(curl, capture_output=True, check=True).stdout)
    assert access_claims(tokens)["roles"] == ["author"]

    sample_api = re.search(r"Sample API +(http://127.0.0.1:(\d+)/notes)", output)
    bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
    assert ok(server.http.get(sample_api[1], headers=bearer))["calls_to_authserver"] == 0
    forged = server.http.get(sample_api[1], headers={"Authorization": bearer["Authorization"][:-9]})
    assert forged.status_code == 401

    server.stop()
    wait_until(
        lambda: not is_listening(int(sample_api[2])), "the sample API to end with the server"
    )


def test_its_database_serves_again_with_the_flag_and_refuses_to_without(
    empty_database, start_server
):
    for _ in range(2):
        server = start_server(empty_database, "--dev").ready()
        terminal = server.application("demo-cli")
        ok(terminal.token("password", username="bo", password="bo-demo-password"))
        wrong = terminal.token("password", username="bo", password="wrong")
        assert server.refusal(wrong) == ("invalid_grant", "wrong_password")
        server.stop()
    assert "was made by `serve --dev`" in start_server(empty_database).refusal_to_start()


def test_it_keeps_out_of_a_real_database(server, database, start_server):
    assert "into a real database" in start_server(database, "--dev").refusal_to_start()
    assert [user["username"] for user in server.data("users", "list")] == ["ada", "bo"]


@pytest.mark.parametrize(
    ("flags", "issuer"), [(["--host", "0.0.0.0"], None), ([], "https://id.example.com")]
)
def test_it_is_for_loopback_only(start_server, flags, issuer):
    assert "must be loopback" in start_server({}, "--dev", *flags, issuer=issuer).refusal_to_start()


def test_the_examples_work_and_the_service_goes_on_without_the_server(start_server, start_process):
    server = start_server(CHEAP_HASHING, "--dev").ready()

    def start_example(name, **variables):
        port = free_port()
        flask = [sys.executable, "-m", "flask", "--app", ROOT / "examples" / name, "run"]
        variables |= {"ISSUER": server.issuer, "NO_PROXY": "localhost"}
        start_process([*flask, "--port", port], variables).wait_for(f"http://localhost:{port}/x")
        return f"http://localhost:{port}"

    api = start_example("resource_service.py")
    website = start_example("relying_party.py", NOTES_API=api)
    visitor = Visitor(server.new_http(), server.issuer)
    back = visitor.go_through(website + "/", "ada", "ada-demo-password")
    assert (
        visitor.open(back.location).text == "Hello, Ada ExampleTokens are checked here, not there."
    )

    def bearer(username):
        form = {"username": username, "password": f"{username}-demo-password"}
        token = ok(server.application("demo-cli").token("password", **form))["access_token"]
        return {"Authorization": f"Bearer {token}"}

    author, reader = bearer("ada"), bearer("bo")
    server.stop()
    notes, http = api + "/notes", visitor.http
    assert http.post(notes, headers=author, data={"text": "new"}).status_code == 201
    assert ok(http.get(notes, headers=reader))["notes"][-1] == "new"
    refused = http.post(notes, headers=reader, data={"text": "no"})
    assert (refused.status_code, refused.json()["error"]["required"]) == (403, "notes:create")
    assert http.get(notes).status_code == 401
