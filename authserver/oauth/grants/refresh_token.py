"""Refreshing, with rotation and detection of reuse (RFC 6749 §6, RFC 9700 §4.14.2)."""

from authserver.core.database import Transaction
from authserver.oauth.authorizations import lock_owner, spend
from authserver.oauth.errors import InvalidGrantError
from authserver.oauth.grants.base import Grant, replayed
from authserver.oauth.issuing import TokenResponse
from authserver.oauth.refresh_tokens import (
    find_token,
    newest_in_chain,
    predates_binding,
    prolong,
    replace_token,
)

_UNKNOWN = "The refresh token is unknown, or belongs to another client."


class RefreshTokenGrant(Grant):
    GRANT_TYPE = "refresh_token"

    def issue(self) -> TokenResponse:
        context = self.request.context
        offered = self.request.parameters.require_token("refresh_token")
        with context.database.write(self.request.origin, shares_commit=True) as tx:
            token = find_token(tx, offered)
            authorization = lock_owner(tx, token) if token else None
            if token is None or authorization is None:
                raise InvalidGrantError("refresh_token_unknown", _UNKNOWN)
            target = authorization.label
            if authorization.client_id != self.caller.id:
                raise InvalidGrantError("refresh_token_of_another_client", _UNKNOWN, target)
            if token.expires_at <= tx.now:
                raise InvalidGrantError("refresh_token_expired", "The token has expired.", target)
            try:
                self.bind_refresh_tokens(tx, authorization)  # first: a thief cannot end the family
            except InvalidGrantError:
                # A thief may have bound it, with a copy from the time when it needed no key.
                if predates_binding(offered, authorization):
                    raise replayed(tx, authorization, "refresh_token_reused") from None
                raise

            with_nonce = self.caller.settings.keep_nonce_on_refresh
            # FAPI 2.0 §5.3.2.1: rotation adds nothing to such a client's own key, and can lose it.
            if self.caller.settings.is_fapi and token.spent_at is None:
                prolong(context, tx, authorization, token)
                response = self.tokens(tx, authorization, with_nonce=with_nonce)
                return response | {"refresh_token": offered}
            is_first_use = spend(tx, token)
            if not is_first_use and not self._within_grace(tx, offered):
                raise replayed(tx, authorization, "refresh_token_reused")
            response = self.tokens(tx, authorization, with_nonce=with_nonce)
            # A second tab, or a retry after a lost answer, joins the chain where it now ends.
            response["refresh_token"] = (
                replace_token(context, tx, authorization, token, offered)
                if is_first_use
                else newest_in_chain(context, tx, offered)
            )
            return response

    def _within_grace(self, tx: Transaction, offered: str) -> bool:
        token = find_token(tx, offered)  # it may have been spent while we waited for the lock
        grace = self.request.context.settings.lifetimes.refresh_grace
        return bool(grace and token and token.spent_at and tx.now <= token.spent_at + grace)
