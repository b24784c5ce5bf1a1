"""Every route with its declaration, for `authserver routes`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from flask import Flask

from authserver.core.errors import StartupError
from authserver.web.declarations import Access, Credential
from authserver.web.endpoints import ENDPOINTS
from authserver.web.pages.routing import declaration_of


class Route(NamedTuple):
    method: str
    path: str
    access: Access

    def describe(self) -> dict[str, Any]:
        access, limit = self.access, self.access.rate_limit
        services = ["service"] * access.services + ["managing service"] * access.delegable
        if Credential.ACCESS_TOKEN not in access.credentials:  # as on the console's pages
            services = []
        limits = ["tier"] * access.tiered + (
            [f"{limit.calls} in {limit.seconds} s"] if limit else []
        )
        return {
            "method": self.method,
            "path": self.path,
            "credentials": [str(each.name).lower() for each in access.credentials],
            "callers": [*access.account_kinds, *services],
            "needs": [*access.abilities, *filter(None, [access.scope])],
            "sign_in": "recent" if access.changes_credentials else None,
            "rate_limit": ", ".join(limits) or None,
        }


def flask_declarations(flask: Flask) -> dict[str, Access]:
    """By Flask's name for the view."""
    declarations = {}
    for rule in flask.url_map.iter_rules():
        access = declaration_of(flask.view_functions[rule.endpoint])
        if access is None:
            raise StartupError(f"The route {rule.rule} does not declare who may call it.")
        declarations[rule.endpoint] = access
    return declarations


def path_template(rule: str) -> str:
    return rule.replace("<path:", "<").replace("<", "{").replace(">", "}")


def all_routes(flask: Flask) -> list[Route]:
    def routes() -> Iterator[Route]:
        for endpoint in ENDPOINTS:
            yield from (
                Route(method, endpoint.path, endpoint.access) for method in endpoint.methods
            )
        declarations = flask_declarations(flask)
        for rule in flask.url_map.iter_rules():
            path = path_template(rule.rule)
            yield from (
                Route(method, path, declarations[rule.endpoint]) for method in rule.methods or ()
            )

    explicit = (route for route in routes() if route.method not in ("HEAD", "OPTIONS"))
    return sorted(explicit, key=lambda route: (route.path, route.method))
