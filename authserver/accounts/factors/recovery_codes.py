"""Codes on paper, each good for one sign-in."""

import secrets

from sqlalchemy import delete

from authserver.accounts.factors.models import RecoveryCode
from authserver.accounts.faults import SignInError, SignInFault
from authserver.accounts.models import Account
from authserver.audit.events import Event, record
from authserver.core.credentials import Prefix, digest
from authserver.core.database import Transaction
from authserver.core.typed import letters_and_digits

CODES = 10
_ALPHABET = "abcdefghjkmnpqrstuvwxyz23456789"  # without those that look alike
# 118 bits. Under 112, NIST SP 800-63B asks for a password hash.
_GROUPS, _GROUP_LENGTH = 6, 4


def replace_recovery_codes(tx: Transaction, account: Account) -> list[str]:
    codes = [_new_code() for _ in range(CODES)]
    tx.execute(delete(RecoveryCode).filter_by(account_id=account.id))
    tx.add_all(RecoveryCode(account_id=account.id, digest=_digest(code)) for code in codes)
    record(tx, Event.RECOVERY_CODES_CREATED, account.label)
    return codes


def spend_recovery_code(tx: Transaction, account: Account, code: str) -> None:
    spending = delete(RecoveryCode).filter_by(account_id=account.id, digest=_digest(code))
    if tx.scalar(spending.returning(RecoveryCode.digest)) is None:
        raise SignInError(SignInFault.WRONG_CODE)
    record(tx, Event.RECOVERY_CODE_USED, account.label)


def _new_code() -> str:
    groups = (
        "".join(secrets.choice(_ALPHABET) for _ in range(_GROUP_LENGTH)) for _ in range(_GROUPS)
    )
    return "-".join([Prefix.RECOVERY_CODE, *groups])


def _digest(typed: str) -> str:
    return digest(letters_and_digits(typed))
