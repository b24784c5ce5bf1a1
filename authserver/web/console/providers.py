"""Upstream providers."""

from dataclasses import replace
from functools import partial

from flask import Response

from authserver.federation.provider_spec import keys_of
from authserver.web.console.actions import Action, Subject, add_actions
from authserver.web.console.fields import Field, Group
from authserver.web.console.form import Layout
from authserver.web.console.screen import Screen, page

_ONE = "/providers/{provider}"
PROVIDER = Subject("/provider", f"GET {_ONE}", "/providers", "id", ("name", "id"))
_TYPES = {
    "google": ("Google", "Gmail and Workspace accounts. It needs a client id and a secret."),
    "github": ("GitHub", "It needs the client id and the secret of an OAuth app."),
    "entra": ("Microsoft Entra ID", "Work, school and personal accounts, of one tenant or all."),
    "oidc": ("OpenID Connect", "Any provider that publishes a discovery document."),
    "oauth2": ("OAuth 2.0", "A provider without OpenID Connect, by its three endpoints."),
    "lti": ("LTI 1.3", "Launches from a learning platform, such as Canvas or Moodle."),
    "atproto": ("ATProto", "Bluesky handles, and those of any other ATProto server."),
}
_LINES, _JSON = "One on each line.", "As JSON, with a manifest's keys."
_CONNECTION = (
    Field("name", "Name", "People see it on the sign-in page."),
    Field("issuer", "Issuer"),
    Field("client_id", "Client id", "The provider gives you this."),
    Field("client_secret", "Client secret"),
    Field("secret_expires_at", "The secret expires at", "In UTC. You are warned a month before."),
    Field("tenant", "Tenant", "Its id or domain, or common or organizations.", required=True),
    Field("authorization_endpoint", "Authorization endpoint"),
    Field("token_endpoint", "Token endpoint"),
    Field("userinfo_endpoint", "Userinfo endpoint"),
    Field("jwks_uri", "Key set URL"),
    Field("deployment_ids", "Deployment ids", _LINES),
    Field("target_link_uris", "Pages that a launch may land on", f"{_LINES} One may end in *."),
)
_ACCOUNTS = (
    Field("on_sign_in_page", "Show it on the sign-in page"),
    Field("create_accounts", "Create an account at a person's first sign-in"),
    Field("domains", "Only for these domains", _LINES),
    Field("tenants", "Only for these tenants", _LINES),
    Field("organisations", "Only for these organisations", _LINES),
    Field(
        "trust_email",
        "Link to an account with the same verified address",
        "Whoever controls the provider can then sign in as any such user.",
    ),
)
_ADVANCED = (
    Field("scope", "Scope"),
    Field("keep_tokens", "Keep the provider's tokens for applications"),
    Field("rules", "Rules for roles", 'As JSON: [{"when": {"groups": "staff"}, "roles": ["a"]}].'),
    Field("attributes", "Attributes from claims", 'As JSON, such as {"team": "department"}.'),
    Field("claim_names", "Names of its claims", _JSON),
    Field("authorization_parameters", "Further authorization parameters", _JSON),
    Field("token_endpoint_auth_method", "We authenticate by", blank="What it offers"),
    Field("jwks", "Key set", "As JSON, in place of its URL."),
    Field("platform_origins", "Origins that may frame a launch", _LINES),
    Field("instructor_role", "Role of instructors", required=True),
    Field("learner_role", "Role of learners", required=True),
    Field("plc_directory", "PLC directory", required=True),
)


def _layout(provider_type: str, *, is_new: bool) -> Layout:
    needed, taken = keys_of(provider_type)

    def its(fields: tuple[Field, ...]) -> list[Field]:
        own = [each for each in fields if each.name in taken]
        return [replace(each, required=each.required or each.name in needed) for each in own]

    connection, advanced = its(_CONNECTION), its(_ADVANCED)
    for at, each in enumerate(connection):
        if each.name == "client_secret" and not is_new:
            connection[at] = replace(each, hint="Left empty, it stays as it is.")
    if "issuer" in taken and "issuer" not in needed:
        advanced.append(Field("issuer", "Issuer", "Only for an installation of your own."))
        connection = [each for each in connection if each.name != "issuer"]
    key = [Field("id", "Id", "It becomes part of the redirect URI, and cannot be changed later.")]
    return (
        *(key if is_new else ()),
        *connection,
        Group("Accounts", its(_ACCOUNTS)),
        Group("Advanced", advanced, folded=True),
    )


@page("/providers", "GET /providers")
def list_providers(screen: Screen) -> Response:
    return screen.show("providers", providers=screen.page_of("GET /providers"), types=_TYPES)


@page("/providers/new", "POST /providers", "/providers")
def choose_type(screen: Screen) -> Response:
    return screen.show("choose", title="Where do people sign in?", choices=_TYPES)


@page(PROVIDER.path, PROVIDER.route, "/providers")
def show(screen: Screen) -> Response:
    return _show(screen, None)


def _show(screen: Screen, findings: object) -> Response:
    provider = screen.read(PROVIDER.route)
    return screen.show("provider", provider=provider, types=_TYPES, findings=findings)


_on_provider = partial(Action, on=PROVIDER)
add_actions(
    *(
        Action(
            f"/providers/new/{name}",
            "POST /providers",
            f"New provider: {title}",
            "Create provider",
            "The provider is created. Register its redirect URI there, and test the connection.",
            _layout(name, is_new=True),
            lead=summary,
            makes=PROVIDER,
            defaults={"type": name} | ({} if name in ("oidc", "oauth2", "lti") else {"id": name}),
        )
        for name, (title, summary) in _TYPES.items()
    ),
    _on_provider(
        "/provider/edit",
        f"PATCH {_ONE}",
        "Edit the provider",
        "Save",
        "The provider is saved.",
        lambda provider: _layout(provider.type, is_new=False),
        edits=True,
    ),
    _on_provider(
        "/provider/test",
        f"POST {_ONE}/checks",
        "Test the connection",
        "Test",
        "",
        lead="This asks the provider for its documents and keys. Nobody is signed in.",
        result=lambda screen, found: _show(screen, found.items),
    ),
    _on_provider(
        "/provider/delete",
        f"DELETE {_ONE}",
        "Delete this provider?",
        "Delete",
        "The provider is deleted.",
        lead="People who have no other way in cannot sign in. The roles that it gave are revoked.",
        danger=True,
    ),
)
