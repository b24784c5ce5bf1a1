"""Every name that a user's program can depend on, one on each line."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
from enum import Enum

import click
import jwt

import authserver_sdk
from authserver.audit.events import Event
from authserver.core.settings import Settings
from authserver.manifest.reading import Manifest
from tests.agents.test_exchange import declare_gateway, exchange
from tests.manual.examples import PAGES
from tests.manual.keys import rows_of
from tests.manual.references import commands, routes
from tests.nodes.support import Scrape
from tests.support.api import as_admin
from tests.support.application import NOTES, claims_of, ok
from tests.support.keys import Key
from tests.support.strict_application import declare_strict

_MANUAL = "".join(page.read_text() for page in PAGES.values())
_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def surface(server):
    """`server` has the example manifest, open registration and a token for metrics."""
    return {
        *(f"route {each['method']} {each['path']}" for each in routes()),
        *_keys("setting", Settings),
        *_keys("manifest", Manifest),
        *_commands(),
        *_sdk(),
        *_json_api(ok(server.get("/api/v1/openapi.json"))),
        *_protocol(server),
        *(f"event {each}" for each in Event),
        *(f"metric {name}" for name in re.findall(r"# TYPE (\w+)", Scrape(server).text)),
    }


def _keys(kind, model):
    """With each value of those that have a fixed choice."""
    for key, _, meaning in rows_of(model):
        yield f"{kind} {key.strip('`')}"
        choices = re.match(r"(`[^`]+`(, | or ))+`[^`]+`\.", meaning)
        for value in re.findall(r"`(.+?)`", choices[0]) if choices else ():
            yield f"{kind} {key.strip('`')} = {value}"


def _commands():
    for name, command in commands():
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        yield f"command {name}, with {len(arguments)} arguments"
        for option in (each for each in command.params if each not in arguments):
            yield from (f"command {name} {flag}" for flag in option.opts + option.secondary_opts)


def _sdk():
    inner = (each.name for each in pkgutil.iter_modules(authserver_sdk.__path__))
    for path in ("", *(f".{name}" for name in inner if not name.startswith("_"))):
        module = importlib.import_module(f"authserver_sdk{path}")
        for name in getattr(module, "__all__", ()):
            yield from _described(f"sdk {module.__name__}.{name}", getattr(module, name))


def _described(name, thing):
    yield name
    if inspect.isclass(thing) and issubclass(thing, Enum):
        yield from (f"{name}.{each.name} = {each.value}" for each in thing)
    elif inspect.isclass(thing):
        members = {each.name: None for each in _fields_of(thing)}
        for own in (each for each in thing.__mro__ if each.__module__.startswith("authserver_sdk")):
            members = vars(own) | members
        yield from _parameters(name, members.get("__init__"))
        for member in (each for each in members if _is_public(each, members[each])):
            yield f"{name}.{member}"
            yield from _parameters(f"{name}.{member}", members[member])
    else:
        yield from _parameters(name, thing)


def _is_public(name, member):
    """A method that the manual does not name is there for the SDK's own adapters."""
    is_named = not inspect.isfunction(member) or re.search(rf"[`.]{name}[`(]", _MANUAL)
    return is_named and not name.startswith("_")


def _fields_of(thing):
    return dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()


def _parameters(name, function):
    function = getattr(function, "__func__", function)
    if inspect.isfunction(function):
        given = inspect.signature(function).parameters.values()
        for at, each in enumerate(each for each in given if each.name not in ("self", "cls")):
            yield f"{name}({each.name})"
            if each.kind in _BY_POSITION:
                yield f"{name}({each.name}) at {at}"


def _json_api(document):
    """Admins' own routes are those of users, and so are left out."""

    def fields(schema, prefix, within=()):
        if reference := schema.get("$ref"):
            if reference not in within:
                found = document["components"]["schemas"][reference.rpartition("/")[2]]
                yield from fields(found, prefix, (*within, reference))
            return
        for name, inner in schema.get("properties", {}).items():
            yield prefix + name
            yield from fields(inner, f"{prefix}{name}.", within)
        for inner in (*schema.get("anyOf", ()), *filter(None, [schema.get("items")])):
            yield from fields(inner, prefix, within)

    def json_of(part):
        return part.get("content", {}).get("application/json", {}).get("schema", {})

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"api {method.upper()} {path}"
            if not re.match(r"/api/v1/(auth|account)/admin", path):
                yield from (f"{route} takes {e['name']}" for e in operation.get("parameters", ()))
                yield from fields(json_of(operation.get("requestBody", {})), f"{route} takes ")
                for status, answer in operation["responses"].items():
                    if status.startswith("2"):
                        yield from fields(json_of(answer), f"{route} gives ")


def _protocol(server):
    for name, document in _documents(server).items():
        yield from (f"claim {name}: {claim}" for claim in document)
    for name, value in ok(server.get("/.well-known/openid-configuration")).items():
        yield f"discovery {name}"
        if isinstance(value, list):
            yield from (f"discovery {name} = {each}" for each in value if "notes" not in each)
    for resource in as_admin(server).items("/resources"):
        if "://" not in resource["audience"]:
            yield from (f"ability {name}" for name in resource["abilities"])


def _documents(server):
    server.run("roles", "grant", "author", "--user", "bo", "--on", "note:1")
    server.apply('[[roles]]\nname = "all"\nsuperuser = true')
    server.run("roles", "grant", "all", "--client", "indexer")
    app = server.declare(first_party=True, resources=[NOTES], scope="openid profile email roles")
    user = app.tokens(scope="openid profile email roles", nonce="once")
    tool = server.declare("tool", account_kind="admin", first_party=True)
    bank = declare_strict(server, dpop=Key(), grant_types=["client_credentials"])
    answers = {
        "user": user,
        "user with objects": app.tokens("bo"),
        "admin": tool.tokens("root"),
        "agent": server.agent.tokens(),
        "service": ok(server.indexer.own_token(resource=NOTES)),
        "bound": ok(bank.own_token()),
        "exchanged": ok(exchange(declare_gateway(server, resources=[NOTES]), user)),
    }
    root = as_admin(server)
    for number in range(20):
        root("POST", "/grants", {"user": "bo", "role": "author", "on": f"note:{number:0240}"})
    answers["user with too many objects"] = app.tokens("bo")
    verified = server.get(
        "/api/v1/auth/verify",
        params={"resource": NOTES},
        headers={"Authorization": f"Bearer {user['access_token']}"},
    )
    return {
        **{f"{name} answer": each for name, each in answers.items()},
        **{f"{name} token": claims_of(each["access_token"]) for name, each in answers.items()},
        "token header": jwt.get_unverified_header(user["access_token"]),
        "ID token": claims_of(user["id_token"]),
        "userinfo": ok(server.userinfo(user)),
        "introspection": app.introspect(user["access_token"]),
        "feed": claims_of(server.get("/oauth/revocations").text),
        "proxy check": [name for name in verified.headers if name.startswith("x-auth-")],
    }
