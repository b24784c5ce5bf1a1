"""The settings that an admin changes while the server runs. They live in the database."""

from enum import StrEnum

from pydantic import Field
from sqlalchemy.orm import Session

from authserver.audit.events import Event, record_change
from authserver.core.changes import Change, compare
from authserver.core.database import Transaction
from authserver.core.fields import Spec
from authserver.core.state import lock_state, read_state


class SignUp(StrEnum):
    CLOSED = "closed"
    INVITE = "invite"
    OPEN = "open"


class RuntimeSettings(Spec):
    sign_up: SignUp = Field(default=SignUp.CLOSED, description="closed, invite or open.")
    """Who may create an account."""


def runtime_settings(session: Session) -> RuntimeSettings:
    return RuntimeSettings.model_validate(read_state(session).runtime_settings)


def save_runtime_settings(tx: Transaction, changes: Spec) -> Change:
    """Those that are not named stay as they are."""
    state = lock_state(tx)
    before = runtime_settings(tx).model_dump(mode="json")
    state.runtime_settings = state.runtime_settings | changes.model_dump(
        mode="json", exclude_unset=True
    )
    change = compare(before, runtime_settings(tx).model_dump(mode="json"))
    if change:
        record_change(tx, Event.SETTINGS_CHANGED, "settings", change)
    return change
