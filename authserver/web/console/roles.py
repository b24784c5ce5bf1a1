"""Roles and admin roles, and the matrix of what each gives."""

from collections.abc import Callable
from functools import partial
from urllib.parse import urlencode

from flask import Response

from authserver.access import builtin
from authserver.access.roles import is_builtin
from authserver.accounts.models import AccountKind
from authserver.web.console import grants
from authserver.web.console.actions import Action, Subject, add_actions
from authserver.web.console.fields import MOST_OPTIONS, Field, Group, Options, options_from
from authserver.web.console.form import Layout
from authserver.web.console.screen import Screen, page

_COLUMNS = 40
_PATHS = {
    "admin": "By an admin",
    "self_service": "By the user's own switch",
    "system": "By default, a rule, an offer or a service",
    "bootstrap": "From the server's own machine",
}


def _abilities(kind: AccountKind) -> Callable[[Screen], Options]:
    def options(screen: Screen) -> Options:
        found = screen.read("GET /resources", limit=MOST_OPTIONS)
        hidden = [builtin.SELF_SERVICE, *[builtin.MANAGEMENT] * (kind is AccountKind.USER)]
        resources = (each for each in (found.items if found else ()) if each.audience not in hidden)
        return {name: name for resource in resources for name in resource.abilities}

    return options


def _layout(kind: AccountKind, every: str) -> Layout:
    roles = options_from(f"GET {every}", "name")

    def others(screen: Screen) -> Options:
        every_role = grants.grantable(f"GET {every}")(screen)
        return {name: name for name in every_role if name != screen.query.get("role")}

    of_users = (
        Field("default", "Every new user gets it"),
        Field(
            "conferred_when",
            "Conferred by attributes",
            'As JSON, such as [{"plan": "gold"}]. Any one of the tables will do.',
        ),
        Field(
            "object_kinds",
            "Only on these kinds of object",
            "One on each line, such as classroom. Left empty, it can be held anywhere.",
        ),
        Field("may_offer", "Its holders may offer", options=roles),
    )
    return (
        Field("name", "Name", required=True),
        Field("description", "Description"),
        Field(
            "abilities",
            "Abilities",
            options=_abilities(kind),
            others="Others, such as the wildcard notes:*",
        ),
        Field("inherits", "Inherits from", options=others),
        Field("require_second_factor", "Its holders must sign in with a second factor"),
        Group(
            "Advanced",
            (
                Field("superuser", "Superuser: it has every ability, also future ones"),
                Field("protected", "Protect it from renaming and deletion"),
                Field("min_trust", "Lowest trust score", "From 0 to 100.", required=True),
                Field("grant_paths", "It can be granted", options=_PATHS),
                Field("credential_types", "It counts in", required=True),
                *(of_users if kind is AccountKind.USER else ()),
            ),
            folded=True,
        ),
    )


def _declare(kind: AccountKind, here: str, noun: str) -> None:
    every, one = f"{here}s", f"{here}s/{{role}}"
    subject = Subject(here, f"GET {one}", "/roles", "name", ("name",))

    @page(every, f"GET {every}", "/roles")
    def matrix(screen: Screen) -> Response:
        found = screen.read("GET /resources", limit=MOST_OPTIONS)
        is_admin = kind is AccountKind.ADMIN
        offered = [
            each
            for each in (found.items if found else ())
            if is_admin or each.audience != builtin.MANAGEMENT
        ]
        usual = builtin.MANAGEMENT if is_admin else builtin.SELF_SERVICE
        own = (each.id for each in offered if not is_admin and each.audience != usual)
        key = screen.query.get("resource") or next(own, usual)
        resource = screen.read("GET /resources/{resource}", resource=key)
        rows = screen.page_of("GET /resources/{resource}/matrix", resource=key, kind=kind)
        # An admin who may not see resources still sees what the roles have.
        held = {name for row in rows.items for name in row.abilities}
        abilities = sorted(resource.abilities if resource else held)
        shown = [name for name in abilities if name >= screen.query.get("first", "")]
        chosen = resource.id if resource else key

        def change_url(role: str, action: str) -> str | None:
            is_open = screen.may_open(here + action) and not is_builtin(kind, role)
            return screen.url(here + action, resource=chosen, role=role) if is_open else None

        return screen.show(
            "roles",
            noun=noun,
            here=here,
            resources=offered,
            resource=chosen,
            change_url=change_url,
            columns=[(name, "&" + urlencode({"ability": name})) for name in shown[:_COLUMNS]],
            rows=rows,
            abilities=shown[:_COLUMNS],
            firsts=abilities[::_COLUMNS],
            is_builtin=partial(is_builtin, kind),
        )

    @page(here, subject.route, "/roles")
    def show(screen: Screen) -> Response:
        role = screen.read(subject.route)
        return screen.show(
            "role",
            noun=noun,
            here=here,
            role=role,
            is_builtin=is_builtin(kind, role.name),
            grants=grants.grants_of(screen, role=role.name, role_kind=kind),
        )

    on_role = partial(Action, on=subject)
    on_cell = partial(
        on_role,
        back=every,
        back_with="resource",
        part=lambda screen, _: (screen.key("ability"), {}),
    )
    add_actions(
        Action(
            f"{every}/new",
            f"POST {every}",
            f"New {noun}",
            f"Create {noun}",
            f"The {noun} is created. Grant it on the page of whoever should hold it.",
            _layout(kind, every),
            makes=subject,
        ),
        on_role(
            f"{here}/edit",
            f"PATCH {one}",
            f"Edit the {noun}",
            "Save",
            f"The {noun} is saved.",
            _layout(kind, every),
            edits=True,
        ),
        on_role(
            f"{here}/delete",
            f"DELETE {one}",
            f"Delete this {noun}?",
            "Delete",
            f"The {noun} is deleted.",
            lead="Everyone who holds it loses it. This cannot be undone.",
            danger=True,
        ),
        on_cell(
            f"{here}/add-ability",
            f"PUT {one}/abilities/{{ability}}",
            f"Add this ability to the {noun}?",
            "Add",
            "The ability is added.",
            lead="Its holders get it in their next token, as do those of roles that inherit it.",
        ),
        on_cell(
            f"{here}/remove-ability",
            f"DELETE {one}/abilities/{{ability}}",
            f"Take this ability from the {noun}?",
            "Remove",
            "The ability is removed.",
            lead="Tokens that have it through this role stop working within seconds.",
            danger=True,
        ),
    )


_declare(AccountKind.USER, "/role", "role")
_declare(AccountKind.ADMIN, "/admin-role", "admin role")
