"""A device asks whether the person has answered (RFC 8628 §3.4)."""

from authserver.core.credentials import digest
from authserver.oauth.authorizations import lock_owner, spend
from authserver.oauth.client_spec import DEVICE_CODE
from authserver.oauth.device_requests import INTERVAL, ExpiredCodeError
from authserver.oauth.errors import AccessDeniedError, InvalidGrantError, RefusedError
from authserver.oauth.grants.base import Grant
from authserver.oauth.issuing import TokenResponse
from authserver.oauth.models import DeviceRequest

_UNKNOWN = "The device_code is unknown, or belongs to another client."


class PendingError(RefusedError):
    error = "authorization_pending"
    is_routine = True


class SlowDownError(PendingError):
    error = "slow_down"


class DeviceCodeGrant(Grant):
    GRANT_TYPE = DEVICE_CODE

    def issue(self) -> TokenResponse:
        database, origin = self.request.context.database, self.request.origin
        offered = digest(self.request.parameters.require_token("device_code"))
        with database.read() as session:
            self._check(session.get(DeviceRequest, offered))  # so that a flood takes no lock
        with database.write(origin) as tx:
            row = self._check(tx.get(DeviceRequest, offered))
            if row.answered_at is not None:
                authorization = lock_owner(tx, row)
                # Two polls may cross, so a second one does not end what the first got.
                if authorization is None or not spend(tx, row):
                    raise InvalidGrantError("device_code_spent", "The device_code has been used.")
                return self.first_tokens(tx, authorization)
            row.polled_at = tx.now
        raise PendingError("pending", "The user has not answered yet.")

    def _check(self, row: DeviceRequest | None) -> DeviceRequest:
        now = self.request.context.clock.now()
        if row is None or row.client_id != self.caller.id:
            reason = "device_code_of_another_client" if row else "device_code_unknown"
            raise InvalidGrantError(reason, _UNKNOWN)
        if row.expires_at <= now:
            raise ExpiredCodeError("device_code_expired", "The device_code has expired.")
        if row.answered_at is not None and row.authorization_id is None:
            raise AccessDeniedError("declined", "The user declined.")
        # Times are whole seconds, so a poll on time can seem one early.
        if row.answered_at is None and now - (row.polled_at or 0) < INTERVAL - 1:
            raise SlowDownError("too_fast", f"Wait {INTERVAL} seconds more between polls.")
        return row
