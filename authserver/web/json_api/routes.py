"""Makes a Flask route of each operation: parse, call, render."""

from functools import cache, partial
from typing import Any

from flask import Blueprint, Response, abort
from pydantic import JsonValue, TypeAdapter, ValidationError

from authserver.accounts.browser import Cookie
from authserver.accounts.models import AccountKind
from authserver.api.operations import Download, Operation, Stream
from authserver.core.errors import InputError
from authserver.web.call import Call
from authserver.web.cookies import account_cookie
from authserver.web.declarations import PUBLIC
from authserver.web.json_api.openapi import describe
from authserver.web.json_api.streams import event_stream
from authserver.web.operations import OPERATIONS, access_of, caller_of
from authserver.web.pages.routing import allow

pages = Blueprint("api", __name__)

_MAY_HOLD_SLASHES = ("client_id", "activity", "scope")
_JSON_OBJECT = TypeAdapter(dict[str, JsonValue])


def _serve(operation: Operation, call: Call, **arguments: Any) -> Response:
    if any("\0" in value for value in arguments.values()):
        abort(404)
    if operation.query:
        arguments["query"] = operation.query.of(**call.query.as_dict())
    if operation.body:
        arguments["body"] = operation.body.of(**_json_body(call))
    result = operation.run(caller_of(call, operation.kind), **arguments)
    if isinstance(result, Stream):
        return event_stream(call, access_of(operation), result)
    if isinstance(result, Download):
        saved_as = {"Content-Disposition": f'attachment; filename="{result.filename}"'}
        return Response(result.lines, headers=saved_as, mimetype=result.media_type)
    if result is None:
        empty = Response(status=operation.status)
        del empty.headers["Content-Type"]  # clients parse whatever says that it is JSON
        return empty
    return Response(result.model_dump_json(), operation.status, mimetype="application/json")


def _json_body(call: Call) -> dict[str, Any]:
    raw = call.read_json_text()
    if raw and not call.has_json:
        raise InputError("the Content-Type must be application/json")
    try:
        return _JSON_OBJECT.validate_json(raw or b"{}")
    except ValidationError as error:
        raise InputError(f"the body must be a JSON object: {error.errors()[0]['msg']}") from None


@cache
def _document(base_url: str, user_cookie: str, admin_cookie: str) -> str:
    cookie_names = {AccountKind.USER: user_cookie, AccountKind.ADMIN: admin_cookie}
    return describe([(each, access_of(each)) for each in OPERATIONS], base_url, cookie_names)


@pages.get("/api/v1/openapi.json")
@allow(PUBLIC)
def openapi(call: Call) -> Response:
    settings = call.services.settings
    names = (account_cookie(settings, kind, Cookie.SESSION).name for kind in AccountKind)
    return Response(_document(settings.url(""), *names), mimetype="application/json")


for _operation in OPERATIONS:
    _converters = {
        name: f"<path:{name}>" if name in _MAY_HOLD_SLASHES else f"<{name}>"
        for name in _operation.path_parameters
    }
    pages.add_url_rule(
        _operation.path.format(**_converters),
        _operation.name,
        allow(access_of(_operation))(partial(_serve, _operation)),
        methods=[_operation.method],
        provide_automatic_options=False,
    )
