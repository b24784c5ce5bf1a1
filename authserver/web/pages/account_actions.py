"""What the buttons under `/account` do, by the last part of their form's address."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from authserver.api.account import (
    api_keys,
    applications,
    factors,
    offers,
    own_data,
    personas,
    profile,
    providers,
    sessions,
)
from authserver.api.auth import passwords
from authserver.core.phrases import phrase


@dataclass(frozen=True)
class Question:
    """Asked on a page of its own, before what cannot be undone."""

    title: str
    consequence: str
    button: str


@dataclass(frozen=True)
class Action:
    operation: Callable[..., Any]
    done: str  # what to say after it
    question: Question | None = None
    fields: tuple[str, ...] = ()  # that can show an error
    blames: str | None = None  # the one for an error that names none


_NAMES = ("username", "display_name")
_ENDS_OTHER_SESSIONS = phrase("It will no longer sign you in, and your other sessions will end.")

PROFILE = {
    "rename": Action(profile.rename, phrase("Your name is saved."), fields=("name",)),
    "change-address": Action(
        profile.change_address,
        phrase("We have mailed a link to that address. Your address changes when you use it."),
        fields=("email",),
    ),
    "resend": Action(profile.resend_verification, phrase("We have mailed you a link.")),
}
PERSONAS = {
    "create": Action(personas.create, phrase("The persona is created."), fields=_NAMES),
    "rename": Action(personas.rename, phrase("The persona is saved."), fields=_NAMES),
    "delete": Action(
        personas.delete,
        phrase("The persona is deleted."),
        Question(
            phrase("Delete this persona?"),
            phrase("Its roles go with it. This cannot be undone."),
            phrase("Delete"),
        ),
    ),
    "switch": Action(personas.switch, phrase("The role is switched.")),
}
OFFERS = {
    "accept": Action(offers.accept_offer, phrase("You have accepted the offer.")),
    # Its form is opened first, and says what follows.
    "decline": Action(
        offers.decline,
        phrase("You have declined the offer."),
        fields=("reason",),
    ),
    "retract": Action(
        offers.retract,
        phrase("The offer is retracted."),
        Question(
            phrase("Retract this offer?"),
            phrase("It can no longer be accepted."),
            phrase("Retract"),
        ),
    ),
}
SECURITY = {
    "password": Action(
        passwords.change,
        phrase(
            "Your password is changed. "
            "Your other sessions, your applications' tokens and your API keys have ended."
        ),
        fields=("current_password", "password"),
        blames="current_password",
    ),
    "remove-passkey": Action(
        factors.remove_passkey,
        phrase("The passkey is removed, and your other sessions have ended."),
        Question(phrase("Remove this passkey?"), _ENDS_OTHER_SESSIONS, phrase("Remove")),
    ),
    "remove-app": Action(
        factors.remove_totp,
        phrase("The app is removed, and your other sessions have ended."),
        Question(phrase("Remove your authenticator app?"), _ENDS_OTHER_SESSIONS, phrase("Remove")),
    ),
    "recovery-codes": Action(
        factors.new_recovery_codes,
        phrase("Your earlier recovery codes no longer work."),
        Question(
            phrase("Replace your recovery codes?"),
            phrase("Those that you have saved will stop working."),
            phrase("Replace them"),
        ),
    ),
    "distrust": Action(
        factors.distrust, phrase("That device will be asked for a second factor again.")
    ),
    "link": Action(
        providers.link, phrase("The provider is linked."), fields=("handle",), blames="handle"
    ),
    "unlink": Action(
        providers.unlink,
        phrase("The provider is unlinked."),
        Question(
            phrase("Unlink this provider?"),
            _ENDS_OTHER_SESSIONS,
            phrase("Unlink"),
        ),
    ),
}
SESSIONS = {
    "end": Action(
        sessions.end_one,
        phrase("The session has ended."),
        Question(
            phrase("End this session?"),
            phrase("That browser will have to sign in again."),
            phrase("End"),
        ),
    ),
    "end-all": Action(
        sessions.end_all,
        phrase("Those sessions have ended."),
        Question(
            phrase("End these sessions?"),
            phrase("Those browsers will have to sign in again."),
            phrase("End them"),
        ),
    ),
}
APPLICATIONS = {
    "withdraw": Action(
        applications.withdraw,
        phrase("The application no longer has access."),
        Question(
            phrase("Withdraw this application's access?"),
            phrase("It loses its access at once, and keeps the data that it already has."),
            phrase("Withdraw"),
        ),
    ),
}
API_KEYS = {
    "create": Action(
        api_keys.create,
        phrase("Copy the key now. It is not shown again."),
        fields=("name", "abilities"),
    ),
    "revoke": Action(
        api_keys.revoke,
        phrase("The key is revoked."),
        Question(
            phrase("Revoke this key?"),
            phrase("Whatever uses it will stop working. This cannot be undone."),
            phrase("Revoke"),
        ),
    ),
}
# Its form has the username typed, which confirms it.
DATA = {"delete": Action(own_data.delete, phrase("Your account is deleted."), fields=("username",))}
