"""Clients."""

from functools import partial
from typing import Any

from flask import Response

from authserver.web.console import grants
from authserver.web.console.actions import Action, Subject, add_actions
from authserver.web.console.client_forms import EVERY_FIELD, KINDS, kind_of, settings_of
from authserver.web.console.client_recipes import Recipes
from authserver.web.console.fields import Field
from authserver.web.console.filters import filtered
from authserver.web.console.refusal_advice import ADVICE, REGISTERED
from authserver.web.console.screen import Screen, page

_ONE = "/clients/{client_id}"
CLIENT = Subject("/client", f"GET {_ONE}", "/clients", "client_id", ("client_name", "client_id"))


def _kind_title(client: Any) -> str:
    return KINDS[kind_of(settings_of(client))].title


@page("/clients", "GET /clients")
def list_clients(screen: Screen) -> Response:
    form, found = filtered(screen, "GET /clients", [Field("starts_with", "Client id starts with")])
    return screen.show("clients", form=form, clients=found, kind_title=_kind_title)


@page("/clients/new", "POST /clients", "/clients")
def choose_kind(screen: Screen) -> Response:
    choices = {name: (kind.title, kind.summary) for name, kind in KINDS.items()}
    return screen.show("choose", title="What kind of client is it?", choices=choices)


def _show(
    screen: Screen, template: str, client: Any, secret: str | None, **values: Any
) -> Response:
    settings = settings_of(client)
    recipes = Recipes(screen.call.services.settings, client.client_id, settings, secret)
    return screen.show(
        template,
        client=client,
        settings=settings,
        kind_title=_kind_title(client),
        secret=secret,
        connection=recipes.values(),
        # A stranger chose its values, and runs it too.
        recipes={} if client.registration else recipes.for_kind(kind_of(settings)),
        **values,
    )


@page(CLIENT.path, CLIENT.route, "/clients")
def show(screen: Screen) -> Response:
    client = screen.read(CLIENT.route)
    is_service = settings_of(client).is_service
    return _show(
        screen,
        "client",
        client,
        None,
        grants=grants.grants_of(screen, client=client.client_id) if is_service else None,
        refusals=screen.read(f"GET {_ONE}/refusals").items,
        advice=ADVICE,
        registered=REGISTERED,
    )


def _created(screen: Screen, client: Any) -> Response:
    if client.client_secret is None:
        return screen.go_to(CLIENT.path, client_id=client.client_id, done=screen.path)
    return _show(screen, "client_secret", client, client.client_secret, is_new=True)


def _rotated(screen: Screen, made: Any) -> Response:
    return _show(screen, "client_secret", screen.read(CLIENT.route), made.client_secret)


_on_client = partial(Action, on=CLIENT)
add_actions(
    *(
        Action(
            f"/clients/new/{name}",
            "POST /clients",
            f"New {kind.title.lower()}",
            "Create client",
            "The client is created.",
            kind.layout,
            lead=kind.summary,
            makes=CLIENT,
            defaults=kind.defaults,
            result=_created,
        )
        for name, kind in KINDS.items()
    ),
    _on_client(
        "/client/edit",
        f"PATCH {_ONE}",
        "Edit the client",
        "Save",
        "The client is saved.",
        EVERY_FIELD,
        edits=True,
    ),
    _on_client(
        "/client/rotate-secret",
        f"POST {_ONE}/secrets",
        "Rotate the secret",
        "Make a new secret",
        "",
        (
            Field(
                "overlap",
                "The present secret goes on working for",
                "Such as 1h or 7d. With 0 it stops at once. Left empty, it works until you end it.",
            ),
            Field("expires_in", "The new one expires after", "Such as 365d. Left empty, never."),
        ),
        lead="Both work during the overlap, so nothing stops while you deploy the new one. "
        "A secret from before the present one stops now.",
        defaults={"overlap": "7d"},
        result=_rotated,
    ),
    _on_client(
        "/client/end-secret",
        f"DELETE {_ONE}/secrets/previous",
        "End the previous secret?",
        "End it",
        "The previous secret no longer works.",
        lead="Whatever still uses it is refused from now on.",
        danger=True,
    ),
    _on_client(
        "/client/disable",
        f"PUT {_ONE}/disabled",
        "Disable this client?",
        "Disable",
        "The client is disabled.",
        lead="Its access tokens stop working, and it gets no more until you enable it again.",
        danger=True,
    ),
    _on_client(
        "/client/enable",
        f"DELETE {_ONE}/disabled",
        "Enable this client?",
        "Enable",
        "The client is enabled.",
        lead="It can get tokens again.",
    ),
    _on_client(
        "/client/delete",
        f"DELETE {_ONE}",
        "Delete this client?",
        "Delete",
        "The client is deleted.",
        lead="Its tokens, roles and consents go with it. This cannot be undone.",
        danger=True,
    ),
    grants.granting(
        "/client/grant",
        CLIENT,
        "client",
        CLIENT.path,
        (grants.ROLE, grants.OBJECT, grants.EXPIRY, grants.REASON),
    ),
    grants.granting(
        "/client/grant-admin",
        CLIENT,
        "client",
        CLIENT.path,
        (grants.ADMIN_ROLE, grants.EXPIRY, grants.REASON),
        lead="With an admin role, the service can manage this server through its API.",
        defaults={"admin_role": True},
    ),
    grants.revoking(CLIENT, "client", CLIENT.path),
)
