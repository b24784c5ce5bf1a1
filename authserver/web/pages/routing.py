"""Attaches a declaration to a Flask view, and hands the view its call."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from flask import Response

from authserver.web.declarations import Access
from authserver.web.pages.rendering import current_call

View = Callable[..., Response]


def allow(access: Access) -> Callable[[View], View]:
    def declare(view: View) -> View:
        @wraps(view)
        def with_call(**path_values: Any) -> Response:
            return view(current_call(), **path_values)

        vars(with_call)["access"] = access
        return with_call

    return declare


def declaration_of(view: object) -> Access | None:
    return getattr(view, "access", None)
