"""Gathers settings from a TOML file and the environment, and says where a bad one came from."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import SecretStr, ValidationError

from authserver.core.errors import InputError, did_you_mean
from authserver.core.field_faults import Location, dotted, explain
from authserver.core.fields import Spec, variable_text
from authserver.core.files import read_text, read_toml
from authserver.core.settings import Mount, SettingPath, Settings

PREFIX = "AUTHSERVER_"
CONFIG_VARIABLE = "AUTHSERVER_CONFIG"

# Kubernetes gives every pod such variables for each Service whose name begins "authserver".
_SERVICE_LINK = re.compile(r"\w*_(SERVICE_(HOST|PORT\w*)=|PORT=(tcp|udp):|PORT_\d+_(TCP|UDP))")


def setting_paths() -> list[SettingPath]:
    paths: list[SettingPath] = []
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, Spec):
            paths.extend((name, inner) for inner in type(field.default).model_fields)
        else:
            paths.append((name,))
    return paths


def load_settings(
    config: Path | None, environ: Mapping[str, str], defaults: Mapping[SettingPath, object] = {}
) -> Settings:
    """Variables override the file, which overrides `defaults`."""
    if config is None and (named := _text_of(CONFIG_VARIABLE, environ.get(CONFIG_VARIABLE, ""))):
        config = Path(named)
    values = read_toml(config) if config else {}
    for path, default in defaults.items():
        _section(values, path).setdefault(path[-1], default)
    variables = _read_variables(environ)
    mounts = {
        path: read_mounted(name, value)
        for path, (name, value) in variables.items()
        if name.endswith("_FILE")
    }
    settings = _validate(values, variables | _as_variables(mounts), config)
    settings.mounts.update(mounts)
    return settings


def with_values(settings: Settings, mounts: Mapping[SettingPath, Mount]) -> Settings:
    """A copy, under the same checks as at the start."""
    values = {name: getattr(settings, name) for name in Settings.model_fields}
    values |= {path[0]: dict(values[path[0]]) for path in mounts if len(path) > 1}
    return _validate(values, _as_variables(mounts), None)


def _as_variables(mounts: Mapping[SettingPath, Mount]) -> dict[SettingPath, tuple[str, str]]:
    return {path: (each.variable, each.content.get_secret_value()) for path, each in mounts.items()}


def _validate(
    values: dict[str, Any], variables: Mapping[SettingPath, tuple[str, str]], config: Path | None
) -> Settings:
    for path, (_, value) in variables.items():
        _section(values, path)[path[-1]] = value

    def source(location: Location) -> str:
        for path, (name, _) in variables.items():
            if tuple(location[: len(path)]) == path:
                return name
        return f"{config or 'settings'}: {dotted(location)}"

    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        faults = (f"{source(location)}: {cause}" for location, cause in explain(error, Settings))
        raise InputError("\n".join(faults)) from None


def _section(values: dict[str, Any], path: SettingPath) -> dict[str, Any]:
    section = values.setdefault(path[0], {}) if len(path) > 1 else values
    # A section that is no table is left in place for validation to name.
    return section if isinstance(section, dict) else {}


def _read_variables(environ: Mapping[str, str]) -> dict[SettingPath, tuple[str, str]]:
    """Each setting that a variable gives, with that variable's name and value."""
    known = {PREFIX + "__".join(path).upper(): path for path in setting_paths()}
    found: dict[SettingPath, tuple[str, str]] = {}
    for name, value in environ.items():
        if not name.startswith(PREFIX) or name == CONFIG_VARIABLE:
            continue
        if _SERVICE_LINK.match(f"{name}={value}"):
            continue
        path = known.get(name.removesuffix("_FILE"))
        if path is None:
            raise InputError(f"{name}: is not a known setting{did_you_mean(name, known)}")
        if not (text := _text_of(name, value)):
            continue
        if path in found:
            raise InputError(f"{name} and {found[path][0]} are both set. Keep one.")
        found[path] = (name, text)
    return found


def _text_of(name: str, value: str) -> str:
    try:
        return variable_text(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def read_mounted(variable: str, path: str) -> Mount:
    try:
        content = read_text(Path(path)).strip()
    except InputError as error:
        raise InputError(f"{variable}: {error}") from None
    if not content:
        raise InputError(f"{variable}: {path}: is empty")
    return Mount(variable, path, SecretStr(content))
