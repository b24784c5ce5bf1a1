"""An account's own second factors.

Enrolling needs no ability, since a role may withhold them all until it is done.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import Field
from sqlalchemy.orm import Session

from authserver.accounts import devices
from authserver.accounts.assurance import Level
from authserver.accounts.factors import enrolled
from authserver.accounts.factors.recovery_codes import replace_recovery_codes
from authserver.accounts.letters import Alert, alert
from authserver.accounts.models import BrowserSession
from authserver.accounts.sessions import ONE_TIME_CODE, RECOVERY, Proof, step_up
from authserver.api.account.sessions import end_all_of
from authserver.api.caller import Caller
from authserver.api.operations import (
    ACCOUNT_PREFIX,
    CHANGES,
    EDITS,
    OWN_CREDENTIALS,
    READS,
    OpenTo,
    Operations,
)
from authserver.api.shapes import JsonObject, View
from authserver.core.database import Transaction
from authserver.core.errors import ConflictError
from authserver.core.fields import Spec, Text, Time
from authserver.core.phrases import phrase
from authserver.oauth.demands import StepUpError

api = Operations(ACCOUNT_PREFIX, for_admins_too=True)


class PasskeyView(View):
    id: str
    name: str
    created_at: Time
    last_used_at: Time | None


class TrustedDevice(View):
    id: str
    description: str
    last_seen_at: Time
    trusted_until: Time


class Factors(View):
    passkeys: list[PasskeyView]
    totp: bool
    recovery_codes_left: int
    trusted_devices: list[TrustedDevice]


class TotpSetUp(View):
    ticket: str
    secret: str
    uri: str
    qr_svg: str


class RecoveryCodes(View):
    recovery_codes: list[str] = Field(description="Shown once. Empty if the earlier ones stand.")


class PasskeyOptions(View):
    options: dict[str, Any] = Field(description="For the browser's WebAuthn API, in its JSON form.")


class Resuming(Spec):
    ticket: Text | None = Field(default=None, description="To show the same secret again.")


class TotpConfirmation(Spec):
    ticket: Text
    code: Text


class NewPasskey(Spec):
    credential: JsonObject
    name: Text | None = None


def factors_of(session: Session, account_id: str, now: int) -> Factors:
    counts = enrolled.enrolled_factors(session, account_id)
    return Factors.model_validate(
        {
            "passkeys": enrolled.passkeys_of(session, account_id),
            "totp": bool(counts.totp),
            "recovery_codes_left": counts.recovery_codes,
            "trusted_devices": devices.trusted_devices(session, account_id, now),
        }
    )


@api("GET /second-factors", READS)
def show(caller: Caller) -> Factors:
    """Show your second factors and trusted devices."""
    with caller.read() as session:
        return factors_of(session, caller.me.account_id, caller.now)


@api("POST /totp/set-up", **OWN_CREDENTIALS)
def begin_totp(caller: Caller, body: Resuming) -> TotpSetUp:
    """Get a secret and its QR code for an authenticator app."""
    import segno

    begun = caller.services.sign_in.totp.begin(caller.signed_in, body.ticket or "")
    qr_svg = segno.make_qr(begun.uri).svg_inline(light="#fff", omitsize=True, title="QR code")
    return TotpSetUp(**vars(begun), qr_svg=qr_svg)


@api("POST /totp", status=201, **OWN_CREDENTIALS)
def add_totp(caller: Caller, body: TotpConfirmation) -> RecoveryCodes:
    """Confirm the authenticator app with its first code. It replaces any earlier one."""

    def enrol(tx: Transaction, session: BrowserSession) -> Proof:
        if enrolled.enrolled_factors(tx, session.account_id).totp:
            devices.distrust_all(tx, session.account)  # as if the old one had been removed
            end_all_of(caller, tx, session.account, keep_current=True)
        caller.services.sign_in.totp.enrol(tx, session, body.ticket, body.code)
        return ONE_TIME_CODE

    return _add(caller, enrol)


@api("POST /passkeys/options", **OWN_CREDENTIALS)
def passkey_options(caller: Caller) -> PasskeyOptions:
    """Get the options for creating a passkey."""
    passkeys = caller.services.sign_in.passkeys
    with caller.read() as database:
        _require_say_over_passkeys(database, caller.signed_in)
        return PasskeyOptions(options=passkeys.creation_options(database, caller.signed_in))


@api("POST /passkeys", status=201, **OWN_CREDENTIALS)
def add_passkey(caller: Caller, body: NewPasskey) -> RecoveryCodes:
    """Add the passkey that the browser has created."""
    passkeys, name = caller.services.sign_in.passkeys, body.name or caller.browser.description

    def enrol(tx: Transaction, session: BrowserSession) -> Proof:
        _require_say_over_passkeys(tx, session)
        return passkeys.add(tx, session, body.credential, name)

    return _add(caller, enrol)


def _has_say_over_passkeys(database: Session, session: BrowserSession) -> bool:
    """Or a phished code would buy a passkey, and with it the level that resists phishing."""
    has_shown_one = session.level >= Level.PHISHING_RESISTANT or RECOVERY in session.amr
    return has_shown_one or not enrolled.passkeys_of(database, session.account_id)


def _require_say_over_passkeys(database: Session, session: BrowserSession) -> None:
    """Also for new recovery codes, since one stands in for a lost passkey."""
    if not _has_say_over_passkeys(database, session):
        raise StepUpError(Level.PHISHING_RESISTANT)


def _add(caller: Caller, enrol: Callable[[Transaction, BrowserSession], Proof]) -> RecoveryCodes:
    with caller.write() as tx:
        session = caller.session(tx)
        account, before = session.account, enrolled.enrolled_factors(tx, session.account_id)
        gets_codes = not before.recovery_codes and _has_say_over_passkeys(tx, session)
        proof = enrol(tx, session)
        codes = replace_recovery_codes(tx, account) if gets_codes else []
        alert(tx, account, Alert.FACTOR_ADDED)
        step_up(tx, session, caller.browser, proof)
        return RecoveryCodes(recovery_codes=codes)


@api("DELETE /totp", EDITS, **OWN_CREDENTIALS)
def remove_totp(caller: Caller) -> None:
    """Remove the authenticator app."""
    with _removing(caller) as (tx, session):
        enrolled.remove_totp(tx, session.account)


@api("DELETE /passkeys/{passkey_id}", EDITS, **OWN_CREDENTIALS)
def remove_passkey(caller: Caller, passkey_id: str) -> None:
    """Remove a passkey."""
    with _removing(caller) as (tx, session):
        _require_say_over_passkeys(tx, session)
        enrolled.remove_passkey(tx, session.account, passkey_id)


@contextmanager
def _removing(caller: Caller) -> Iterator[tuple[Transaction, BrowserSession]]:
    policy = caller.policy
    with caller.write() as tx:
        session = caller.session(tx)
        yield tx, session
        account = session.account
        is_required = policy.level_for(tx, account, tx.now) > Level.ONE_FACTOR
        if is_required and not enrolled.enrolled_factors(tx, account.id):
            raise ConflictError(
                phrase("one of your roles requires a second factor, so first add another")
            )
        end_all_of(caller, tx, account, keep_current=True)  # whoever has it may have signed in


@api("POST /recovery-codes", EDITS, status=201, **OWN_CREDENTIALS)
def new_recovery_codes(caller: Caller) -> RecoveryCodes:
    """Replace your recovery codes."""
    with caller.write() as tx:
        session = caller.session(tx)
        _require_say_over_passkeys(tx, session)
        account = session.account
        if not enrolled.enrolled_factors(tx, account.id):
            raise ConflictError(
                phrase("recovery codes stand in for a second factor, so first add one")
            )
        alert(tx, account, Alert.CODES_REPLACED)
        return RecoveryCodes(recovery_codes=replace_recovery_codes(tx, account))


@api("DELETE /trusted-devices/{device_id}", EDITS, open_to=OpenTo.SESSIONS, rate_limit=CHANGES)
def distrust(caller: Caller, device_id: str) -> None:
    """Ask a device for the second factor again."""
    with caller.write() as tx:
        devices.distrust_device(tx, caller.account(tx), device_id)
