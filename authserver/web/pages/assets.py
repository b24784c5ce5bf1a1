"""The stylesheet, the icon and the one script."""

from pathlib import Path

from flask import Blueprint, Response, send_from_directory

from authserver.core.fields import HOUR
from authserver.web.call import Call
from authserver.web.declarations import PUBLIC
from authserver.web.pages.routing import allow

pages = Blueprint("assets", __name__)

_FOLDER = Path(__file__).parent.parent / "static"


@pages.get("/static/<name>")
@allow(PUBLIC)
def asset(_call: Call, name: str) -> Response:
    return send_from_directory(_FOLDER, name, max_age=HOUR)
