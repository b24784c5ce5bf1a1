"""What the JSON API and the pages share in serving an operation: its guard, and its caller."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from authserver.access import builtin
from authserver.accounts.models import AccountKind
from authserver.api import account, admin, auth
from authserver.api.caller import Caller
from authserver.api.operations import OpenTo, Operation
from authserver.web.call import Call
from authserver.web.declarations import PERSONAL, Access, Cors, Credential

OPERATIONS = [*admin.OPERATIONS, *auth.OPERATIONS, *account.OPERATIONS]
_BY_FUNCTION = {(operation.run, operation.kind): operation for operation in OPERATIONS}


def operation_for(function: Callable[..., Any], kind: AccountKind) -> Operation | None:
    """None if that kind of account does not have it."""
    return _BY_FUNCTION.get((function, kind))


def access_of(operation: Operation) -> Access:
    cors = Cors.FRONT_ENDS if operation.kind is AccountKind.USER else Cors.NONE
    access = Access(
        Credential.NONE, tiered=not operation.has_own_limits, cors=cors, takes_json=True
    )
    if operation.open_to is OpenTo.ANYONE:
        return access
    credentials = PERSONAL | Credential.DAEMON_TOKEN if operation.manages else PERSONAL
    if operation.changes_credentials or operation.open_to is OpenTo.ALL_BUT_API_KEYS:
        credentials &= ~Credential.API_KEY
    return replace(
        access,
        credentials=Credential.SESSION if operation.open_to is OpenTo.SESSIONS else credentials,
        account_kinds=(operation.kind,),
        services=operation.manages,
        resource=builtin.MANAGEMENT if operation.manages else builtin.SELF_SERVICE,
        abilities=(operation.needs,) if operation.needs else (),
        delegable=operation.delegable,
        changes_credentials=operation.changes_credentials,
        rate_limit=operation.rate_limit,
    )


def page_access_of(operation: Operation) -> Access:
    """The same demands, of a session and a form."""
    access = access_of(operation)
    credentials = access.credentials & (Credential.NONE | Credential.SESSION)
    return replace(access, credentials=credentials, tiered=False, cors=Cors.NONE, takes_json=False)


def caller_of(call: Call, kind: AccountKind) -> Caller:
    call.services.snapshots.current()  # the database may not be prepared yet
    return Caller(call.services, call.origin, call.person, call.browser(kind), call.manages)
