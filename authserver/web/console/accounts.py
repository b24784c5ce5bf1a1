"""Users and admins."""

from contextlib import suppress
from functools import partial
from typing import Any

from flask import Response
from pydantic_core import from_json, to_json

from authserver.accounts.models import AccountKind
from authserver.web.console import grants
from authserver.web.console.actions import Action, Subject, Values, add_actions, find_in
from authserver.web.console.audit import events_page
from authserver.web.console.fields import Control, Field, Options
from authserver.web.console.filters import filtered
from authserver.web.console.screen import Screen, page

_PROFILE = (
    Field("username", "Username", required=True),
    Field("name", "Full name"),
    Field("email", "E-mail"),
)
_SEARCH = (
    Field("starts_with", "Username or e-mail starts with"),
    Field("disabled", "State", options={"false": "Active", "true": "Disabled"}, blank="Any"),
)
_METHODS = {
    "pwd": "a password",
    "fed": "a provider",
    "otp": "a one-time code",
    "hwk": "a passkey",
    "swk": "a synced passkey",
}
_ENDS_ACCESS = "Every session, token and API key of the account ends."


def _declare(kind: AccountKind) -> Subject:
    all_, one = f"/{kind}s", f"/{kind}s/{{account}}"
    subject = Subject(f"/{kind}", f"GET {one}", all_, "id", ("username",))
    here, access = subject.path, f"{subject.path}/access"

    def show(screen: Screen, template: str, account: Any, **values: Any) -> Response:
        return screen.show(f"account_{template}", kind=kind, here=here, account=account, **values)

    def personas(screen: Screen) -> list[Any]:
        return screen.read(f"GET {one}/personas").items if kind is AccountKind.USER else []

    @page(all_, f"GET {all_}")
    def list_accounts(screen: Screen) -> Response:
        form, found = filtered(screen, f"GET {all_}", _SEARCH)
        return screen.show("accounts", kind=kind, here=here, form=form, accounts=found)

    @page(here, subject.route, all_)
    def profile(screen: Screen) -> Response:
        account, factors = screen.read(subject.route), screen.read(f"GET {one}/second-factors")
        return show(screen, "profile", account, factors=factors, personas=personas(screen))

    @page(f"{here}/roles", "GET /grants", all_)
    def roles(screen: Screen) -> Response:
        account = screen.run(subject.route, {})
        held = grants.grants_of(screen, **{str(kind): account.id})
        return show(screen, "roles", account, grants=held, personas=personas(screen))

    @page(access, subject.route, all_)
    def ways_in(screen: Screen) -> Response:
        return show(
            screen,
            "access",
            screen.read(subject.route),
            sessions=screen.page_of(f"GET {one}/sessions", "sessions"),
            authorizations=screen.page_of(f"GET {one}/authorizations", "applications"),
            keys=screen.read(f"GET {one}/api-keys"),
            methods=lambda amr: " and ".join(_METHODS[name] for name in _METHODS if name in amr),
        )

    @page(f"{here}/history", "GET /audit", all_)
    def history(screen: Screen) -> Response:
        account = screen.run(subject.route, {})
        found = screen.page_of("GET /audit", involving=f"{kind}:{account.id}")
        return show(screen, "history", account, events=events_page(screen, found))

    def named(part: str, parameter: str, by: str) -> Any:
        return lambda screen, _: (getattr(find_in(screen, f"GET {one}/{part}", parameter), by), {})

    on_account = partial(Action, on=subject)
    ending = partial(on_account, danger=True, back=access)
    add_actions(
        Action(
            f"{all_}/new",
            f"POST {all_}",
            f"New {kind}",
            f"Create {kind}",
            f"The {kind} is created.",
            (
                *_PROFILE,
                Field("email_verified", "The address is known to be theirs"),
                Field(
                    "password",
                    "Password",
                    "Left empty, they need a reset link to sign in with one.",
                    control=Control.PASSWORD,
                ),
            ),
            makes=subject,
        ),
        on_account(
            f"{here}/edit",
            f"PATCH {one}",
            "Edit the profile",
            "Save",
            "The profile is saved.",
            (
                *_PROFILE,
                Field(
                    "email_verified",
                    "The address is known to be theirs",
                    "A changed address is unverified at first.",
                ),
            ),
            edits=True,
        ),
        on_account(
            f"{here}/password",
            f"PUT {one}/password",
            "Set a password",
            "Set password",
            "The password is set.",
            [Field("password", "New password", control=Control.PASSWORD)],
            lead=_ENDS_ACCESS,
        ),
        on_account(
            f"{here}/reset-factors",
            f"DELETE {one}/second-factors",
            "Reset the second factors?",
            "Reset",
            "The second factors are removed.",
            lead=f"Be sure who is asking: their password alone will let them in. {_ENDS_ACCESS}",
            danger=True,
        ),
        on_account(
            f"{here}/disable",
            f"PUT {one}/disabled",
            f"Disable this {kind}?",
            "Disable",
            "The account is disabled.",
            lead=f"They cannot sign in until you enable it again. {_ENDS_ACCESS}",
            danger=True,
        ),
        on_account(
            f"{here}/enable",
            f"DELETE {one}/disabled",
            f"Enable this {kind}?",
            "Enable",
            "The account is enabled.",
            lead="They can sign in again. Their earlier sessions and keys stay ended.",
        ),
        on_account(
            f"{here}/delete",
            f"DELETE {one}",
            f"Delete this {kind}?",
            "Delete",
            f"The {kind} is deleted.",
            lead="The account goes, with its roles, sessions and tokens. This cannot be undone.",
            danger=True,
        ),
        ending(
            f"{here}/end-session",
            f"DELETE {one}/sessions/{{session_id}}",
            "End this session?",
            "End session",
            "The session has ended.",
            lead="That browser is signed out, and so are the applications that it signed in to.",
            part=named("sessions", "session_id", "device"),
        ),
        ending(
            f"{here}/end-authorization",
            f"DELETE {one}/authorizations/{{authorization_id}}",
            "End this application's access?",
            "End access",
            "The application's tokens have ended.",
            lead="Its tokens stop working. It gets new ones at the next sign-in.",
            part=named("authorizations", "authorization_id", "client_id"),
        ),
        ending(
            f"{here}/revoke-key",
            f"DELETE {one}/api-keys/{{key_id}}",
            "Revoke this API key?",
            "Revoke",
            "The key is revoked.",
            lead="Whatever uses it stops working. This cannot be undone.",
            part=named("api-keys", "key_id", "name"),
        ),
        grants.revoking(subject, kind, f"{here}/roles"),
    )
    return subject


def _personas(screen: Screen) -> Options:
    own = screen.read("GET /users/{account}/personas").items
    return {each.id: f"{each.display_name} (@{each.username})" for each in own}


def _attribute(screen: Screen, user: Any) -> tuple[str, Values]:
    name = screen.query.get("name", "")
    if name not in user.attributes:
        return "", {}
    value = user.attributes[name]
    is_plain = value and isinstance(value, str) and _attribute_value(value.strip()) == value
    return name, {"name": name, "value": value if is_plain else to_json(value).decode()}


def _attribute_value(text: str) -> object:
    with suppress(ValueError):
        if isinstance(parsed := from_json(text), int | str | list):
            return parsed
    return text


USER, ADMIN = map(_declare, AccountKind)
add_actions(
    grants.granting(
        "/user/grant",
        USER,
        "user",
        "/user/roles",
        (
            grants.ROLE,
            Field("persona", "Persona", options=_personas, blank="Their first"),
            grants.OBJECT,
            grants.EXPIRY,
            grants.REASON,
        ),
    ),
    grants.granting(
        "/admin/grant",
        ADMIN,
        "admin",
        "/admin/roles",
        (grants.ADMIN_ROLE, grants.EXPIRY, grants.REASON),
    ),
    Action(
        "/user/attribute",
        "PATCH /users/{account}/attributes",
        "Set an attribute",
        "Save",
        "The attribute is saved.",
        (
            Field("name", "Name", "Such as plan.", required=True),
            Field(
                "value",
                "Value",
                'Text, a whole number, true, false or a list such as ["a", "b"]. '
                "Put quotes around a number to keep it as text.",
                required=True,
            ),
        ),
        on=USER,
        part=_attribute,
        shape=lambda given: {"attributes": {given["name"]: _attribute_value(given["value"])}},
    ),
    Action(
        "/user/remove-attribute",
        "PATCH /users/{account}/attributes",
        "Remove this attribute?",
        "Remove",
        "The attribute is removed.",
        lead="Roles and claims that depend on it go too.",
        danger=True,
        on=USER,
        carries={"name": "name"},
        part=lambda screen, _: (screen.key("name"), {}),
        shape=lambda given: {"attributes": {given["name"]: None}},
    ),
)
