"""The tables within the settings."""

import re
from typing import Annotated, Literal

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    SecretStr,
    model_validator,
)

from authserver.core.fields import (
    DAY,
    HOUR,
    MINUTE,
    Duration,
    Lifetime,
    Spec,
    Text,
    TokenLifetime,
    as_list,
    matching,
)
from authserver.core.uris import SecureUrl, WebOrigin, is_loopback

MIN_SECRET_KEY_LENGTH = 32


def _lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _bare_domain(value: object) -> object:
    return value.lower().removeprefix(".") if isinstance(value, str) else value


def _only_certificates(pem: str) -> str:
    """A bundle's comments may hold any text, which `ssl` would refuse."""
    try:
        certificates = x509.load_pem_x509_certificates(pem.encode())
    except (ValueError, x509.InvalidVersion):
        raise ValueError(
            "must be the text of certificates in PEM. To name a file, use the variable with _FILE"
        ) from None
    return "".join(each.public_bytes(Encoding.PEM).decode() for each in certificates)


def _check_secret(value: SecretStr) -> SecretStr:
    if re.search(r"(^|\s)#", value.get_secret_value()):  # it could become the key that encrypts
        raise ValueError("must hold no comment, and must not begin with #")
    if len(value.get_secret_value()) < MIN_SECRET_KEY_LENGTH:
        raise ValueError(
            f"must be at least {MIN_SECRET_KEY_LENGTH} characters; `openssl rand -hex 32` makes one"
        )
    return value


ANY_CASE = BeforeValidator(_lower_case)
LongSecret = Annotated[SecretStr, AfterValidator(_check_secret)]
Certificates = Annotated[str, AfterValidator(_only_certificates)]
Networks = Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(as_list)]
Domain = Annotated[
    str,
    BeforeValidator(_bare_domain),
    matching(r"[a-z0-9-]+(\.[a-z0-9-]+)*", "a domain, such as example.com"),
]
PerMinute = Annotated[int, Field(ge=0, le=10**9)]


class Lifetimes(Spec):
    code: Annotated[Lifetime, Field(le=10 * MINUTE)] = 5 * MINUTE
    """Of an authorization code."""
    device_code: Annotated[Lifetime, Field(le=30 * MINUTE)] = 10 * MINUTE
    """Of a device's request."""
    access_token: TokenLifetime = 10 * MINUTE
    """A resource can set its own."""
    agent_token: TokenLifetime = 3 * MINUTE
    """Never longer than the resource's."""
    id_token: TokenLifetime = 10 * MINUTE
    """Of an ID token."""
    refresh_idle: Lifetime = 30 * DAY
    """A refresh token ends if it is not used for this long."""
    refresh_absolute: Lifetime = 90 * DAY
    """And this long after its authorization began."""
    refresh_grace: Annotated[Duration, Field(le=5 * MINUTE)] = 10
    """For a retry with a spent refresh token. It may run up to a second over."""
    session: Lifetime = 24 * HOUR
    """The cookie also ends with the browser."""
    remembered_session: Lifetime = 30 * DAY
    """With "Remember me"."""
    recent_sign_in: Annotated[Lifetime, Field(ge=MINUTE)] = 10 * MINUTE
    """How long after a sign-in its credentials can be changed."""
    trusted_device: Annotated[Duration, Field(le=180 * DAY)] = 30 * DAY
    """0 takes "Trust this device" away."""
    reset_link: Annotated[Lifetime, Field(le=DAY)] = HOUR
    """Of the link that resets a password."""
    verification_link: Lifetime = DAY
    """Of the link that confirms an address."""
    unused_client: Annotated[Lifetime, Field(ge=HOUR)] = 7 * DAY
    """For one that registered itself, and that nobody has authorized."""


class KeySchedule(Spec):
    rotate_every: Duration = 90 * DAY
    """0 turns the schedule off."""
    cache_lifetime: Annotated[Lifetime, Field(le=DAY)] = 5 * MINUTE
    """The `max-age` of the key set and the metadata."""

    @model_validator(mode="after")
    def _leaves_time_to_publish(self) -> "KeySchedule":
        if 0 < self.rotate_every < 2 * self.cache_lifetime:
            raise ValueError("rotate_every must be 0 or at least twice cache_lifetime")
        return self


class PasswordRules(Spec):
    min_length: Annotated[int, Field(ge=8, le=64)] = 15
    """NIST SP 800-63B-4 §3.1.1.2 allows fewer than 15 only beside a second factor."""
    memory_kib: Annotated[int, Field(ge=128, le=4 * 1024 * 1024)] = 64 * 1024
    """Argon2id's memory, for new hashes. The defaults are RFC 9106 §4's second choice."""
    iterations: Annotated[int, Field(ge=1, le=100)] = 3
    """Its passes."""
    parallelism: Annotated[int, Field(ge=1, le=16)] = 4
    """Its lanes."""


class Mail(Spec):
    host: Text | None = None
    """The SMTP server."""
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """Default: 587, 465 or 25. By `security`."""
    security: Annotated[Literal["starttls", "tls", "none"], ANY_CASE] = "starttls"
    """The first two verify the certificate. `none` is for loopback only."""
    username: Text | None = None
    """With `password`."""
    password: SecretStr | None = None
    """With `username`."""
    sender: Text | None = None
    """Required with a host, such as `Example <id@example.com>`."""
    ca_certificates: Certificates | None = None
    """Default: the system's. PEM text of the authorities to trust instead."""

    @model_validator(mode="after")
    def _is_complete_and_safe(self) -> "Mail":
        if self.host and not self.sender:
            raise ValueError("sender is required with host")
        if self.host and self.security == "none" and not is_loopback(self.host):
            raise ValueError('security = "none" is for a mail server on this machine only')
        if bool(self.username) != bool(self.password):
            raise ValueError("username and password go together")
        return self


class Cookies(Spec):
    name: Annotated[str, matching(r"[A-Za-z0-9_.-]{1,64}", "letters, digits and _ . -")] | None = (
        None
    )
    """Default: `authserver_session`. The users' session cookie. Your own name gets no prefix."""
    domain: Domain | None = None
    """Sends that cookie to every host under the domain. Admins' cookies never have one."""
    secure: bool | None = None
    """Default: if the issuer is `https`. Whether cookies are for TLS only."""
    same_site: Annotated[Literal["lax", "strict", "none"], ANY_CASE] = "lax"
    """For users' cookies. `none` suits a front end on another site. With `strict`, people who
    arrive from an application must sign in again."""

    def check_with(self, *, secure_by_default: bool, has_path: bool) -> None:
        secure, name = secure_by_default if self.secure is None else self.secure, self.name or ""
        if not secure and (self.same_site == "none" or name.startswith(("__Host-", "__Secure-"))):
            raise ValueError('same_site = "none", and a name with a prefix, need secure = true')
        if name.startswith("__Host-") and (self.domain or has_path):
            raise ValueError("a __Host- name goes with neither a domain nor a path in the issuer")


class Cors(Spec):
    origins: Annotated[tuple[WebOrigin, ...], BeforeValidator(as_list)] = ()
    """First-party front ends, which may call the users' JSON API with the cookie."""


class Links(Spec):
    """A front end's own pages for the links that users are mailed."""

    reset: SecureUrl | None = None
    """Default: the server's page. Your own for a reset. It gets `token` in its query."""
    verification: SecureUrl | None = None
    """Default: the server's page. Your own to confirm an address. It gets `token`."""
    invite: SecureUrl | None = None
    """Default: the server's page. Your own for an invite. It gets `invite`."""


class Passkeys(Spec):
    rp_id: Domain | None = None
    """Default: the issuer's host. Or a domain above it, for front ends on sibling hosts. Changing
    it makes every passkey useless."""


class Limits(Spec):
    """Each is a number a minute, and 0 lifts it."""

    failed_sign_ins: PerMinute = 10
    """A minute, from one address. 0 lifts this limit, and any of the next."""
    sign_ups: PerMinute = 10
    """A minute, from one address."""
    reset_requests: PerMinute = 10
    """A minute, from one address."""
    device_code_guesses: PerMinute = 10
    """A minute, from one address."""
    registrations: PerMinute = 30
    """The same, with changes to them and fetches of metadata documents."""
    registered_client: PerMinute = 300
    """Requests a minute from one address, for one client that registered itself."""
    upstream_sign_ins: PerMinute = 300
    """Trips to a provider a minute, from one address."""
    anonymous: PerMinute = 120
    """API calls a minute, from one address."""
    user: PerMinute = 600
    """API calls a minute, by one user."""
    admin: PerMinute = 3000
    """API calls a minute, by one admin."""
    service: PerMinute = 6000
    """API calls a minute, by one service."""


class OutboundRules(Spec):
    timeout: Annotated[Lifetime, Field(le=30)] = 5
    """For each call to another server, claims hooks aside."""
    allowed_networks: Networks = ()
    """Private networks to which [a stranger's URL](security.md#calling-other-servers) may lead all
    the same."""
    ca_certificates: Certificates | None = None
    """PEM text of authorities to trust beside the system's."""


class MutualTls(Spec):
    header: Annotated[str, matching(r"[A-Za-z0-9-]{1,64}", "the name of a header")] | None = None
    """In which a trusted proxy passes a [client's certificate](strict-clients.md#mutual-tls)."""
    ca_certificates: Certificates | None = None
    """PEM text of the authorities that issue clients' certificates."""
    origin: WebOrigin | None = None
    """Default: the issuer's. Where the proxy asks for them. Discovery lists it under
    `mtls_endpoint_aliases`."""

    @model_validator(mode="after")
    def _has_a_source(self) -> "MutualTls":
        if not self.header and (self.ca_certificates or self.origin):
            raise ValueError("header is required, in which the proxy passes the certificate")
        return self


class Audit(Spec):
    retention: Duration = 365 * DAY
    """How long [audit events](audit.md#retention) are kept: at least a day, or 0 for ever."""

    @model_validator(mode="after")
    def _keeps_a_day(self) -> "Audit":
        # A bare "90" is seconds, and would empty the log for good.
        if 0 < self.retention < DAY:
            raise ValueError('retention must be 0, which keeps every event, or at least "1d"')
        return self


class Serving(Spec):
    read_timeout: Annotated[Lifetime, Field(le=MINUTE)] = 10
    """For a request's head, for its body, and for an idle connection."""
    drain_notice: Annotated[Duration, Field(le=5 * MINUTE)] = 0
    """How long it goes on serving after SIGTERM, while [readiness fails](nodes.md#stopping)."""
    drain_timeout: Annotated[Lifetime, Field(le=5 * MINUTE)] = 20
    """How long requests under way then have. These three are for `authserver serve` only."""


class Scraping(Spec):
    token: LongSecret | None = None
    """The bearer token for [`/metrics`](metrics.md), of at least 32 characters. Without it nobody
    can read them."""


class Logging(Spec):
    level: Annotated[Literal["debug", "info", "warning", "error"], ANY_CASE] = "info"
    """`warning` drops the line for each request."""
    format: Annotated[Literal["json", "text"], ANY_CASE] = "json"
    """Under `--dev` the default is `text`."""
