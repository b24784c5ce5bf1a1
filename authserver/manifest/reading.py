"""Reads a manifest, and names the file, the entry and the cause of every fault in it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from authserver.access.resources import ResourceSpec, audience_key
from authserver.access.role_spec import RoleName, RoleSpec
from authserver.access.runtime_settings import RuntimeSettings
from authserver.accounts.attributes import Attributes
from authserver.accounts.directory import AccountSpec
from authserver.accounts.names import name_key
from authserver.core.changes import Change
from authserver.core.errors import InputError
from authserver.core.field_faults import Location, dotted, explain
from authserver.core.fields import Spec, variable_text
from authserver.core.files import read_toml
from authserver.federation.provider_spec import ProviderSpec
from authserver.oauth.activities import ActivitySpec
from authserver.oauth.client_spec import ClientSpec

# Each section, with the key that names its entries.
NAMED_BY = {
    "resources": "audience",
    "roles": "name",
    "admin_roles": "name",
    "providers": "id",
    "clients": "client_id",
    "activities": "id",
    "users": "username",
    "admins": "username",
}
_SAME_NAME = {"audience": audience_key, "username": name_key}
_NAME_IN_BRACES = r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}"
_VARIABLE = re.compile(rf"(\$?){_NAME_IN_BRACES}")
_DEEPEST_VALUE = 8

Step = tuple[str, str, Callable[[], Change]]  # an entry's section and name, and what to do for it


class UserEntry(AccountSpec):
    attributes: Attributes = {}  # noqa: RUF012 - pydantic copies it
    """Those that are not named stay as they are."""
    roles: tuple[RoleName, ...] = ()
    """Taking a role out of the list revokes it, if a manifest granted it."""


class AdminEntry(AccountSpec):
    admin_roles: tuple[RoleName, ...] = ()
    """As a user's `roles`."""


class Manifest(Spec):
    settings: RuntimeSettings = RuntimeSettings()
    resources: tuple[ResourceSpec, ...] = ()
    roles: tuple[RoleSpec, ...] = ()
    admin_roles: tuple[RoleSpec, ...] = ()
    providers: tuple[ProviderSpec, ...] = ()
    clients: tuple[ClientSpec, ...] = ()
    activities: tuple[ActivitySpec, ...] = ()
    users: tuple[UserEntry, ...] = ()
    admins: tuple[AdminEntry, ...] = ()


def entry_label(section: str, name: str) -> str:
    return f'[[{section}]] "{name}"' if section in NAMED_BY else f"[{section}]"


def comparable_name(section: str, entry: object) -> str:
    key = NAMED_BY[section]
    return _SAME_NAME.get(key, str)(getattr(entry, key))


def escape_variables(text: str) -> str:
    return re.sub(_NAME_IN_BRACES, lambda found: "$" + found[0], text)


def read_manifest(path: Path, environ: Mapping[str, str]) -> Manifest:
    written = read_toml(path)
    faults: list[tuple[Location, str]] = []
    document = _expand_variables(written, environ, (), faults)
    if not faults:
        try:
            manifest = Manifest.model_validate(document)
        except ValidationError as error:
            faults.extend(explain(error, Manifest))
        else:
            faults.extend(_repeated_entries(manifest))
    if faults:
        lines = (f"{path}: {_place(written, location)}: {cause}" for location, cause in faults)
        raise InputError("\n".join(lines))
    return manifest


def _expand_variables(
    value: Any, environ: Mapping[str, str], location: Location, faults: list[tuple[Location, str]]
) -> Any:
    """After parsing, so that a variable's value is never read as TOML. `$${` stands for `${`."""

    def substitute(found: re.Match[str]) -> str:
        escaped, name = found.groups()
        if escaped:
            return found[0][1:]
        if name not in environ:
            faults.append((location, f"the environment variable {name} is not set"))
        try:
            return variable_text(environ.get(name, ""))
        except ValueError as error:
            faults.append((location, f"the environment variable {name} {error}"))
            return ""

    def within(step: str | int, inner: Any) -> Any:
        return _expand_variables(inner, environ, (*location, step), faults)

    if len(location) > _DEEPEST_VALUE:
        return value
    if isinstance(value, dict):
        return {key: within(key, inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [within(index, inner) for index, inner in enumerate(value)]
    return _VARIABLE.sub(substitute, value) if isinstance(value, str) else value


def _repeated_entries(manifest: Manifest) -> Iterator[tuple[Location, str]]:
    for section in NAMED_BY:
        seen: Counter[str] = Counter()
        for index, entry in enumerate(getattr(manifest, section)):
            name = comparable_name(section, entry)
            seen[name] += 1
            if seen[name] == 2:
                yield (section, index), "is declared more than once"


def _place(document: Mapping[str, Any], location: Location) -> str:
    if len(location) < 2 or location[0] not in NAMED_BY or not isinstance(location[1], int):
        return dotted(location)
    section, index, inside = str(location[0]), location[1], location[2:]
    entry = document[section][index]
    name = entry.get(NAMED_BY[section]) if isinstance(entry, dict) else None
    is_named = isinstance(name, str) and name.isprintable()
    label = entry_label(section, str(name)) if is_named else f"[[{section}]] number {index + 1}"
    return f"{label}: {dotted(inside)}" if inside else label
