"""What can be said of the applications, services and agents that ask for tokens."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from authserver.access.custom_claims import ClaimName
from authserver.access.resources import ALGS, DEFAULT_SIGNING_ALG, ScopeName, SigningAlg
from authserver.access.role_spec import ObjectKind, RoleName
from authserver.accounts.assurance import Trust
from authserver.accounts.attributes import AttributeName
from authserver.accounts.models import AccountKind
from authserver.core.fields import Spec, Text, TokenLifetime, matching
from authserver.core.uris import SecureUrl, WebOrigin
from authserver.federation.provider_spec import ProviderId
from authserver.oauth.certificate_names import DistinguishedName, IpAddress
from authserver.oauth.redirect_uris import RedirectUri, is_web, public_hosts
from authserver.oauth.workloads import Workload
from authserver.tokens.public_keys import InlineKeys

GrantType = Literal[
    "authorization_code",
    "refresh_token",
    "client_credentials",
    "password",
    "urn:ietf:params:oauth:grant-type:device_code",
    "urn:ietf:params:oauth:grant-type:token-exchange",
    "urn:ietf:params:oauth:grant-type:jwt-bearer",
]
DEVICE_CODE, TOKEN_EXCHANGE, JWT_BEARER = get_args(GrantType)[-3:]
AuthMethod = Literal[
    "client_secret_basic",
    "client_secret_post",
    "private_key_jwt",
    "tls_client_auth",
    "self_signed_tls_client_auth",
    "none",
]
SECRET_METHODS = (None, "client_secret_basic", "client_secret_post")
ClientSecret = Annotated[SecretStr, Field(min_length=1, max_length=1024)]

CERTIFICATE_NAMES = tuple(
    f"tls_client_auth_{name}"
    for name in ("subject_dn", "san_dns", "san_uri", "san_ip", "san_email")
)
# Whoever changes one of these can then act as the client.
CREDENTIAL_FIELDS = (
    "token_endpoint_auth_method",
    "jwks",
    "jwks_uri",
    "workloads",
    *CERTIFICATE_NAMES,
)
_AGENT_GRANT_TYPES = ("authorization_code", "refresh_token")
_FAPI_ALGS = tuple(alg for alg in ALGS if alg != "RS256")


def _split_words(value: object) -> object:
    return value.split() if isinstance(value, str) else value


class Delegation(Spec):
    """What a service may manage without being an admin."""

    roles: tuple[RoleName, ...] = ()
    """Those that it may grant to users, and revoke."""
    object_kinds: tuple[ObjectKind, ...] = ()
    """Those on which it may, and whose objects it may retire."""
    attributes: tuple[AttributeName, ...] = ()
    """Those of users that it may write."""

    def __bool__(self) -> bool:
        return bool(self.object_kinds or self.attributes)

    @model_validator(mode="after")
    def _roles_are_for_objects(self) -> Self:
        if self.roles and not self.object_kinds:
            raise ValueError("its roles need object_kinds, on which it may grant them")
        return self


class ClientSettings(Spec):
    """Fields take their names from RFC 7591 where it has one."""

    client_name: Text | None = None
    """Default: the id. The name on pages."""
    client_uri: SecureUrl | None = None
    """The way back from pages."""
    application_type: Literal["web", "native"] | None = None
    """Checked and stored. No endpoint reads it."""
    token_endpoint_auth_method: AuthMethod | None = None
    """Default: a secret, sent either way. `none` makes a public client. See also [keys and
    certificates](strict-clients.md)."""
    grant_types: tuple[GrantType, ...] = ("authorization_code",)
    """See [devices](applications.md#devices), and [exchange and workloads](exchange.md). `password`
    works only under `--dev`."""
    redirect_uris: tuple[RedirectUri, ...] = ()
    """`https`, `http` on loopback, or an application's own scheme."""
    post_logout_redirect_uris: tuple[RedirectUri, ...] = ()
    """Where people may be sent after a [logout](logout.md)."""
    backchannel_logout_uri: SecureUrl | None = None
    """It is told of each logout."""
    allowed_origins: tuple[WebOrigin, ...] = ()
    """Further origins for CORS."""
    scope: Annotated[tuple[ScopeName, ...] | None, BeforeValidator(_split_words)] = None
    """Default: all of OpenID Connect and of its resources. What it may ask for."""
    account_kind: AccountKind = AccountKind.USER
    """Whom it signs in."""
    first_party: bool = False
    """No consent page, and no ceiling unless it names scopes."""
    provider: ProviderId | None = None
    """Sends people straight to that [provider](providers.md)."""
    require_pkce: bool = True
    """Only a web client with a secret may turn it off."""
    id_token_signed_response_alg: SigningAlg = DEFAULT_SIGNING_ALG
    """For its ID tokens."""
    keep_nonce_on_refresh: bool = False
    """For libraries that demand the first `nonce` in later ID tokens."""
    agent: bool = False
    """See [agents](agents.md#in-a-page). Its `grant_types` then default to code and refresh."""
    renew_after: TokenLifetime = 60
    """For an agent's claim of that name."""
    min_trust: Trust = 0
    """The lowest [trust score](sign-in.md#trust) that gets in, and refreshes."""
    required_roles: tuple[RoleName, ...] = ()
    """Only people who hold one of these, everywhere, get in. Others get a page that says so."""
    roles_claim: Literal["roles"] | ClaimName | None = None
    """Default: the scope's name. The claim for [roles in ID
    tokens](tokens.md#id-tokens-and-userinfo)."""
    roles_claim_filter: tuple[Text, ...] = ("*",)
    """Patterns for the roles in that claim."""
    manages: Delegation = Delegation()
    """A service's [narrow rights](access.md#services-that-manage-their-own-objects)."""
    workloads: tuple[Workload, ...] = ()
    """[Identities from elsewhere](exchange.md#workloads) that may act as this service."""

    jwks: InlineKeys | None = None
    """Its [public keys](strict-clients.md#keys)."""
    jwks_uri: SecureUrl | None = None
    """Or where they are published."""
    tls_client_auth_subject_dn: DistinguishedName | None = None
    """The subject of its [certificate](strict-clients.md#mutual-tls)."""
    tls_client_auth_san_dns: Text | None = None
    """Or a DNS name in it."""
    tls_client_auth_san_uri: Text | None = None
    """Or a URI."""
    tls_client_auth_san_ip: IpAddress | None = None
    """Or an IP address."""
    tls_client_auth_san_email: Text | None = None
    """Or an e-mail address."""
    tls_client_certificate_bound_access_tokens: bool = False
    """Its tokens are bound to its certificate."""
    dpop_bound_access_tokens: bool = False
    """It must send DPoP proofs."""
    require_pushed_authorization_requests: bool = False
    """It must push its requests."""
    require_signed_request_object: bool = False
    """It must sign them."""
    require_issuer_audience: bool = False
    """Its assertions must name the issuer, and no endpoint."""
    subject_type: Literal["public", "pairwise"] = "public"
    """See [pairwise subjects](strict-clients.md#pairwise-subjects)."""
    sector_identifier_uri: SecureUrl | None = None
    """For pairwise subjects with several redirect hosts."""
    profile: Literal["fapi2"] | None = None
    """For [FAPI 2.0](strict-clients.md#fapi-20)."""

    @property
    def is_public(self) -> bool:
        return self.token_endpoint_auth_method == "none"

    @property
    def uses_secret(self) -> bool:
        return self.token_endpoint_auth_method in SECRET_METHODS

    @property
    def is_service(self) -> bool:
        return "client_credentials" in self.grant_types or JWT_BEARER in self.grant_types

    @property
    def signs_in(self) -> bool:
        """Whether it can get tokens for people."""
        return not {"client_credentials", JWT_BEARER}.issuperset(self.grant_types)

    @property
    def is_fapi(self) -> bool:
        return self.profile == "fapi2"

    @property
    def algs(self) -> tuple[str, ...]:
        """Those that it may sign with."""
        return _FAPI_ALGS if self.is_fapi else ALGS

    def alg_for(self, wanted: str) -> str:
        """For what is signed for it."""
        return wanted if wanted in self.algs else "PS256"

    @property
    def id_token_alg(self) -> str:
        return self.alg_for(self.id_token_signed_response_alg)


def implied_auth_method(given: Mapping[str, Any]) -> object:
    """Of a declaration that may name none."""
    if (named := given.get("token_endpoint_auth_method")) or given.get("client_secret"):
        return named
    if given.get("profile") == "fapi2":
        return "private_key_jwt"
    is_secretless = given.get("workloads") and not given.get("keep_secret")
    return "none" if given.get("agent") is True or is_secretless else None


class ClientSpec(ClientSettings):
    client_id: Annotated[str, matching(r"[\x21-\x7e]{1,255}", "printable ASCII without spaces")]
    """Printable ASCII without spaces."""
    client_secret: ClientSecret | None = None
    """Required, unless the client is public or authenticates in another way. Use a random one, such
    as `openssl rand -hex 32`: it is stored as a plain SHA-256."""
    previous_client_secret: ClientSecret | None = None
    """Also accepted. To change a secret, move the old one here, update the application, and then
    remove it."""
    keep_secret: bool = False
    """Instead of `client_secret`: leaves the secrets to `clients rotate-secret`."""
    resources: tuple[Text, ...] = ()
    """Audiences, or `self-service` or `management`."""
    roles: tuple[RoleName, ...] = ()
    """What it holds as a service."""
    admin_roles: tuple[RoleName, ...] = ()
    """What it holds as a service, over this server."""

    @model_validator(mode="before")
    @classmethod
    def _implied_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        implied: dict[str, Any] = {"token_endpoint_auth_method": implied_auth_method(given)}
        if given.get("agent") is True:
            implied = {"token_endpoint_auth_method": "none", "grant_types": _AGENT_GRANT_TYPES}
        elif given.get("workloads"):
            implied["grant_types"] = [JWT_BEARER]
        return implied | given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for fault in chain(
            self._agent_faults() if self.agent else (),
            self._fapi_faults() if self.is_fapi else (),
            self._credential_faults(),
            self._grant_faults(),
            self._pairwise_faults() if self.subject_type == "pairwise" else (),
        ):
            raise ValueError(fault)
        return self

    def _credential_faults(self) -> Iterator[str]:
        method, has_keys = self.token_endpoint_auth_method, self.jwks or self.jwks_uri
        names_a_secret = self.client_secret or self.previous_client_secret
        if self.keep_secret and names_a_secret:
            yield "keep_secret and client_secret exclude each other"
        if self.is_public and (names_a_secret or self.keep_secret):
            yield 'a public client (token_endpoint_auth_method = "none") has no secret'
        if not self.uses_secret and (names_a_secret or self.keep_secret):
            yield f"a client that authenticates by {method} has no secret"
        if self.uses_secret and not (self.client_secret or self.keep_secret):
            yield 'it needs a client_secret, or token_endpoint_auth_method = "none" to be public'
        if self.jwks and self.jwks_uri:
            yield "jwks and jwks_uri exclude each other"
        if method in ("private_key_jwt", "self_signed_tls_client_auth") and not has_keys:
            yield f"{method} needs jwks or jwks_uri"
        if self.require_signed_request_object and not has_keys:
            yield "require_signed_request_object needs jwks or jwks_uri"
        named = sum(getattr(self, name) is not None for name in CERTIFICATE_NAMES)
        if named != (method == "tls_client_auth"):
            yield f"tls_client_auth goes with exactly one of: {', '.join(CERTIFICATE_NAMES)}"

    def _grant_faults(self) -> Iterator[str]:
        if self.is_public and "client_credentials" in self.grant_types:
            yield "the client_credentials grant needs a client_secret, a key or a certificate"
        if not self.require_pkce and (self.is_public or not all(map(is_web, self.redirect_uris))):
            yield "require_pkce can be turned off only for a web client with a secret"
        if "authorization_code" in self.grant_types and not (self.redirect_uris or self.agent):
            yield "the authorization_code grant needs redirect_uris"
        if (self.roles or self.admin_roles or self.manages) and not self.is_service:
            yield "only a client with the client_credentials grant can hold roles or manage"
        if bool(self.workloads) != (JWT_BEARER in self.grant_types):
            yield f"workloads and the grant {JWT_BEARER} go together"

    def _fapi_faults(self) -> Iterator[str]:
        if self.uses_secret or self.is_public:
            yield "the profile fapi2 needs private_key_jwt or a certificate to authenticate by"
        if not self.require_pkce or {"password", DEVICE_CODE}.intersection(self.grant_types):
            yield "under the profile fapi2, people sign in only by a pushed request with PKCE"
        schemes = {uri.partition(":")[0] for uri in self.redirect_uris}
        if self.application_type == "web" and schemes - {"https"}:
            yield "under the profile fapi2, a web client's redirect_uris are all https"

    def _pairwise_faults(self) -> Iterator[str]:
        if self.account_kind is not AccountKind.USER or TOKEN_EXCHANGE in self.grant_types:
            yield "pairwise subjects are for users, and do not go with token exchange"
        if len(public_hosts(self.redirect_uris) - {None}) > 1 and not self.sector_identifier_uri:
            yield "pairwise subjects with several redirect hosts need a sector_identifier_uri"

    def _agent_faults(self) -> Iterator[str]:
        if not self.is_public or self.client_secret:
            yield "an agent is a public client, and has no secret"
        if self.redirect_uris:
            yield "an agent has no redirect_uris: it returns to the activities of its resources"
        if not self.resources:
            yield "an agent needs resources, whose activities it acts on"
        if self.account_kind is not AccountKind.USER:
            yield "an agent acts for users only"
        if not set(self.grant_types) <= set(_AGENT_GRANT_TYPES):
            yield "an agent can use only the authorization_code and refresh_token grants"
