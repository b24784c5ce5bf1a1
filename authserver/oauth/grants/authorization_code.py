"""Redeeming a code (RFC 6749 §4.1.3)."""

from sqlalchemy import bindparam, select

from authserver.core.credentials import digest
from authserver.core.statements import Statement
from authserver.oauth.authorizations import lock_owner, spend
from authserver.oauth.errors import InvalidGrantError
from authserver.oauth.grants.base import Grant, replayed
from authserver.oauth.issuing import TokenResponse
from authserver.oauth.models import AuthorizationCode
from authserver.oauth.pkce import check_verifier

_UNKNOWN = "The code is unknown, or belongs to another client."
_BY_DIGEST: Statement[AuthorizationCode] = Statement(
    select(AuthorizationCode).filter_by(digest=bindparam("digest"))
)


class AuthorizationCodeGrant(Grant):
    GRANT_TYPE = "authorization_code"

    def issue(self) -> TokenResponse:
        parameters = self.request.parameters
        offered = digest(parameters.require_token("code"))
        with self.request.context.database.write(self.request.origin, shares_commit=True) as tx:
            code = _BY_DIGEST.first(tx, digest=offered)
            authorization = lock_owner(tx, code) if code else None
            if code is None or authorization is None:
                raise InvalidGrantError("code_unknown", _UNKNOWN)
            # These come before the test for a replay. Otherwise anyone who saw a spent code in a
            # browser's history could end the owner's authorization (OAuth 2.1 §7.5.3).
            if authorization.client_id != self.caller.id:
                raise InvalidGrantError("code_of_another_client", _UNKNOWN, authorization.label)
            _check_redirect_uri(code, parameters.get("redirect_uri"))
            check_verifier(code.code_challenge, parameters.get("code_verifier"))
            if code.dpop_jkt not in (None, self.request.dpop_key):  # RFC 9449 §10
                raise InvalidGrantError("code_bound", "The code is bound to another DPoP key.")

            if not spend(tx, code):
                raise replayed(tx, authorization, "code_replayed")
            if code.expires_at <= tx.now:
                raise InvalidGrantError(
                    "code_expired", "The code has expired.", authorization.label
                )
            return self.first_tokens(tx, authorization)


def _check_redirect_uri(code: AuthorizationCode, sent: str | None) -> None:
    # OAuth 2.1 §10.2: a server that also has OAuth 2.0 clients enforces this as before.
    if sent != code.redirect_uri and (sent is not None or code.redirect_uri_was_sent):
        raise InvalidGrantError(
            "redirect_uri_mismatch",
            "The redirect_uri must be that of the authorization request.",
            redirect_uri=sent or "",
            redirect_uri_earlier=code.redirect_uri,
        )
