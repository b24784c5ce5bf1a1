"""Resources, with their abilities, scopes and activities."""

from functools import partial
from typing import Any

from flask import Response

from authserver.access import builtin
from authserver.core.errors import ConflictError, NotFoundError
from authserver.web.console.actions import Action, Subject, Values, add_actions
from authserver.web.console.fields import Field, Group, Options, options_from
from authserver.web.console.screen import Screen, page

_ONE = "/resources/{resource}"
_ACTIVITY_ROUTE = "GET /activities/{activity}"
RESOURCE = Subject("/resource", f"GET {_ONE}", "/resources", "id", ("name",))


def audience_of(screen: Screen, stored: str) -> str:
    """A built-in resource is stored under an alias."""
    return builtin.audiences(screen.call.services.settings).get(stored, stored)


def own_resources(screen: Screen) -> Options:
    every = options_from("GET /resources", "audience", "name")(screen)
    return {key: name for key, name in every.items() if key not in builtin.RESOURCES}


def every_resource(screen: Screen) -> Options:
    every = options_from("GET /resources", "audience", "name")(screen)
    return {audience_of(screen, key): name for key, name in every.items()}


@page("/resources", "GET /resources")
def list_resources(screen: Screen) -> Response:
    found = screen.page_of("GET /resources")
    return screen.show("resources", resources=found, audience_of=partial(audience_of, screen))


@page(RESOURCE.path, RESOURCE.route, "/resources")
def show(screen: Screen) -> Response:
    resource = screen.read(RESOURCE.route)
    return screen.show(
        "resource",
        resource=resource,
        audience=audience_of(screen, resource.audience),
        roles_page="/admin-roles" if resource.audience == builtin.MANAGEMENT else "/roles",
        activities=screen.page_of("GET /activities", resource=resource.id),
    )


def _ability(screen: Screen, resource: Any) -> tuple[str, Values]:
    name = screen.key("ability")
    return name, {"name": name, "protected": name in resource.protected_abilities}


def _scope(screen: Screen, resource: Any) -> tuple[str, Values]:
    if (name := screen.key("scope")) not in resource.scopes:
        raise NotFoundError(f'the resource has no scope "{name}"')
    return name, resource.scopes[name].model_dump(mode="json")


def _require_new_scope(resource: Any, given: Values) -> None:
    if given.get("scope") in resource.scopes:
        raise ConflictError("scope: the resource already has one of this name")


def _scope_fields(resource: Any) -> tuple[Field, ...]:
    return (
        Field("description", "What people are asked", "Such as Read your notes."),
        Field("abilities", "Abilities that it covers", options={n: n for n in resource.abilities}),
    )


def _activity(screen: Screen, _: object) -> tuple[str, Values]:
    activity = screen.run(_ACTIVITY_ROUTE, {})
    return activity.id, {"url": activity.url, "name": activity.name}


_NAME = Field("name", "Name", "People see it on the consent page.")
_ABILITY = (
    Field("name", "Name", "As resource:operation, such as notes:read.", required=True),
    Field("protected", "Protect it from renaming and deletion"),
)
_ACTIVITY = (
    Field("url", "Page", "The exact URL at which the agent runs.", required=True),
    Field("name", "Name", "People see it on the consent page."),
)
_ADVANCED = Group(
    "Advanced",
    (
        Field("signing_alg", "Signing algorithm", required=True),
        Field("access_token_ttl", "Access token lifetime", "In seconds, or such as 10m."),
        Field("open_to_registered_clients", "Open to clients that registered themselves"),
        Field("api_base_url", "API base URL", "Agents are told it. Left empty, the audience."),
        Field("proxied_origins", "Origins behind a reverse proxy", "One on each line."),
        Field("claims", "Claims from attributes", 'As JSON, such as {"tier": "plan"}.'),
        Field("claims_hook", "Claims hook", 'As JSON, such as {"url": "https://..."}.'),
        Field("atproto_claims", "Tokens carry a linked ATProto did and handle"),
    ),
    folded=True,
)

_on_resource = partial(Action, on=RESOURCE)
add_actions(
    Action(
        "/resources/new",
        "POST /resources",
        "New resource",
        "Create resource",
        "The resource is created. Next, put its abilities into a role.",
        (
            Field("audience", "Audience", "The API's URL, such as https://notes.example.com."),
            _NAME,
            Field("abilities", "Abilities", "One on each line, such as notes:read."),
            _ADVANCED,
        ),
        lead="A resource is an API that accepts this server's tokens.",
        makes=RESOURCE,
    ),
    _on_resource(
        "/resource/edit",
        f"PATCH {_ONE}",
        "Edit the resource",
        "Save",
        "The resource is saved.",
        (_NAME, Group("Tokens and clients", _ADVANCED.fields)),
        edits=True,
    ),
    _on_resource(
        "/resource/delete",
        f"DELETE {_ONE}",
        "Delete this resource?",
        "Delete",
        "The resource is deleted.",
        lead="Its abilities and scopes go with it. Nothing may still refer to them.",
        danger=True,
    ),
    _on_resource(
        "/resource/new-ability",
        f"POST {_ONE}/abilities",
        "New ability",
        "Add ability",
        "The ability is added.",
        _ABILITY,
    ),
    _on_resource(
        "/resource/edit-ability",
        f"PATCH {_ONE}/abilities/{{ability}}",
        "Edit the ability",
        "Save",
        "The ability is saved.",
        _ABILITY,
        lead="A new name replaces the old one in scopes and roles, and the API must check for it.",
        part=_ability,
    ),
    _on_resource(
        "/resource/delete-ability",
        f"DELETE {_ONE}/abilities/{{ability}}",
        "Delete this ability?",
        "Delete",
        "The ability is deleted.",
        lead="Tokens no longer carry it. No role may still name it.",
        danger=True,
        part=lambda screen, _: (screen.key("ability"), {}),
    ),
    _on_resource(
        "/resource/new-scope",
        f"PUT {_ONE}/scopes/{{scope}}",
        "New scope",
        "Add scope",
        "The scope is saved.",
        lambda resource: (
            Field("scope", "Name", "Such as notes.read.", required=True),
            *_scope_fields(resource),
        ),
        lead="A scope is what a client asks for, and a person consents to.",
        require_new=_require_new_scope,
    ),
    _on_resource(
        "/resource/edit-scope",
        f"PUT {_ONE}/scopes/{{scope}}",
        "Edit the scope",
        "Save",
        "The scope is saved.",
        _scope_fields,
        lead="If it comes to cover more, people are asked for their consent again.",
        part=_scope,
    ),
    _on_resource(
        "/resource/delete-scope",
        f"DELETE {_ONE}/scopes/{{scope}}",
        "Delete this scope?",
        "Delete",
        "The scope is deleted.",
        lead="Clients that still ask for it are refused.",
        danger=True,
        part=lambda screen, _: (screen.key("scope"), {}),
    ),
    _on_resource(
        "/resource/new-activity",
        "POST /activities",
        "New activity",
        "Add activity",
        "The activity is added.",
        (Field("id", "Id", "The agent's tokens carry it as activity_id."), *_ACTIVITY),
        lead="An activity is one page on which an agent acts for a user.",
        carries={"resource": "resource"},
    ),
    _on_resource(
        "/resource/edit-activity",
        "PATCH /activities/{activity}",
        "Edit the activity",
        "Save",
        "The activity is saved.",
        _ACTIVITY,
        part=_activity,
        part_route=_ACTIVITY_ROUTE,
    ),
    _on_resource(
        "/resource/delete-activity",
        "DELETE /activities/{activity}",
        "Delete this activity?",
        "Delete",
        "The activity is deleted.",
        lead="The tokens of its agents stop working.",
        danger=True,
        part=lambda screen, _: (screen.key("activity"), {}),
        part_route=_ACTIVITY_ROUTE,
    ),
)
