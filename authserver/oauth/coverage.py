"""Which scopes and resources a request covers (RFC 8707), and the ceiling on each resource."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from authserver.access.loaded_resources import NOTHING, Resource
from authserver.access.policy import Policy
from authserver.access.resources import IDENTITY_SCOPES
from authserver.oauth.catalog import Activity, Client
from authserver.oauth.errors import InvalidGrantError, InvalidScopeError, InvalidTargetError
from authserver.oauth.parameters import Parameters

# Generic clients send these unasked. OpenID Connect Core §3.1.2.1 and §11 say to pass over them.
_PASSED_OVER = frozenset({"address", "phone", "offline_access"})


@dataclass(frozen=True, slots=True)
class Coverage:
    scopes: Sequence[str]
    resources: Sequence[Resource]  # a token that names none is for the first
    ceilings: Mapping[str, frozenset[str]]  # by resource id; a resource not here has no ceiling


@dataclass(frozen=True, slots=True)
class Target:
    """The part of a coverage that goes into one token."""

    resource: Resource
    scopes: Sequence[str]
    ceiling: frozenset[str] | None


def cover(policy: Policy, client: Client, parameters: Parameters) -> Coverage:
    """What a client asks of a person."""
    scopes = _allowed_scopes(client, _asked_scopes(policy, client, parameters))
    return _cover(policy, client, parameters, scopes, trusted=client.settings.first_party)


def cover_activity(policy: Policy, activity: Activity, parameters: Parameters) -> Coverage:
    """An agent gets its activity's resource and no scope, whatever it asks."""
    for audience in parameters.get_all("resource"):
        named_resource(policy, [activity.resource], audience)
    return Coverage((), [activity.resource], {activity.resource.id: NOTHING})


def service_target(policy: Policy, client: Client, parameters: Parameters) -> Target:
    _only_resource(parameters)
    asked = [name for name in parameters.words("scope") if name not in IDENTITY_SCOPES]
    coverage = _cover(policy, client, parameters, _allowed_scopes(client, asked), trusted=True)
    resource = coverage.resources[0]
    return Target(resource, coverage.scopes, coverage.ceilings.get(resource.id))


def listed_resource(policy: Policy, client: Client, parameters: Parameters) -> Resource:
    """The one that the request names, or else the client's first. It must list one."""
    if audience := _only_resource(parameters):
        return named_resource(policy, client.resources, audience)
    return client.resources[0]


def narrow(policy: Policy, client: Client, coverage: Coverage, parameters: Parameters) -> Target:
    """One token's share of an authorization, less whatever the client has lost since."""
    asked = _asked_scopes(policy, client, parameters)
    if set(asked) - set(coverage.scopes) - _PASSED_OVER and not client.settings.agent:
        raise InvalidScopeError(
            "scope_not_granted", "The scope goes beyond what was authorized.", scope=" ".join(asked)
        )
    scopes = [
        name for name in coverage.scopes if name in client.scopes and (not asked or name in asked)
    ]

    candidates = [resource for resource in coverage.resources if resource in client.reachable]
    if audience := _only_resource(parameters):
        resource = named_resource(policy, candidates, audience)
    elif candidates:
        resource = (_declaring(asked, candidates) or candidates)[0]
    else:
        raise InvalidGrantError("resource_withdrawn", "The client has lost the resource.")

    fixed = coverage.ceilings.get(resource.id)
    if fixed is None and client.settings.first_party:
        return Target(resource, scopes, None)
    # Never from the scopes alone: dropping the last one would then lift the ceiling.
    return Target(resource, scopes, (fixed or NOTHING) & (resource.covered_by(scopes) or NOTHING))


def _cover(
    policy: Policy, client: Client, parameters: Parameters, scopes: Sequence[str], *, trusted: bool
) -> Coverage:
    named = {
        named_resource(policy, client.reachable, audience)
        for audience in parameters.get_all("resource")
    }
    resources = [resource for resource in client.reachable if resource in named]
    elsewhere = [name for name in scopes if not _declaring([name], resources)]
    resources = [*(_declaring(scopes, resources)), *resources]
    resources += _declaring(elsewhere, client.resources)
    resources = list(dict.fromkeys(resources or client.default_resources))

    ceilings = {}
    for resource in resources:
        covered = resource.covered_by(scopes)
        if covered is not None or not trusted:
            ceilings[resource.id] = covered or NOTHING
    return Coverage(scopes, resources, ceilings)


def _asked_scopes(policy: Policy, client: Client, parameters: Parameters) -> Sequence[str]:
    asked = parameters.words("scope")
    if client.is_unverified and set(asked) >= set(policy.every_scope):
        return [name for name in asked if name in client.scopes]  # it copied the metadata
    return asked


def _allowed_scopes(client: Client, asked: Sequence[str]) -> list[str]:
    if set(asked) - client.scopes - _PASSED_OVER:
        raise InvalidScopeError(
            "scope_not_allowed",
            "A requested scope is unknown, or not allowed for this client.",
            scope=" ".join(asked),
        )
    return [name for name in asked if name in client.scopes]


def _declaring(scopes: Iterable[str], resources: Iterable[Resource]) -> list[Resource]:
    return [resource for resource in resources if not resource.scopes.keys().isdisjoint(scopes)]


def named_resource(policy: Policy, allowed: Sequence[Resource], audience: str) -> Resource:
    resource = policy.resource_for(audience)
    if resource is None or resource not in allowed:
        raise InvalidTargetError(
            "resource_unknown" if resource is None else "resource_not_allowed",
            "The resource is unknown, or not open to this request.",
            resource=audience,
        )
    return resource


def _only_resource(parameters: Parameters) -> str | None:
    if len(parameters.get_all("resource")) > 1:
        raise InvalidTargetError("several_resources", "A token is for exactly one resource.")
    return parameters.get("resource")
