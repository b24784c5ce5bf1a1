"""The shared secret in `X-Service-Auth`."""

import asyncio
import hashlib
import hmac
import logging
from collections.abc import Iterable

from .._secrets import Secrets, check_secrets, is_fixed, read_secrets
from ..principal import ActorType, Credential, Principal
from ._principals import configured_principal
from ._refusals import DeniedError, no_token, unavailable

logger = logging.getLogger("authserver_sdk")

HEADER = "x-service-auth"
MIN_LENGTH = 16


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()


def wrong_secret() -> DeniedError:
    return no_token("The secret in X-Service-Auth is not accepted.")


class ServiceSecret:
    """Whoever sends one of `secrets` is the service `name`. A file is read each time."""

    def __init__(
        self, secrets: Secrets, *, abilities: Iterable[str], name: str = "shared-secret"
    ) -> None:
        check_secrets(secrets, "A service secret", MIN_LENGTH)
        self._secrets = secrets
        self._principal = configured_principal(
            Credential.SERVICE_SECRET, ActorType.SERVICE, name, abilities
        )

    def check(self, presented: str) -> Principal:
        secrets = read_secrets(self._secrets, "the service secret")
        usable = [secret for secret in secrets if len(secret) >= MIN_LENGTH]
        if not usable or usable != secrets:
            logger.error("A service secret is missing, or under %d characters", MIN_LENGTH)
        if not usable:
            raise unavailable()
        # Digests hide a secret's length, and comparing with all hides which one matched.
        digest = _digest(presented)
        if not sum(hmac.compare_digest(digest, _digest(secret)) for secret in usable):
            raise wrong_secret()
        return self._principal

    async def check_async(self, presented: str) -> Principal:
        if is_fixed(self._secrets):
            return self.check(presented)
        return await asyncio.to_thread(self.check, presented)
