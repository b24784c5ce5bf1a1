"""A signed-in browser gets its code without Flask, which would cost as much as all the rest.

The same steps run either way. Whatever needs a page goes on to the view, with the step taken.
"""

from collections.abc import Iterable
from typing import NoReturn
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from authserver.oauth.authorization_answers import Answer
from authserver.web.call import Call
from authserver.web.declarations import ACTS_WHEN_OPENED
from authserver.web.edge import CALL_KEY
from authserver.web.guard import admit
from authserver.web.pages.authorize import PATH, TAKEN_KEY, first_step, redirect_for
from authserver.web.pages.rendering import page_headers


def with_quick_codes(pages: WSGIApplication) -> WSGIApplication:
    def serve(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        call: Call = environ[CALL_KEY]
        if environ["PATH_INFO"] != PATH or call.method != "GET" or call.is_looking_ahead:
            return pages(environ, start_response)
        try:
            admit(call, ACTS_WHEN_OPENED)
            flow, step = first_step(call)
        except Exception as error:

            def fail(cause: Exception = error) -> NoReturn:
                raise cause

            return pages({**environ, TAKEN_KEY: fail}, start_response)
        if not (isinstance(step, Answer) and (url := redirect_for(step))):
            return pages({**environ, TAKEN_KEY: lambda: (flow, step)}, start_response)
        call.route = PATH
        headers = {"Location": url, "Content-Length": "0", **page_headers(call)}
        start_response("303 See Other", list(headers.items()))
        return [b""]

    return serve
