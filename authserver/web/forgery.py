"""Refuses changes that another site has made a browser ask for."""

import hmac

from authserver.core.phrases import phrase
from authserver.core.uris import web_origin
from authserver.oauth.errors import RefusedError
from authserver.web.call import Call
from authserver.web.cookies import csrf_cookie
from authserver.web.declarations import Access, Cors

CSRF_FIELD = "csrf_token"
_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")


class ForgedFormError(RefusedError):
    error = "invalid_request"
    status_code = 403


def refuse_forgery(call: Call, access: Access) -> None:
    """A browser says where a request came from, which holds even after the CSRF cookie is lost.

    Where it does not say, a form must repeat that cookie. JSON need not, since no page can send it
    to another origin without asking first.
    """
    if call.method in _SAFE_METHODS or access.cross_site_post:
        return
    site, origin = call.header("SEC_FETCH_SITE"), call.header("ORIGIN")
    if site == "same-origin":
        return
    settings = call.services.settings
    is_front_end = access.cors is Cors.FRONT_ENDS and origin in settings.cors.origins
    if not is_front_end and (
        site not in ("", "none") or origin not in ("", web_origin(settings.issuer))
    ):
        raise ForgedFormError(
            "form_from_another_site", phrase("The request was sent from another site.")
        )
    if access.takes_json:
        # A form always has a type, and a script's POST without one has an origin.
        if call.method == "POST" and call.media_type and not call.has_json:
            raise ForgedFormError(
                "post_not_json", "With a cookie, a POST must be application/json."
            )
        return
    expected, offered = call.cookie(csrf_cookie(settings)), call.form.get(CSRF_FIELD) or ""
    if not expected or not hmac.compare_digest(expected.encode(), offered.encode()):
        raise ForgedFormError(
            "form_token_wrong",
            phrase("The page was open for a long time, or cookies are turned off."),
        )
