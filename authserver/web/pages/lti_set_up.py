"""What a learning platform asks for when the tool is added: its URLs and its key set."""

import re
from typing import Any
from urllib.parse import urlsplit

from flask import Blueprint, Response, jsonify

from authserver.core.phrases import phrase
from authserver.core.uris import check_secure_url
from authserver.federation.kind import redirect_uri
from authserver.federation.provider_spec import ID_PATTERN
from authserver.federation.tool_key import tool_key_set
from authserver.web.call import Call
from authserver.web.declarations import PUBLIC
from authserver.web.pages.rendering import page
from authserver.web.pages.routing import allow

pages = Blueprint("lti_set_up", __name__)

SET_UP, KEY_SET = "/lti", "/lti/jwks.json"


@pages.get(SET_UP)
@allow(PUBLIC)
def set_up(call: Call) -> Response:
    """It needs no provider: the platform wants these before it gives out a client id."""
    settings, asked = call.services.settings, call.query.as_dict()
    provider_id, target = asked.get("provider", "lms"), asked.get("target", "https://app.example/")
    typed: dict[str, Any] = {"provider_id": provider_id, "target": target}
    if errors := _faults(provider_id, target):
        return page(call, "lti.html", 400, field_errors=errors, **typed)
    login, keys = settings.url(f"/login/{provider_id}"), settings.url(KEY_SET)
    placement = {"placement": "course_navigation", "message_type": "LtiResourceLinkRequest"}
    for_canvas = {
        "platform": "canvas.instructure.com",
        "domain": urlsplit(target).netloc,
        "privacy_level": "public",
        "settings": {"placements": [placement]},
    }
    canvas = {
        "title": for_canvas["domain"],
        "description": f"Signs in through {settings.name}",
        "oidc_initiation_url": login,
        "target_link_uri": target,
        "public_jwk_url": keys,
        "scopes": [],
        "extensions": [for_canvas],
    }
    callback = redirect_uri(settings, provider_id)
    return page(call, "lti.html", login=login, keys=keys, callback=callback, canvas=canvas, **typed)


@pages.get(KEY_SET)
@allow(PUBLIC)
def key_set(call: Call) -> Response:
    services = call.services
    services.snapshots.current()  # the database may not be prepared yet
    response = jsonify(tool_key_set(services.database, services.keyring))
    response.headers["Cache-Control"] = f"public, max-age={services.settings.keys.cache_lifetime}"
    return response


def _faults(provider_id: str, target: str) -> dict[str, list[str]]:
    faults = {}
    if not re.fullmatch(ID_PATTERN, provider_id):
        faults["provider"] = [phrase("the id is up to 64 letters, digits, hyphens and underscores")]
    try:
        check_secure_url(target)
    except ValueError as error:
        faults["target"] = [phrase("the page where people land %(phrase)s", phrase=error)]
    return faults
