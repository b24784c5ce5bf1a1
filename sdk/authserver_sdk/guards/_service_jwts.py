"""Callers that sign for themselves with an ATProto DID."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from .._dids import is_did
from ..principal import ActorType, Credential, Principal
from ._call import Call
from ._principals import configured_principal
from ._refusals import bad_token
from ._senders import Presented

if TYPE_CHECKING:
    from ..atproto import ServiceJwtVerifier

_XRPC = re.compile(r"/xrpc/([^/]+)")


class ServiceJwts:
    """Accept at /xrpc/<method> what `verifier` does. `abilities` says which DIDs are services."""

    def __init__(
        self, verifier: "ServiceJwtVerifier", *, abilities: Mapping[str, Iterable[str]]
    ) -> None:
        if not isinstance(abilities, Mapping) or not all(map(is_did, abilities)):
            raise ValueError("abilities must map each service's DID to its abilities")
        self.verifier = verifier
        self._services = {
            did: configured_principal(Credential.SERVICE_JWT, ActorType.SERVICE, did, held)
            for did, held in abilities.items()
        }

    def caller(self, signer: Principal) -> Principal:
        """DIDs cost nothing, so one that is not named gains neither abilities nor a kind."""
        named = self._services.get(signer.subject or "")
        return named or configured_principal(Credential.SERVICE_JWT, None, signer.subject, ())


def method_called(call: Call, sent: Presented) -> str:
    if sent.dpop:
        raise bad_token("A service JWT needs the Bearer scheme.")
    if not (found := _XRPC.fullmatch(call.root + call.path)):
        raise bad_token("A service JWT is good only at /xrpc/<method>.")
    return found[1]
