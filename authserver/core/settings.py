"""What an operator can set. Nothing has to be set for a first run."""

import json
import os
import re
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    SecretStr,
    model_validator,
)
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from authserver.core.fields import (
    DAY,
    HOUR,
    MINUTE,
    Duration,
    Lifetime,
    SecureUrl,
    Spec,
    TokenLifetime,
)

DEFAULT_PORT = 8000
MIN_SECRET_KEY_LENGTH = 32


def _as_list(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("["):
        try:
            return json.loads(value)
        except ValueError:
            raise ValueError("must be a JSON list or comma-separated values") from None
    return [item.strip() for item in re.split(r"[,\n]", value) if item.strip()]


def _as_folder(value: object) -> object:
    if not isinstance(value, str):
        return value
    if not value.strip() or "\0" in value:
        raise ValueError("must name a folder")
    return os.path.expanduser(value)  # noqa: PTH111 - Path's raises for an unknown user


def _check_issuer(value: str) -> str:
    # RFC 8414 §2 forbids a query. The path goes into cookies and routes, so it stays plain.
    if "?" in value or not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", urlsplit(value).path):
        raise ValueError("must have no query, and only letters, digits and . _ ~ - in its path")
    return value


def _check_secret_key(value: SecretStr) -> SecretStr:
    if len(value.get_secret_value()) < MIN_SECRET_KEY_LENGTH:
        raise ValueError(
            f"must be at least {MIN_SECRET_KEY_LENGTH} characters; `openssl rand -hex 32` makes one"
        )
    return value


class Lifetimes(Spec):
    code: Annotated[Lifetime, Field(le=10 * MINUTE)] = 5 * MINUTE
    access_token: TokenLifetime = 10 * MINUTE
    agent_token: TokenLifetime = 3 * MINUTE
    id_token: TokenLifetime = 10 * MINUTE
    refresh_idle: Lifetime = 30 * DAY
    refresh_absolute: Lifetime = 90 * DAY
    refresh_grace: Annotated[Duration, Field(le=5 * MINUTE)] = 10
    session: Lifetime = 24 * HOUR
    remembered_session: Lifetime = 30 * DAY


class KeySchedule(Spec):
    rotate_every: Duration = 90 * DAY
    cache_lifetime: Annotated[Lifetime, Field(le=DAY)] = 5 * MINUTE

    @model_validator(mode="after")
    def _leaves_time_to_publish(self) -> "KeySchedule":
        if 0 < self.rotate_every < 2 * self.cache_lifetime:
            raise ValueError("rotate_every must be 0 or at least twice cache_lifetime")
        return self


class PasswordCost(Spec):
    """Argon2id parameters. The defaults are the second recommendation of RFC 9106 §4."""

    memory_kib: Annotated[int, Field(ge=128, le=4 * 1024 * 1024)] = 64 * 1024
    iterations: Annotated[int, Field(ge=1, le=100)] = 3
    parallelism: Annotated[int, Field(ge=1, le=16)] = 4


class Audit(Spec):
    retention: Duration = 365 * DAY

    @model_validator(mode="after")
    def _keeps_a_day(self) -> "Audit":
        # A bare "90" is seconds, and would empty the log for good.
        if 0 < self.retention < DAY:
            raise ValueError('retention must be 0, which keeps every event, or at least "1d"')
        return self


class Logging(Spec):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["json", "text"] = "json"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    # A plain string: URL types add a slash, and clients compare the issuer byte for byte.
    issuer: Annotated[SecureUrl, AfterValidator(_check_issuer)] = f"http://localhost:{DEFAULT_PORT}"
    data_dir: Annotated[Path, BeforeValidator(_as_folder)] = Path("data")
    database_url: SecretStr | None = None
    redis_url: SecretStr | None = None
    secret_keys: Annotated[
        tuple[Annotated[SecretStr, AfterValidator(_check_secret_key)], ...],
        BeforeValidator(_as_list),
    ] = ()
    trusted_proxies: Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(_as_list)] = ()
    client_registration: Literal["closed"] = "closed"
    lifetimes: Lifetimes = Lifetimes()
    keys: KeySchedule = KeySchedule()
    passwords: PasswordCost = PasswordCost()
    audit: Audit = Audit()
    log: Logging = Logging()

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # The stock sources pass over misspelt names in silence. `load_settings` does not.
        return (init_settings,)

    def url(self, path: str) -> str:
        """The public URL of a route. It never depends on a request's headers."""
        return self.issuer.removesuffix("/") + path

    @property
    def base_path(self) -> str:
        return urlsplit(self.issuer).path.removesuffix("/")

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.issuer).scheme == "https"
