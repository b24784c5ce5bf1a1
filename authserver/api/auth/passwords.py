"""Changing a password, and resetting a forgotten one."""

from pydantic import AliasChoices, Field, SecretStr

from authserver.accounts.directory import Spared, set_password_hash
from authserver.accounts.factors.enrolled import passkeys_of
from authserver.accounts.faults import SignInError
from authserver.accounts.links import Purpose, find_link
from authserver.accounts.models import Account
from authserver.accounts.sessions import renew_cookie
from authserver.api.auth.sign_up import ForAddress, LinkToken, ask_for_link
from authserver.api.caller import Caller
from authserver.api.operations import AUTH_PREFIX, EDITS, OWN_CREDENTIALS, OpenTo, Operations
from authserver.api.shapes import Done
from authserver.core.database import Transaction
from authserver.core.errors import ForbiddenError, InputError
from authserver.core.fields import Spec
from authserver.core.phrases import phrase
from authserver.federation.accounts import unlink_all

api = Operations(AUTH_PREFIX, for_admins_too=True)


NO_MAIL = phrase("This server sends no mail. Ask an administrator to set a new password.")


class NewPassword(Spec):
    password: SecretStr = Field(validation_alias=AliasChoices("password", "new_password"))


class PasswordChange(NewPassword):
    current_password: SecretStr | None = Field(default=None, description="If the account has one.")


class PasswordReset(NewPassword, LinkToken):
    pass


@api("POST /reset", EDITS, **OWN_CREDENTIALS)
def change(caller: Caller, body: PasswordChange) -> Done:
    """Change your password. It ends your other sessions, your tokens and your API keys."""
    services, account = caller.services, caller.signed_in.account
    password = body.password.get_secret_value()
    services.passwords.check_new(password, *account.names)
    if account.password_hash:
        if body.current_password is None:
            raise InputError("current_password: is required")
        try:
            current = body.current_password.get_secret_value()
            services.sign_in.check_password(
                caller.origin, caller.browser, account.username, current
            )
        except SignInError as error:
            raise ForbiddenError(
                error.fault, phrase("The current password is not right.")
            ) from None
    password_hash = services.passwords.hash(password)
    with caller.write() as tx:
        session = caller.session(tx)
        set_password_hash(tx, session.account, password_hash, Spared(session.device_id, session))
        renew_cookie(tx, session, caller.browser)
    return Done(message="Your password is changed, and you are signed out everywhere else.")


@api("POST /request-password-reset", open_to=OpenTo.ANYONE, has_own_limits=True)
def request_reset(caller: Caller, body: ForAddress) -> Done:
    """Have a reset link mailed. The answer is the same for any address."""
    ask_for_link(caller, Purpose.RESET, body.email)
    if not caller.services.outbox.is_configured:
        return Done(message=NO_MAIL)
    return Done(message=phrase("If an account has that address, a link is on its way to it."))


@api("POST /confirm-password-reset", open_to=OpenTo.ANYONE)
def confirm_reset(caller: Caller, body: PasswordReset) -> Done:
    """Set a password, with the token from a reset link. It signs nobody in."""
    services, kind = caller.services, caller.browser.kind
    with caller.read() as session:  # before a stranger can make us hash anything
        _, account = find_link(session, Purpose.RESET, kind, body.token, caller.now)
    password_hash = services.passwords.hash_new(body.password.get_secret_value(), *account.names)
    with caller.write() as tx:
        account = services.links.reset(tx, caller.browser, body.token, password_hash)
        if not account.email_verified:
            _shut_out_squatters(tx, account)
    services.sign_in.guesses.forgive(account)
    return Done(message=phrase("Your password is changed. Sign in with the new one."))


def _shut_out_squatters(tx: Transaction, account: Account) -> None:
    """Whoever has used the account so far may only have claimed its address."""
    if passkeys_of(tx, account.id):  # it would still let them in, and a reset removes no factor
        raise ForbiddenError(
            "address_unverified",
            phrase(
                "This account has a passkey, and its address is not confirmed. "
                "Sign in with the passkey and confirm it first, or ask an administrator."
            ),
        )
    unlink_all(tx, account)
