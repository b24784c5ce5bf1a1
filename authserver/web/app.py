"""Assembles the WSGI application."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import NoReturn

from flask import Blueprint, Flask, Response, request
from werkzeug.exceptions import HTTPException
from werkzeug.routing import Rule

from authserver.core.logs import configure_logging
from authserver.core.settings_loader import load_settings
from authserver.services import Mode, Services, build_services, prepare_to_serve
from authserver.web import console
from authserver.web.cors import cors_headers
from authserver.web.edge import Edge
from authserver.web.endpoints import ENDPOINTS
from authserver.web.guard import admit
from authserver.web.json_api import routes, verify
from authserver.web.pages import (
    account,
    assets,
    atproto,
    authorize,
    device,
    enrolment,
    failures,
    home,
    logout,
    lti_set_up,
    mailed_links,
    proxy,
    setup,
    sign_in,
    sign_up,
    upstream,
    wording,
)
from authserver.web.pages.language import follow_request
from authserver.web.pages.quick_code import with_quick_codes
from authserver.web.pages.rendering import PageResponse, add_page_headers, current_call
from authserver.web.pages.templates import check_overrides
from authserver.web.route_table import flask_declarations, path_template


class _MatchOnlyRule(Rule):
    """Every URL comes from the issuer. Compiling builders for each route would slow the start."""

    def _compile_builder(self, append_unknown: bool = True) -> Callable[..., tuple[str, str]]:
        return _no_builder


def _no_builder(*_given: object, **_values: object) -> NoReturn:
    raise NotImplementedError("make URLs with Settings.url")


def create_app(
    services: Services, extra_pages: Sequence[Blueprint] = (), *, housekeeping: bool = True
) -> Edge:
    on_request = services.housekeeping.keep_running if housekeeping else None
    return Edge(services, ENDPOINTS, with_quick_codes(create_flask(*extra_pages)), on_request)


@cache
def create_flask(*extra_pages: Blueprint) -> Flask:
    """It holds only routes and templates. Each call brings its own services."""
    flask = Flask("authserver.web", static_folder=None)
    flask.response_class, flask.url_rule_class = PageResponse, _MatchOnlyRule
    flask.url_map.merge_slashes = False  # it would redirect, to a URL made from the request
    flask.jinja_options = {"trim_blocks": True, "lstrip_blocks": True}
    flask.jinja_env.filters.update(wording.FILTERS)
    for module in (
        assets,
        authorize,
        device,
        logout,
        home,
        setup,
        sign_in,
        upstream,
        atproto,
        lti_set_up,
        enrolment,
        sign_up,
        mailed_links,
        account,
        console,
        proxy,
        routes,
        verify,
    ):
        flask.register_blueprint(module.pages)
    for pages in extra_pages:
        flask.register_blueprint(pages)
    failures.register(flask)
    flask.after_request(add_page_headers)
    flask.after_request(_add_cookies_and_cors)
    flask.before_request(lambda: follow_request(current_call()))
    _guard_every_route(flask)
    return flask


def app_from_environment() -> Edge:
    settings = load_settings(None, os.environ)
    configure_logging(settings.log)
    services = build_services(settings, Mode.SERVER)
    check_brand_templates(services)
    prepare_to_serve(services)
    return create_app(services)


def check_brand_templates(services: Services) -> None:
    """Raises StartupError for a fault in the operator's pages, mail or catalogues."""
    if folder := services.settings.brand.templates:
        services.languages.check()
        services.links.letters.templates.check()
        check_overrides(create_flask().jinja_env, folder)


def _guard_every_route(flask: Flask) -> None:
    declarations = flask_declarations(flask)

    @flask.before_request
    def guard() -> Response | None:
        call = current_call()
        if request.url_rule:
            call.route = path_template(request.url_rule.rule)
        if call.method == "OPTIONS" and (method := call.header("ACCESS_CONTROL_REQUEST_METHOD")):
            with suppress(HTTPException):
                call.access = declarations[flask.url_map.bind("").match(request.path, method)[0]]
            return PageResponse(status=204)
        if request.endpoint is not None:  # otherwise a 404 or 405 follows
            call.access = declarations[request.endpoint]
            if call.access.acts_when_opened and call.is_looking_ahead:
                # A browser drops a refused prefetch, and asks again if the person does go there.
                allowed = {"Allow": "GET, POST"}
                return PageResponse(status=405 if call.method == "HEAD" else 403, headers=allowed)
            admit(call, call.access)
        return None


def _add_cookies_and_cors(response: Response) -> Response:
    call = current_call()
    if response.status_code < 400:  # otherwise what they stand for may have been rolled back
        response.headers.extend(("Set-Cookie", cookie) for cookie in call.cookies_to_set())
    response.headers.extend(
        cors_headers(call, call.access.cors, [call.header("ACCESS_CONTROL_REQUEST_METHOD")])
    )
    return response
