"""What an operator can set. Nothing has to be set for a first run."""

import os
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, NamedTuple
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    PrivateAttr,
    SecretStr,
    ValidationInfo,
    field_validator,
)

from authserver.core.brand import Brand
from authserver.core.fields import Spec, as_list, printable
from authserver.core.languages import Languages
from authserver.core.setting_sections import (
    ANY_CASE,
    Audit,
    Cookies,
    Cors,
    KeySchedule,
    Lifetimes,
    Limits,
    Links,
    Logging,
    LongSecret,
    Mail,
    MutualTls,
    Networks,
    OutboundRules,
    Passkeys,
    PasswordRules,
    Scraping,
    Serving,
)
from authserver.core.uris import SecureUrl, web_origin

DEFAULT_PORT = 8000

SettingPath = tuple[str, ...]


def _as_folder(value: object) -> object:
    if not isinstance(value, str):
        return value
    if not value.strip():
        raise ValueError("must name a folder")
    return os.path.expanduser(printable(value))  # noqa: PTH111 - Path's raises for an unknown user


def _check_issuer(value: str) -> str:
    # RFC 8414 §2 forbids a query. The path goes into cookies and routes, so it stays plain.
    if "?" in value or not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", urlsplit(value).path):
        raise ValueError("must have no query, and only letters, digits and . _ ~ - in its path")
    return value


class Mount(NamedTuple):
    """A `_FILE` variable, and what its file held."""

    variable: str
    file: str
    content: SecretStr


class Settings(Spec):
    # A plain string: URL types add a slash, and clients compare the issuer byte for byte.
    issuer: Annotated[SecureUrl, AfterValidator(_check_issuer)] = f"http://localhost:{DEFAULT_PORT}"
    """Default: `http://localhost:<port>`. The public URL, which may have a path. It must be `https`
    unless it is loopback. Every URL that the server writes comes from it."""
    data_dir: Annotated[Path, BeforeValidator(_as_folder)] = Path("data")
    """Holds the SQLite database and `secret.key`. Under `--dev`, `data-dev`."""
    database_url: SecretStr | None = None
    """Default: SQLite in `data_dir`. `postgresql://USER:PASSWORD@HOST/NAME`, with any libpq
    options, such as those for [TLS](nodes.md#tls), or `sqlite:///PATH`."""
    redis_url: SecretStr | None = None
    """`redis://`, `rediss://` or `unix://`. It then carries rate limits and wake-ups."""
    secret_keys: Annotated[tuple[LongSecret, ...], BeforeValidator(as_list)] = ()
    """Default: generated in `data_dir`. At least 32 characters each. The first encrypts, and all
    decrypt."""
    trusted_proxies: Networks = ()
    """Addresses or networks whose `X-Forwarded-For` and `X-Request-ID` count."""
    client_registration: Annotated[Literal["closed", "token", "open"], ANY_CASE] = "closed"
    """Whether [clients may register themselves](registration.md)."""
    brand: Brand = Brand()
    default_language: str = "en"
    """Or `es`, or [one that you add](pages.md#languages). For those who ask for no language that
    the server has."""
    lifetimes: Lifetimes = Lifetimes()
    keys: KeySchedule = KeySchedule()
    passwords: PasswordRules = PasswordRules()
    passkeys: Passkeys = Passkeys()
    mail: Mail = Mail()
    cookies: Cookies = Cookies()
    cors: Cors = Cors()
    links: Links = Links()
    limits: Limits = Limits()
    outbound: OutboundRules = OutboundRules()
    mtls: MutualTls = MutualTls()
    audit: Audit = Audit()
    log: Logging = Logging()
    serving: Serving = Serving()
    metrics: Scraping = Scraping()

    _mounts: dict[SettingPath, Mount] = PrivateAttr(default_factory=dict)

    @field_validator("passkeys", "cookies")
    @classmethod
    def _fits_the_issuer(
        cls, section: Passkeys | Cookies, info: ValidationInfo
    ) -> Passkeys | Cookies:
        """A browser would refuse these in silence."""
        if "issuer" not in info.data:
            return section
        issuer = urlsplit(info.data["issuer"])
        key = "rp_id" if isinstance(section, Passkeys) else "domain"
        if (domain := getattr(section, key)) and not f".{issuer.hostname}".endswith(f".{domain}"):
            raise ValueError(f"{key} must be the issuer's host, or a domain above it")
        if isinstance(section, Cookies):
            section.check_with(
                secure_by_default=issuer.scheme == "https", has_path=bool(issuer.path.strip("/"))
            )
        return section

    @field_validator("default_language")
    @classmethod
    def _has_a_catalogue(cls, tag: str, info: ValidationInfo) -> str:
        if "brand" not in info.data:
            return tag
        languages = Languages(info.data["brand"].templates)
        if best := languages.best([tag]):
            return best
        raise ValueError(f"must be one of {', '.join(languages.tags)}")

    @field_validator("mtls")
    @classmethod
    def _comes_from_a_proxy(cls, section: MutualTls, info: ValidationInfo) -> MutualTls:
        if section.header and not info.data.get("trusted_proxies", True):
            raise ValueError("header needs trusted_proxies, from which alone it counts")
        return section

    @property
    def mounts(self) -> dict[SettingPath, Mount]:
        return self._mounts

    def adopt(self, name: str, changed: "Settings") -> None:
        """The one way in which settings change: a mounted secret has a new value."""
        vars(self)[name] = getattr(changed, name)

    def url(self, path: str) -> str:
        """The public URL of a route. It never depends on a request's headers."""
        return self.issuer.removesuffix("/") + path

    @cached_property
    def origins(self) -> list[str]:
        """Those at which clients reach this server."""
        return [web_origin(self.issuer), *filter(None, [self.mtls.origin])]

    @property
    def host(self) -> str:
        return str(urlsplit(self.issuer).hostname)

    @property
    def name(self) -> str:
        """What the server is called to people: on pages, in mail and in authenticators."""
        return self.brand.name or self.host

    @cached_property
    def base_path(self) -> str:
        return urlsplit(self.issuer).path.removesuffix("/")

    @cached_property
    def uses_tls(self) -> bool:
        return urlsplit(self.issuer).scheme == "https"
