"""Turns a provider's claims into roles and attributes. It takes back only what it gave."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import structlog
from pydantic import TypeAdapter, ValidationError
from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access.attribute_edits import set_attributes
from authserver.access.grants import GrantSpec, grant_role, holder_of, revoke_grant
from authserver.access.models import RoleGrant
from authserver.access.role_spec import GrantPath, fits
from authserver.access.roles import get_role
from authserver.accounts.attributes import AttributeValue
from authserver.accounts.models import Account, AccountKind, LinkedIdentity, Persona
from authserver.core.changes import same
from authserver.core.claim_patterns import matches
from authserver.core.credentials import digest
from authserver.core.database import Transaction
from authserver.core.errors import InputError
from authserver.core.state import lock_state
from authserver.core.tables import insert_into
from authserver.federation.identity import Identity
from authserver.federation.models import Course
from authserver.federation.provider_spec import ProviderSettings

log = structlog.get_logger()

_ATTRIBUTE: TypeAdapter[Any] = TypeAdapter(AttributeValue)
_COURSE = "course:"

Wanted = tuple[str, str | None]  # a role, and the object that it is held on


def claim_at(claims: Mapping[str, Any], name: str) -> Any:
    """A name that is not there as it stands is a path, with dots."""
    if name in claims:
        return claims[name]
    first, dot, rest = name.partition(".")
    inner = claims.get(first)
    return claim_at(inner, rest) if dot and isinstance(inner, dict) else None


@dataclass(frozen=True)
class Outcome:
    """What a sign-in changes. Most change nothing, and then need no lock."""

    to_grant: list[Wanted]
    to_revoke: list[RoleGrant]
    attributes: dict[str, Any]  # None takes one away
    given: dict[str, Any]

    def __bool__(self) -> bool:
        return bool(self.to_grant or self.to_revoke or self.attributes)


def work_out(
    tx: Transaction, provider: ProviderSettings, identity: Identity, link: LinkedIdentity
) -> Outcome:
    account = tx.get_one(Account, link.account_id, populate_existing=True)
    # Anyone can have typed an address that is not vouched for, whichever claim holds it.
    claims = _without(None if identity.email_is_vouched else identity.email, identity.claims)
    rules = [rule for rule in provider.rules if matches(rule.when, claims)]
    held = _grants_of(tx, link, tx.now)
    wanted: set[Wanted] = {(role, rule.on) for rule in rules for role in rule.roles}
    if identity.teaches is not None:
        wanted |= _of_launch(tx, provider, identity, set(held))

    given = {name: value for rule in rules for name, value in rule.attributes.items()}
    for name, claim in provider.attributes.items():
        with suppress(ValidationError):  # absent, or of a shape that no attribute has
            given[name] = _ATTRIBUTE.validate_python(claim_at(claims, claim))
    changes = _withdrawn(account, link, given) | {
        name: value
        for name, value in given.items()
        if not same(account.attributes.get(name), value)
    }
    # A value that the account already had from someone else is not this link's to take back.
    earlier = link.attributes_given or {}
    own = {
        name: value
        for name, value in given.items()
        if name in changes or same(earlier.get(name), value)
    }
    return Outcome(
        sorted(wanted - held.keys(), key=str),
        [grant for key, grant in held.items() if key not in wanted],
        changes,
        own,
    )


def apply(tx: Transaction, link: LinkedIdentity, outcome: Outcome) -> None:
    """What cannot be given is no reason to keep the person out."""
    account = tx.get_one(Account, link.account_id)
    for grant in outcome.to_revoke:
        revoke_grant(tx, grant, f"no longer given by {link.provider}")
    for role, on in outcome.to_grant:
        spec = GrantSpec(role=role, on=on, reason=f"given by {link.provider}")
        try:
            grant_role(
                tx, holder_of(tx, account), AccountKind.USER, spec, GrantPath.SYSTEM, _source(link)
            )
        except InputError as error:
            log.warning(
                "a provider's role was not granted", provider=link.provider, cause=str(error)
            )
    try:
        set_attributes(tx, account, outcome.attributes)
    except InputError as error:
        log.warning(
            "a provider's attributes were not set", provider=link.provider, cause=str(error)
        )
        set_attributes(tx, account, _withdrawn(account, link, {}))
    link.attributes_given = outcome.given


def take_back(tx: Transaction, link: LinkedIdentity) -> None:
    account = tx.get_one(Account, link.account_id)
    grants = list(_grants_of(tx, link, tx.now).values())
    apply(tx, link, Outcome([], grants, _withdrawn(account, link, {}), {}))


def take_back_all(tx: Transaction, provider_id: str) -> None:
    for link in tx.scalars(select(LinkedIdentity).filter_by(provider=provider_id)).all():
        take_back(tx, link)


def _without(unwanted: str | None, claim: object) -> Any:
    if isinstance(claim, Mapping):
        return {name: _without(unwanted, inner) for name, inner in claim.items()}
    if isinstance(claim, list):
        return [_without(unwanted, inner) for inner in claim]
    return None if claim == unwanted else claim


def _source(link: LinkedIdentity) -> str:
    return f"link:{link.id}"


def _grants_of(session: Session, link: LinkedIdentity, now: int) -> dict[Wanted, RoleGrant]:
    own = select(RoleGrant).join(Persona, Persona.id == RoleGrant.persona_id)
    own = own.where(Persona.account_id == link.account_id, RoleGrant.source == _source(link))
    grants = session.scalars(own.where(RoleGrant.live_at(now)))
    return {(grant.role.name, grant.on_object): grant for grant in grants}


def _withdrawn(account: Account, link: LinkedIdentity, given: Mapping[str, Any]) -> dict[str, Any]:
    """Unless someone else has changed them since."""
    return {
        name: None
        for name, value in (link.attributes_given or {}).items()
        if name not in given and same(account.attributes.get(name), value)
    }


def _of_launch(
    tx: Transaction, provider: ProviderSettings, identity: Identity, held: set[Wanted]
) -> set[Wanted]:
    """A launch speaks of one course, so the roles in the others stay, there and everywhere."""
    role = provider.instructor_role if identity.teaches else provider.learner_role
    course = _course_name(tx, identity) if identity.course else None
    own_roles = (provider.instructor_role, provider.learner_role)
    in_courses = {
        (name, on)
        for name, on in held
        if name in own_roles and on and on.startswith(_COURSE) and on != course
    }
    wanted: set[Wanted] = {*in_courses, (role, course)}
    wanted |= {(name, None) for name, _ in wanted}
    kinds = {name: get_role(tx, AccountKind.USER, name).object_kinds for name in own_roles}
    return {(name, on) for name, on in wanted if fits(kinds[name], on)}


def _course_name(tx: Transaction, identity: Identity) -> str:
    """The first platform to use an id has it. Another's teacher must not get into that course."""
    own_id = quote(str(identity.course), safe="")
    name = _COURSE + (own_id if len(own_id) <= 200 else digest(own_id))
    if tx.get(Course, name) is None:
        lock_state(tx)
        first = insert_into(tx, Course).values(name=name, issuer=identity.issuer)
        tx.execute(first.on_conflict_do_nothing())
    if tx.get_one(Course, name).issuer == identity.issuer:
        return name
    return f"{name}@{digest(identity.issuer)[:12]}"
