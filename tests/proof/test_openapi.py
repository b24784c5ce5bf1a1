"""The OpenAPI document is valid and complete, and generated requests get only answers within it."""

from functools import cache
from urllib.parse import quote, urlsplit

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from openapi_spec_validator import OpenAPIV31SpecValidator
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)
from werkzeug.test import Client

from authserver.web.app import create_flask
from authserver.web.route_table import all_routes
from tests.proof.callers import session
from tests.proof.daemon import as_daemon
from tests.support.api import PASSWORD, as_user
from tests.support.application import GRADES, ok

DOCUMENT = "/api/v1/openapi.json"
SEED = 1
NAMED_BY = {
    "admin/clients": "client_id",
    "admin/keys": "kid",
    "admin/roles": "name",
    "admin/admin-roles": "name",
    "account/roles": "role",
}
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]


@pytest.mark.parametrize("backend", ["sqlite"])
def test_the_document_is_openapi_3_1_and_covers_every_route(server):
    document = ok(server.get(DOCUMENT))
    assert document["openapi"].startswith("3.1.")
    OpenAPIV31SpecValidator(document).validate()
    documented = {
        (method.upper(), path) for path, entries in document["paths"].items() for method in entries
    }
    routes = {(route.method, route.path) for route in all_routes(create_flask())}
    assert documented == {
        (method, path)
        for method, path in routes
        if path.startswith("/api/v1/") and path != DOCUMENT
    }


def generate(operation, mode, count):
    cases = []

    @seed(SEED)
    @settings(
        max_examples=count,
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy(generation_mode=mode))
    def collect(case):
        cases.append(case)

    collect()
    return cases


@cache
def generated_cases(document, prefix, count):
    """Generating costs more than sending, so both databases get the same cases."""
    schema = schemathesis.openapi.from_file(document)
    schema.config.generation.update(with_security_parameters=False)
    operations = [result.ok() for result in schema.get_all_operations()]
    operations = [operation for operation in operations if operation.path.startswith(prefix)]
    operations.sort(key=destructiveness)
    cases = []
    for operation in operations:
        cases += generate(operation, GenerationMode.POSITIVE, count)
        if operation.body or operation.query:
            cases += generate(operation, GenerationMode.NEGATIVE, count // 2)
    return cases


def destructiveness(operation):
    """A thing is used before it is ended, and what belongs to it goes before it does."""
    method, path = operation.method.upper(), operation.path
    if path.endswith("/account/personas") and method == "POST":
        method = "PATCH"  # with a second persona, every call must say which one acts
    elif path.endswith(("{authorization_id}", "{session_id}")):
        method = "PATCH"  # disabling an account, or setting its password, ends these
    return ["POST", "GET", "PATCH", "PUT", "DELETE"].index(method), -path.count("/"), path


class Fuzzer:
    def __init__(self, server, headers, real_fields):
        self.server, self.headers, self.real_fields = server, headers, real_fields
        # Werkzeug's client, since httpx2's WSGI transport does not encode a path as PEP 3333 asks.
        self.client = Client(server.app, use_cookies=False)

    def send(self, method, target, body=None):
        self.server.clock.advance(2)  # half the rate that the limits allow
        return self.client.open(
            target,
            self.server.issuer,
            method=method,
            data=body,
            content_type="application/json",
            headers=self.headers(),
            environ_base={"REMOTE_ADDR": "127.0.0.1"},
            buffered=True,
        )

    def names_under(self, path):
        """What the API itself says exists there."""
        if path.endswith("/abilities"):
            return self.send("GET", path.removesuffix("/abilities")).json.get("abilities", [])
        field = NAMED_BY.get(path.removeprefix("/api/v1/"), "id")
        query = "?status=pending" if path.endswith("/offers") else ""
        items = self.send("GET", path + query).json.get("items", [])
        return [item[field] for item in items if not item.get("protected")]

    def real_path(self, template, turn):
        path = ""
        for segment in template.split("/")[1:]:
            if segment.startswith("{"):
                names = self.names_under(path) or ["unknown"]
                segment = quote(names[turn % len(names)], safe="")
            path += f"/{segment}"
        return path

    def call(self, case, turn):
        """Every other call names things that exist."""
        request = case.as_transport_kwargs(self.server.issuer)
        if turn % 2 == 0:
            request["url"] = self.server.url(self.real_path(case.path, turn // 2))
            if isinstance(request.get("json"), dict) and case.operation.label in self.real_fields:
                request["json"] = request["json"] | self.real_fields[case.operation.label]
        parts = {name: request.get(name) for name in ("method", "url", "params", "json", "data")}
        prepared = requests.Request(**parts).prepare()
        assert urlsplit(prepared.url).netloc == urlsplit(self.server.issuer).netloc
        return prepared, self.send(prepared.method, prepared.path_url, prepared.body)

    def run(self, prefix, count):
        """Gives the share of the operations that succeeded at least once."""
        faults, succeeded, turns = [], set(), {}
        for case in generated_cases(self.server.get(DOCUMENT).text, prefix, count):
            label = case.operation.label
            turns[label] = turns.get(label, -1) + 1
            request, response = self.call(case, turns[label])
            said = f"{request.method} {request.path_url} {request.body!r}: {response.status}"
            assert response.status_code not in (401, 429), said
            try:
                case.validate_response(response, checks=CHECKS)
            except FailureGroup as group:
                faults += [f"{said}\n{failure}" for failure in group.exceptions]
            if response.status_code < 300:
                succeeded.add(label)
        assert not faults, "\n\n".join(faults)
        return len(succeeded) / len(turns)


def test_management_answers_within_the_document(server):
    # Every token is asked for now: afterwards a resource may have a generated claims hook.
    console = server.declare(account_kind="admin", first_party=True, resources=["management"])
    for app, username in ((server.web, "ada"), (server.web, "bo"), (console, "root")):
        app.tokens(username)
    holding = {"user": "bo", "role": "grader", "on": None, "persona": None}
    holding |= {"admin": None, "client": None}
    real_fields = {
        "POST /api/v1/admin/roles": {"name": "auditor"},
        "POST /api/v1/admin/admin-roles": {"name": "auditor", "abilities": ["audit:read"]},
        "POST /api/v1/admin/clients": {"client_id": "new", "grant_types": ["client_credentials"]},
        "POST /api/v1/admin/resources/{resource}/abilities": {"name": "notes:share"},
        "PUT /api/v1/admin/users/{account}/password": {"password": PASSWORD},
        "PUT /api/v1/admin/admins/{account}/password": {"password": PASSWORD},
        "POST /api/v1/admin/grants": holding,
        "POST /api/v1/admin/revocations": holding,
        "POST /api/v1/admin/retirements": {"on": "classroom:1"},
        "POST /api/v1/admin/activities": {"resource": GRADES, "url": f"{GRADES}/quiz"},
        "POST /api/v1/admin/resources": {"audience": "https://library.example.com"},
    }
    fuzzer = Fuzzer(server, lambda: as_daemon(server).headers, real_fields)
    assert fuzzer.run("/api/v1/admin/", count=6) > 0.85


def test_self_service_answers_within_the_document(server):
    server.apply("""
        [[roles]]
        name = "student"
        [[roles]]
        name = "teacher"
        may_offer = ["student"]
        [[roles]]
        name = "tester"
        grant_paths = ["self_service"]
    """)
    ada, bo = as_user(server), as_user(server, "bo")
    for name, sender, recipient in (("ada", ada, bo), ("bo", bo, ada)):
        server.run("roles", "grant", "teacher", "--user", name)
        for number in range(8):
            terms = {"to": recipient.persona, "role": "student", "on": f"{name}:{number}"}
            sender("POST", "/offers", terms)
    real_fields = {
        "POST /api/v1/account/offers": {"to": bo.persona, "role": "student", "on": "classroom:1"}
    }
    headers = session(ada, "user", frozenset()).headers
    assert Fuzzer(server, lambda: headers, real_fields).run("/api/v1/account/", count=10) > 0.85
