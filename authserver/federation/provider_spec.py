"""What can be said of an upstream provider."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, model_validator

from authserver.access.role_spec import ObjectName, RoleName
from authserver.accounts.attributes import AttributeName, Attributes
from authserver.core.claim_patterns import ClaimPattern
from authserver.core.fields import Moment, Spec, Text, matching
from authserver.core.uris import SecureUrl, WebOrigin, web_origin
from authserver.tokens.public_keys import InlineKeys

ProviderType = Literal["oidc", "oauth2", "google", "github", "entra", "lti", "atproto"]
ID_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"
ProviderId = Annotated[str, matching(ID_PATTERN, "up to 64 letters, digits and _ -")]
TargetLink = Annotated[
    SecureUrl,
    matching(
        r"[^*]+|\w+://[^*/?]+/[^*]*\*", "a URL, with a * only at the end of its path or query"
    ),
]

_USUAL_NAMES = {"google": "Google", "github": "GitHub", "entra": "Microsoft", "atproto": "ATProto"}
_OWN_PARAMETERS = {
    *("client_id", "redirect_uri", "response_type", "response_mode", "scope"),
    *("state", "nonce", "code_challenge", "code_challenge_method"),
}
_FOR_ALL = {
    *("id", "type", "name", "on_sign_in_page", "create_accounts", "trust_email"),
    *("rules", "attributes"),
}
_FOR_OAUTH = {
    *("client_secret", "keep_secret", "secret_expires_at"),
    *("scope", "authorization_parameters", "keep_tokens"),
}
_FOR_GENERIC = {"token_endpoint_auth_method", "claim_names", "domains", *_FOR_OAUTH}
# By type: the keys that it needs, and the others that it takes.
_KEYS: dict[str, tuple[tuple[str, ...], set[str]]] = {
    "oidc": (("issuer", "client_id"), _FOR_GENERIC),
    "oauth2": (
        ("client_id", "authorization_endpoint", "token_endpoint", "userinfo_endpoint"),
        _FOR_GENERIC,
    ),
    "google": (("client_id",), {"issuer", "domains", *_FOR_OAUTH}),
    "github": (("client_id",), {"issuer", "domains", "organisations", *_FOR_OAUTH}),
    "entra": (("client_id",), {"issuer", "tenant", "domains", "tenants", *_FOR_OAUTH}),
    "lti": (
        ("issuer", "client_id", "authorization_endpoint", "deployment_ids"),
        {
            "jwks",
            "jwks_uri",
            "target_link_uris",
            "platform_origins",
            "domains",
            "instructor_role",
            "learner_role",
        },
    ),
    "atproto": ((), {"plc_directory"}),
}


def keys_of(provider_type: str) -> tuple[tuple[str, ...], set[str]]:
    """The keys that it needs, and all those that it takes."""
    needed, optional = _KEYS[provider_type]
    return needed, {*_FOR_ALL, *needed, *optional}


class ClaimNames(Spec):
    """Where each fact is among the provider's claims. A dot looks inside one."""

    subject: Text = "sub"
    """The claim that never changes for a person."""
    email: Text = "email"
    """The claim with the address."""
    email_verified: Text = "email_verified"
    """The claim that vouches for it."""
    name: Text = "name"
    """The claim with the full name."""
    username: Text = "preferred_username"
    """The claim that suggests a username."""


class Rule(Spec):
    when: ClaimPattern = {}  # noqa: RUF012 - pydantic copies it
    """Default: always. The claims that must match. See [rules](providers.md#rules)."""
    roles: tuple[RoleName, ...] = ()
    """Those that it grants."""
    on: ObjectName | None = None
    """Default: everywhere. The object on which it grants them."""
    attributes: Attributes = {}  # noqa: RUF012
    """Those that it sets."""


class ProviderSettings(Spec):
    id: ProviderId
    """It becomes part of the redirect URI."""
    type: ProviderType
    """It decides [which keys apply](providers.md#keys)."""
    name: Text | None = None
    """Default: by the type, or the id. Shown on pages."""
    on_sign_in_page: bool = True
    """Whether that page offers it."""
    create_accounts: bool = False
    """At a person's first sign-in."""
    domains: tuple[Text, ...] = ()
    """With any of these three, it creates accounts only for people in one of them. Others can still
    link it to an account."""
    tenants: tuple[Text, ...] = ()
    """Entra ID's, by their ids."""
    organisations: tuple[Text, ...] = ()
    """GitHub's."""
    trust_email: bool = False
    """Its word is proof of an address. It can then sign in as any user with a verified one."""
    rules: Annotated[tuple[Rule, ...], Field(max_length=200)] = ()
    """Roles and attributes from its claims."""
    attributes: dict[AttributeName, Text] = {}  # noqa: RUF012
    """Each with the claim that it is copied from."""
    keep_tokens: bool = False
    """For [calling the provider](providers.md#calling-the-provider)."""
    secret_expires_at: Moment | None = None
    """When the provider will end the secret. The console warns 30 days before."""

    issuer: SecureUrl | None = None
    """From the provider."""
    client_id: Text | None = None
    """From the provider."""
    token_endpoint_auth_method: (
        Literal["client_secret_basic", "client_secret_post", "none"] | None
    ) = None
    """Default: Basic, if it is offered. How the secret is sent."""
    scope: Annotated[str, matching(r"[ -~]{1,2000}", "scopes, with spaces between")] | None = None
    """Default: what the type needs. With spaces between."""
    authorization_parameters: dict[Text, Text] = {}  # noqa: RUF012
    """Further ones to send, such as `hd`."""
    authorization_endpoint: SecureUrl | None = None
    """For `oauth2` and `lti`."""
    token_endpoint: SecureUrl | None = None
    """For `oauth2`."""
    userinfo_endpoint: SecureUrl | None = None
    """For `oauth2`."""
    claim_names: ClaimNames = ClaimNames()
    """Where each fact is among its claims. A dot looks inside one."""
    tenant: Annotated[
        str, matching(r"[A-Za-z0-9][A-Za-z0-9.-]{0,99}", "a tenant's id or domain")
    ] = "common"
    """For `entra`."""

    jwks: InlineKeys | None = None
    """For `lti`: the platform's keys."""
    jwks_uri: SecureUrl | None = None
    """Or where they are published. An unknown key makes the server fetch them again."""
    deployment_ids: tuple[Text, ...] = ()
    """For `lti`. A launch from any other is refused."""
    target_link_uris: tuple[TargetLink, ...] = ()
    """For `lti`: where people may land. A final `*` matches any rest. The `url` of every activity
    counts too."""
    platform_origins: tuple[WebOrigin, ...] = ()
    """Default: those of `issuer` and `authorization_endpoint`. For `lti`: who may frame the sign-in
    pages. The sign-in page's link leads to the first."""
    instructor_role: RoleName = "instructor"
    """For `lti`. It must exist, with `system` among its `grant_paths`."""
    learner_role: RoleName = "learner"
    """The same."""

    plc_directory: SecureUrl = "https://plc.directory"
    """For `atproto`."""

    @property
    def shown_as(self) -> str:
        return self.name or _USUAL_NAMES.get(self.type, self.id)

    @property
    def needs_secret(self) -> bool:
        return "client_secret" in _KEYS[self.type][1] and self.token_endpoint_auth_method != "none"

    @property
    def admits_any_tenant(self) -> bool:
        return self.type == "entra" and self.tenant.lower() in ("common", "organizations")

    @property
    def frame_ancestors(self) -> list[str]:
        own = (web_origin(str(url)) for url in (self.issuer, self.authorization_endpoint))
        return list(self.platform_origins or dict.fromkeys(own))

    @property
    def role_names(self) -> set[str]:
        of_launches = (self.instructor_role, self.learner_role) if self.type == "lti" else ()
        return set(of_launches).union(*(rule.roles for rule in self.rules))


class ProviderSpec(ProviderSettings):
    client_secret: Annotated[SecretStr, Field(min_length=1, max_length=4096)] | None = None
    """It is stored encrypted. An export has `keep_secret` in its place."""
    keep_secret: bool = False
    """Leaves the stored secret as it is."""

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        for fault in self._faults():
            raise ValueError(fault)
        return self

    def _faults(self) -> Iterator[str]:
        needed, taken = keys_of(self.type)
        for key in needed:
            if not getattr(self, key):
                yield f"the type {self.type} needs {key}"
        for key in sorted(self.model_dump(exclude_defaults=True).keys() - taken):
            yield f"{key} does not go with the type {self.type}"
        if self.needs_secret and bool(self.client_secret) == self.keep_secret:
            yield "it needs either a client_secret or keep_secret"
        if not self.needs_secret and (self.client_secret or self.keep_secret):
            yield 'token_endpoint_auth_method = "none" goes with no secret'
        if self.type == "lti" and bool(self.jwks) == bool(self.jwks_uri):
            yield "the type lti needs either jwks_uri or jwks"
        if self.type == "oidc" and self.claim_names.subject != "sub":
            yield "claim_names.subject: under OpenID Connect, only sub is sure to be stable"
        if (self.domains or self.tenants or self.organisations) and not self.create_accounts:
            yield "domains, tenants and organisations limit create_accounts, which is off"
        if self.admits_any_tenant and any(r.when and "tid" not in r.when for r in self.rules):
            yield "rules: any tenant can issue the claims in a when, so name its tid there too"
        for key in sorted(_OWN_PARAMETERS.intersection(self.authorization_parameters)):
            yield f"authorization_parameters: {key} is set by the server"
