"""Creating one's own account, and proving an address."""

from authserver.access import sign_up
from authserver.access.sign_up import Registration
from authserver.accounts.directory import Address
from authserver.accounts.links import LINKS_TO_AN_ADDRESS, Purpose
from authserver.api.auth.sign_in import Progress, progress
from authserver.api.caller import Caller
from authserver.api.operations import AUTH_PREFIX, CHANGES, OpenTo, Operations
from authserver.api.shapes import Done
from authserver.core.errors import InputError
from authserver.core.fields import Spec, Text
from authserver.core.phrases import phrase
from authserver.core.rate_limits import RateLimit, network_of

api = Operations(AUTH_PREFIX, for_admins_too=True)


class ForAddress(Spec):
    email: Address


class LinkToken(Spec):
    token: Text


@api("POST /register", status=201, users_only=True, open_to=OpenTo.ANYONE, has_own_limits=True)
def register(caller: Caller, body: Registration) -> Progress:
    """Create an account, and sign in to it."""
    services, password = caller.services, body.password.get_secret_value()
    limit = (
        RateLimit("sign-ups", services.settings.limits.sign_ups),
        network_of(caller.origin.address),
    )
    services.limiter.check(*limit)
    with caller.read() as session:
        invite = sign_up.check_admitted(session, body, caller.now)
    names = (body.username, body.email, body.name)
    services.passwords.check_new(password, *names)
    # An invite has a number of uses of its own, and a class may share both it and an address.
    if invite is None:
        services.limiter.take(*limit)
    password_hash = services.passwords.hash(password)
    mailbox = LINKS_TO_AN_ADDRESS, Purpose.VERIFICATION.mailbox(body.email)
    may_mail = services.outbox.is_configured and services.limiter.has_room(*mailbox)
    try:
        with caller.write() as tx:
            account = sign_up.sign_up(tx, body, password_hash)
            if is_mailed := may_mail and not account.email_verified:
                services.links.send_verification(tx, account, body.email)
    except InputError:
        if invite:
            services.limiter.count(*limit)
        raise
    if is_mailed:
        services.limiter.count(*mailbox)
    return progress(caller, services.sign_in.after_creating(caller.origin, caller.browser, account))


@api("POST /request-invite", users_only=True, open_to=OpenTo.ANYONE, has_own_limits=True)
def request_invite(caller: Caller, body: ForAddress) -> Done:
    """Have an invited address mailed its link again. The answer is the same for any address."""
    ask_for_link(caller, Purpose.INVITE, body.email)
    return Done(message=phrase("If that address is invited, a link is on its way to it."))


def ask_for_link(caller: Caller, purpose: Purpose, address: str) -> None:
    services = caller.services
    limit = RateLimit("requests for links", services.settings.limits.reset_requests)
    services.limiter.take(limit, network_of(caller.origin.address))
    services.link_requests.leave(caller.origin, purpose, caller.browser.kind, address)


@api("POST /verify-email", open_to=OpenTo.SESSIONS, rate_limit=CHANGES)
def verify_email(caller: Caller, body: LinkToken) -> Done:
    """Prove an address of yours, with the token from its link."""
    with caller.write() as tx:
        caller.services.links.verify(tx, caller.account(tx), body.token)
    return Done(message=phrase("Your address is confirmed."))
