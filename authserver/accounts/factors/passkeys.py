"""Passkeys (WebAuthn). The library is large, so it is imported when it first has to verify.

A challenge is a ticket, and is stored only once it is spent. So offering a passkey on every
sign-in page writes nothing.
"""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import structlog
from joserfc.util import urlsafe_b64decode, urlsafe_b64encode
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from authserver.accounts.assurance import Level
from authserver.accounts.factors.enrolled import passkeys_of
from authserver.accounts.factors.models import Passkey
from authserver.accounts.faults import SignInError, SignInFault
from authserver.accounts.models import Account, AccountKind, BrowserSession
from authserver.accounts.sessions import Proof
from authserver.audit.events import Event, record
from authserver.core.database import Transaction
from authserver.core.errors import ConflictError, InputError
from authserver.core.fields import MINUTE
from authserver.core.phrases import phrase
from authserver.core.settings import Settings
from authserver.core.single_use import use_once
from authserver.core.tickets import Tickets
from authserver.core.uris import web_origin

log = structlog.get_logger()

MAX_PASSKEYS = 20
CHALLENGE_LIFETIME = 15 * MINUTE
_ALGORITHMS = (-8, -7, -257)  # COSE: EdDSA, ES256, RS256
_CREDENTIAL_ID = re.compile(r"[A-Za-z0-9_-]{1,1364}")  # WebAuthn §7.1: at most 1,023 bytes

Json = dict[str, Any]


@dataclass(frozen=True)
class Assertion:
    """A signature that has been verified, and is not yet spent."""

    passkey_id: str
    challenge: bytes
    sign_count: int
    is_synced: bool

    def spend(self, tx: Transaction) -> Proof:
        _spend_challenge(tx, self.challenge)
        same = (
            update(Passkey)
            .filter_by(id=self.passkey_id)
            .where(Passkey.sign_count <= self.sign_count)
        )
        using = same.values(sign_count=self.sign_count, last_used_at=tx.now)
        if tx.scalar(using.returning(Passkey.id)) is None:
            raise SignInError(SignInFault.PASSKEY_INVALID)
        return _proof(self.is_synced)


@dataclass(frozen=True)
class Passkeys:
    settings: Settings
    tickets: Tickets

    @property
    def rp_id(self) -> str:
        return self.settings.passkeys.rp_id or self.settings.host

    @property
    def are_possible(self) -> bool:
        """Browsers bind a passkey to a domain, and never to an IP address."""
        return not re.fullmatch(r"[0-9.]+|.*:.*", self.rp_id)

    def creation_options(self, database: Session, session: BrowserSession) -> Json:
        account = session.account
        return {
            **self._challenge(_adding(session)),
            "rp": {"id": self.rp_id, "name": self.settings.name},
            "user": {
                "id": _text(_user_handle(account)),
                "name": account.username,
                "displayName": account.display_name,
            },
            "pubKeyCredParams": [{"type": "public-key", "alg": alg} for alg in _ALGORITHMS],
            "excludeCredentials": _descriptors(database, account),
            "authenticatorSelection": {"residentKey": "preferred", "userVerification": "preferred"},
            "attestation": "none",
        }

    def only_step_options(self, kind: AccountKind) -> Json:
        """They name no credential, so they are the same for everyone."""
        return self._request(_as_only_step(kind), [], "required")

    def second_step_options(self, database: Session, account: Account) -> Json:
        return self._request(_as_second_step(account), _descriptors(database, account), "preferred")

    def add(self, tx: Transaction, session: BrowserSession, credential: Json, name: str) -> Proof:
        import webauthn
        from webauthn.helpers import (
            decode_credential_public_key,
            decoded_public_key_to_cryptography,
            parse_registration_credential_json,
        )

        account = session.account
        if len(passkeys_of(tx, account.id)) >= MAX_PASSKEYS:
            raise ConflictError(
                phrase("an account has at most %(count)s passkeys", count=MAX_PASSKEYS)
            )
        try:
            with _any_fault_is_invalid():
                parsed = parse_registration_credential_json(credential)
                expected = self._expected(
                    account, _adding(session), parsed.response.client_data_json
                )
                verified = webauthn.verify_registration_response(credential=parsed, **expected)
                decoded_public_key_to_cryptography(
                    decode_credential_public_key(verified.credential_public_key)
                )
            credential_id = _text(verified.credential_id)
            if not _CREDENTIAL_ID.fullmatch(credential_id):
                raise SignInError(SignInFault.PASSKEY_INVALID)
            _spend_challenge(tx, expected["expected_challenge"])
        except SignInError as error:
            raise InputError(str(error)) from None
        if tx.scalar(select(Passkey.id).filter_by(credential_id=credential_id)):
            raise ConflictError(phrase("this passkey has been added already"))
        passkey = Passkey(account_id=account.id, credential_id=credential_id, name=name)
        passkey.public_key = _text(verified.credential_public_key)
        passkey.transports = sorted({each.value for each in parsed.response.transports or ()})
        passkey.sign_count, passkey.created_at = verified.sign_count, tx.now
        tx.add(passkey)
        record(tx, Event.FACTOR_ADDED, account.label, factor="passkey")
        return _proof(verified.credential_device_type == "multi_device")

    def owner(self, session: Session, kind: AccountKind, credential: Json) -> Account:
        account = session.get_one(Account, _named_by(session, credential).account_id)
        if account.kind != kind:
            raise SignInError(SignInFault.PASSKEY_UNKNOWN)
        return account

    def verify(
        self, session: Session, account: Account, credential: Json, *, is_only_step: bool
    ) -> Assertion:
        import webauthn
        from webauthn.helpers import parse_authentication_credential_json

        passkey = _named_by(session, credential)
        if passkey.account_id != account.id:
            raise SignInError(SignInFault.PASSKEY_UNKNOWN)
        purpose = _as_only_step(account.kind) if is_only_step else _as_second_step(account)
        with _any_fault_is_invalid():
            parsed = parse_authentication_credential_json(credential)
            expected = self._expected(account, purpose, parsed.response.client_data_json)
            verified = webauthn.verify_authentication_response(
                credential=parsed,
                credential_public_key=urlsafe_b64decode(passkey.public_key.encode()),
                credential_current_sign_count=passkey.sign_count,
                **expected,
            )
        handle = parsed.response.user_handle
        if (handle or is_only_step) and handle != _user_handle(account):  # WebAuthn §7.2, step 6
            raise SignInError(SignInFault.PASSKEY_INVALID)
        if is_only_step and not verified.user_verified:
            raise SignInError(SignInFault.PASSKEY_NOT_VERIFIED)
        is_synced = verified.credential_device_type == "multi_device"
        return Assertion(
            passkey.id, expected["expected_challenge"], verified.new_sign_count, is_synced
        )

    def _request(self, purpose: str, allowed: list[Json], user_verification: str) -> Json:
        return {
            **self._challenge(purpose),
            "rpId": self.rp_id,
            "allowCredentials": allowed,
            "userVerification": user_verification,
        }

    def _challenge(self, purpose: str) -> Json:
        if not self.are_possible:
            raise ConflictError("passkeys need an issuer whose host is a name, not an IP address")
        return {
            "challenge": self.tickets.issue(purpose, True, CHALLENGE_LIFETIME),
            "timeout": 5 * MINUTE * 1000,
        }

    def _expected(self, account: Account, purpose: str, client_data: bytes) -> Json:
        from webauthn.helpers import parse_client_data_json

        collected = parse_client_data_json(client_data)
        if not self.tickets.read(purpose, _text(collected.challenge)):
            raise SignInError(SignInFault.CHALLENGE_INVALID)
        if collected.cross_origin:  # from a frame within another site
            raise SignInError(SignInFault.PASSKEY_INVALID)
        front_ends = self.settings.cors.origins if account.kind == AccountKind.USER else ()
        return {
            "expected_challenge": collected.challenge,
            "expected_rp_id": self.rp_id,
            "expected_origin": [web_origin(self.settings.issuer), *front_ends],
        }


@contextmanager
def _any_fault_is_invalid() -> Iterator[None]:
    """The library lets its parsers' own exceptions through, of which there is no list."""
    try:
        yield
    except SignInError:
        raise
    except Exception as error:
        log.info("passkey not verified", cause=str(error)[:200])
        raise SignInError(SignInFault.PASSKEY_INVALID) from None


def _named_by(session: Session, credential: Json) -> Passkey:
    named = credential.get("id")
    is_id = isinstance(named, str) and _CREDENTIAL_ID.fullmatch(named)
    passkey = session.scalar(select(Passkey).filter_by(credential_id=named)) if is_id else None
    if passkey is None:
        raise SignInError(SignInFault.PASSKEY_UNKNOWN)
    return passkey


def _spend_challenge(tx: Transaction, challenge: bytes) -> None:
    if not use_once(tx, "challenge", _text(challenge), until=tx.now + CHALLENGE_LIFETIME):
        raise SignInError(SignInFault.CHALLENGE_REPLAYED)


def _descriptors(session: Session, account: Account) -> list[Json]:
    return [
        {"type": "public-key", "id": passkey.credential_id, "transports": passkey.transports}
        for passkey in passkeys_of(session, account.id)
    ]


def _proof(is_synced: bool) -> Proof:
    return Proof(Level.PHISHING_RESISTANT, ["swk" if is_synced else "hwk", "user", "mfa"])


def _user_handle(account: Account) -> bytes:
    """An imported id may be longer than the 64 bytes that a handle can hold."""
    return hashlib.sha256(account.id.encode()).digest()


def _text(raw: bytes) -> str:
    return urlsafe_b64encode(raw).decode()


def _adding(session: BrowserSession) -> str:
    return f"passkey to add in {session.id}"


def _as_only_step(kind: str) -> str:
    return f"passkey of any {kind}"


def _as_second_step(account: Account) -> str:
    return f"passkey of {account.label}"
