"""Turns one record into a user who obeys the rules of every account."""

import json
import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator

from authserver.accounts.attributes import Attributes, check_attributes_size
from authserver.accounts.directory import Profile
from authserver.accounts.names import name_key
from authserver.accounts.password_hashes import read_hash
from authserver.core.errors import InputError, did_you_mean
from authserver.core.fields import Spec, Text, matching
from authserver.importing.columns import ATTRIBUTE_PREFIX, FIELDS, field_of
from authserver.importing.report import Place, Report, quoted
from authserver.importing.source import Record

IDENTITIES = "linked_identities"

_YES = frozenset(["true", "t", "yes", "y", "1", "1.0", "on", "x", "wahr", "ja", "vrai", "oui"])
_NO = frozenset(["false", "f", "no", "n", "0", "0.0", "off", "falsch", "nein", "faux", "non"])
_STOPPED = frozenset(["inactive", "disabled", "blocked", "locked", "suspended", "banned"])
_WORDS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
_WORDS_OF_FIELD = {
    "enabled": _WORDS | {"active": True, "enabled": True} | dict.fromkeys(_STOPPED, False)
}
_LOOKS_HASHED = re.compile(
    r"\$[\w-]+\$.{16,}|\{[\w-]+\}.{16,}|[0-9a-fA-F]{32,}|AQAAAA[\w+/=]{60,}"
    r"|(pbkdf2|scrypt|bcrypt|argon2|sha|md5|crypt|unsalted)[\w:]*\$.*"
)
_AROUND_AN_ADDRESS = re.compile(r"^(mailto:|smtp:|['<])|[>,;.']$", re.IGNORECASE)
_ROLE_NAME = re.compile(r'[^\s,;|{}"]+')  # PostgreSQL writes an array in braces
_DJANGO_UNUSABLE = re.compile(r"!([A-Za-z0-9]{40})?")


def _not_reformatted(text: str) -> str:
    if re.fullmatch(r"[0-9]+([.,][0-9]+)?[Ee]\+[0-9]+|[0-9]+[.,]0+", text):
        raise ValueError("is a number that a spreadsheet has changed. Format the column as text")
    return text


# OpenID Connect Core §2 limits `sub`. It is also a segment of the management API's paths.
_Id = Annotated[
    str,
    matching(r"(?!\.+$)[!-.0-~]{1,255}", "up to 255 ASCII characters, without spaces or /"),
    AfterValidator(_not_reformatted),
]


class _Identity(Spec):
    provider: Text
    subject: Text
    name: Text | None = None


class _Checked(Profile):
    id: _Id | None
    attributes: Attributes
    linked_identities: tuple[_Identity, ...]


class Identity(NamedTuple):
    provider: str
    subject: str
    name: str | None


class User(NamedTuple):
    place: Place
    id: str | None
    profile: dict[str, Any]
    username_key: str
    email_key: str | None
    password: str | None
    password_hash: str | None
    roles: list[str]
    disabled: bool
    attributes: dict[str, Any]
    identities: list[Identity]

    @property
    def names(self) -> dict[str, str]:
        """What the user signs in with, by its key."""
        address = {self.email_key: self.profile["email"]} if self.email_key else {}
        return address | {self.username_key: self.profile["username"]}


def user_from(record: Record, report: Report) -> User:
    """Raises InputError, with a line for each cause."""
    fields = _fields(record.values, partial(report.note, record.place))
    email = _text(fields, "email")
    if email and _AROUND_AN_ADDRESS.search(email):
        raise InputError("email: must be the address alone, with no marks around it")
    username = _text(fields, "username") or email
    if username is None:
        raise InputError("has neither a username nor an e-mail address")
    full_name = " ".join(filter(None, (_text(fields, "first_name"), _text(fields, "last_name"))))
    checked = _Checked.of(
        id=_text(fields, "id"),
        username=username,
        email=email,
        email_verified=bool(_flag(fields, "email_verified") and email),
        name=_text(fields, "name") or full_name or None,
        attributes=_attributes(fields),
        linked_identities=record.values.get(IDENTITIES) or (),
    )
    if checked.attributes:
        check_attributes_size(checked.attributes)
    password, password_hash = _credential(fields)
    return User(
        place=record.place,
        id=checked.id,
        profile=checked.profile(),
        username_key=name_key(checked.username),
        email_key=name_key(checked.email) if checked.email else None,
        password=password,
        password_hash=password_hash,
        roles=_roles(fields.get("roles", [])),
        disabled=_flag(fields, "disabled") is True or _flag(fields, "enabled") is False,
        attributes=checked.attributes,
        identities=[Identity(i.provider, i.subject, i.name) for i in checked.linked_identities],
    )


def _fields(values: dict[str, Any], note: Callable[[str], None]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for column, value in values.items():
        if value in (None, "", [], {}) or column == IDENTITIES:
            continue
        field = field_of(column)
        if field is None:
            note(_ignored(column))
        elif field in fields:
            raise InputError(f"{field}: is given twice, the second time as {quoted(column)}")
        else:
            fields[field] = value
    return fields


@lru_cache(maxsize=1024)
def _ignored(column: str) -> str:
    return f"the column {quoted(column)} is not carried over{did_you_mean(column, FIELDS)}"


def _text(fields: dict[str, Any], field: str) -> str | None:
    value = fields.get(field, "")
    if isinstance(value, dict):
        value = value.get("$oid")  # as MongoDB exports an id
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"{field}: must be text")
    return str(value).strip() or None


def _flag(fields: dict[str, Any], field: str) -> bool | None:
    if field not in fields:
        return None
    flag = _WORDS_OF_FIELD.get(field, _WORDS).get(str(fields[field]).strip().lower())
    if flag is None:
        raise InputError(f"{field}: must be true or false, yes or no, or 1 or 0")
    return flag


def _from_json(field: str, text: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"{field}: is not valid JSON") from None


def _roles(value: object) -> list[str]:
    if isinstance(value, str):
        is_json = value.lstrip().startswith("[")
        value = _from_json("roles", value) if is_json else _ROLE_NAME.findall(value)
    if not isinstance(value, list) or not all(isinstance(role, str) for role in value):
        raise InputError("roles: must be a list of names")
    return sorted({role.strip() for role in value})


def _attributes(fields: dict[str, Any]) -> dict[str, Any]:
    together = fields.get("attributes", {})
    if isinstance(together, str):
        together = _from_json("attributes", together)
    if not isinstance(together, dict):
        raise InputError("attributes: must be a JSON object")
    apart = {
        field.removeprefix(ATTRIBUTE_PREFIX): value.strip() if isinstance(value, str) else value
        for field, value in fields.items()
        if field.startswith(ATTRIBUTE_PREFIX)
    }
    return {name: value for name, value in (together | apart).items() if value is not None}


def _credential(fields: dict[str, Any]) -> tuple[str | None, str | None]:
    """The password in clear, or its hash. Django and others call the hash `password`."""
    if "password" in fields and "password_hash" in fields:
        raise InputError("has both a password and a password_hash. Keep one")
    field = "password" if "password" in fields else "password_hash"
    text = _text(fields, field)
    if text is None or _DJANGO_UNUSABLE.fullmatch(text):
        return None, None
    stored = read_hash(text)
    if stored is None:
        if field == "password_hash" or _LOOKS_HASHED.fullmatch(text):
            raise InputError(
                f"{field}: is cut short or damaged, or is not a bcrypt, PBKDF2, scrypt or Argon2 "
                "hash. Leave it empty to import the user without a password"
            )
        if text != str(fields[field]):
            raise InputError("password: begins or ends with a space, which may be a slip")
        return text, None
    if excess := stored.excess():
        raise InputError(f"{field}: would take too long at a sign-in: {excess}")
    return None, text
