"""For each ability of a resource: the grants and roles that give it, or why it is missing.

The verdict is read from the previewed token. Only the reasons are worked out here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session, joinedload

from authserver.access import builtin
from authserver.access.grants import Holder
from authserver.access.loaded_resources import Resource
from authserver.access.models import RoleGrant
from authserver.access.policy import Policy
from authserver.access.role_spec import CredentialType
from authserver.accounts.attributes import satisfies
from authserver.accounts.models import AccountKind, Persona
from authserver.core.clock import format_time
from authserver.core.errors import did_you_mean
from authserver.core.fields import Time
from authserver.explaining.preview import Preview, SigningIn
from authserver.explaining.role_graph import RoleGraph
from authserver.oauth.catalog import Client

_MOST_GRANTS, _MOST_ROLES_NAMED = 500, 10


class Way(BaseModel):
    """From a role that is or was held, to the ability."""

    held: str = Field(description="How the first role came to be held.")
    granted_by: str | None
    granted_at: Time | None
    roles: list[str] = Field(description="Each inherits the next.")
    listed_as: str = Field(description="In the last role: its name, a wildcard, or superuser.")
    on: str | None
    obstacle: str | None = Field(description="Why this way does not count.")


class Verdict(BaseModel):
    ability: str
    everywhere: bool
    on_objects: list[str]
    ways: list[Way]
    why_not: str | None


@dataclass(frozen=True)
class _Start:
    role: str
    held: str
    granted_by: str | None = None
    on: str | None = None
    obstacle: str | None = None
    granted_at: int | None = None


class Reasons:
    def __init__(
        self,
        session: Session,
        policy: Policy,
        client: Client,
        person: SigningIn | None,
        resource: Resource,
        preview: Preview,
        now: int,
    ) -> None:
        self._session, self._policy, self._now = session, policy, now
        self._client, self._person, self._resource, self._preview = (
            client,
            person,
            resource,
            preview,
        )
        own_kind = AccountKind(person.account.kind) if person else AccountKind.USER
        self.role_kind = AccountKind.ADMIN if resource.alias == builtin.MANAGEMENT else own_kind
        self._graph = RoleGraph(policy, self.role_kind, resource)
        self._ways: dict[str, list[Way]] = {}
        for start in (*self._automatic(), *self._granted()):
            self._follow(start)

    def verdict(self, ability: str) -> Verdict:
        claims = self._preview.access_token
        everywhere = ability in claims.get("abilities", ())
        objects = claims.get("object_abilities", {})
        on_objects = [name for name, held in objects.items() if ability in held]
        ways = sorted(self._ways.get(ability, ()), key=lambda way: way.obstacle is not None)
        why_not = None if everywhere or on_objects else self._why_not(ability, ways)
        return Verdict(
            ability=ability,
            everywhere=everywhere,
            on_objects=on_objects,
            ways=ways,
            why_not=why_not,
        )

    def _why_not(self, ability: str, ways: list[Way]) -> str:
        resource, preview = self._resource, self._preview
        if ability not in resource.abilities:
            return f"The resource does not declare it{did_you_mean(ability, resource.abilities)}."
        if preview.refusal:
            return "No token would be issued."
        if self._client.settings.agent:
            return "An agent's token never carries abilities."
        if not ways:
            roles = list(islice(self._graph.listing(ability), _MOST_ROLES_NAMED))
            others = f"These roles have it: {', '.join(roles)}." if roles else "No role has it yet."
            return f"None of the roles that are held gives it. {others}"
        if ways[0].obstacle:
            return ways[0].obstacle
        if preview.ceiling is None or ability in preview.ceiling:
            return "The token would be too large with it. Name objects in authorization_details."
        covering = [name for name, scope in resource.scopes.items() if ability in scope.abilities]
        if allowed := sorted(self._client.scopes.intersection(covering)):
            return f"It is held, but no requested scope covers it. Ask for {' or '.join(allowed)}."
        if covering:
            return f"It is held, but the client may not ask for {' or '.join(sorted(covering))}."
        return (
            "It is held, but no scope covers it. Only a first-party client or a service gets it, "
            "by asking for none of the resource's scopes."
        )

    def _follow(self, start: _Start) -> None:
        in_tokens = self._graph.chains(start.role, CredentialType.ACCESS_TOKEN)
        obstacle = start.obstacle or self._unmet_demand(start.role)
        for ability, chain in (self._graph.chains(start.role) | in_tokens).items():
            unfit = "A role on the way does not count in access tokens, by its credential_types."
            way = Way(
                held=start.held,
                granted_by=start.granted_by,
                granted_at=start.granted_at,
                roles=list(chain.roles),
                listed_as=chain.listed_as,
                on=start.on,
                obstacle=obstacle or (None if ability in in_tokens else unfit),
            )
            self._ways.setdefault(ability, []).append(way)

    def _unmet_demand(self, role: str) -> str | None:
        demand = self._policy.demand_of(self._graph.rows[role].id)
        if self._person is None or (given := self._person.assurance).meets(demand):
            return None
        if given.level < demand.level:
            return f"The role {role} demands a second factor."
        return (
            f"The role {role} demands a trust score of {demand.trust}, and this has {given.trust}."
        )

    def _automatic(self) -> Iterator[_Start]:
        if self._person is None or self._person.account.kind != self.role_kind:
            return
        yield _Start(builtin.EVERYONE, "Every account holds it")
        for row in self._graph.rows.values():
            if row.conferred_when:
                fits = satisfies(self._person.account.attributes, row.conferred_when)
                unfit = f"The user's attributes do not meet the conditions of the role {row.name}."
                yield _Start(row.name, "Conferred by attributes", obstacle=None if fits else unfit)

    def _granted(self) -> Iterator[_Start]:
        person = self._person
        if person is None:
            theirs = Holder.service(self._client.id).grants()
        elif person.persona_id is None:
            theirs = Holder.account(person.account, None).grants()
        else:
            own = select(Persona.id).filter_by(account_id=person.account.id)
            theirs = RoleGrant.persona_id.in_(own)
        live_first = RoleGrant.live_at(self._now).desc(), RoleGrant.granted_at.desc(), RoleGrant.id
        grants = select(RoleGrant).filter_by(role_kind=self.role_kind).where(theirs)
        grants = grants.options(joinedload(RoleGrant.role), joinedload(RoleGrant.persona))
        for grant in self._session.scalars(grants.order_by(*live_first).limit(_MOST_GRANTS)):
            if grant.role.name not in self._graph.rows:
                continue  # it is newer than the policy, so the preview lacks it too
            held = f"Granted through {grant.source}"
            yield _Start(
                grant.role.name,
                held,
                grant.granted_by,
                grant.on_object,
                self._end(grant),
                grant.granted_at,
            )

    def _end(self, grant: RoleGrant) -> str | None:
        subject = f"The grant of {grant.role.name}"
        if grant.revoked_at is not None:
            return f"{subject} was revoked at {format_time(grant.revoked_at)}."
        if grant.expires_at is not None and grant.expires_at <= self._now:
            return f"{subject} expired at {format_time(grant.expires_at)}."
        if grant.persona and self._person and grant.persona_id != self._person.persona_id:
            return f"{subject} is to another persona, {grant.persona.username}."
        return None
