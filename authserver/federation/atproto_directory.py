"""Finds whose a handle is, and what a DID's document says. Strangers write all of it."""

from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin

from authserver.core.clock import Clock
from authserver.core.fetched_documents import FetchedDocuments
from authserver.core.fields import MINUTE
from authserver.core.outbound import Outbound, OutboundError, RedirectError
from authserver.core.phrases import phrase
from authserver.core.text_records import TextRecords
from authserver.core.turns import BusyError
from authserver.core.uris import split_uri
from authserver.federation.atproto_names import WEB, is_did, is_handle
from authserver.federation.identity import InvalidAnswerError, UpstreamError, text

KEEP_FOR = 60 * MINUTE
_MAX_REDIRECTS = 3
_MOST_HANDLES = 10_000
_FAILURES = (UpstreamError, OutboundError, BusyError)
_NO_SUCH_HANDLE = phrase(
    "We could not find that handle. Check its spelling, or try again in a moment."
)


@dataclass(frozen=True)
class DidDocument:
    did: str
    handle: str | None  # only claimed
    pds: str | None


class AtprotoDirectory:
    def __init__(
        self, outbound: Outbound, documents: FetchedDocuments, records: TextRecords, clock: Clock
    ) -> None:
        self._outbound, self._documents, self._clock = outbound, documents, clock
        self.records = records
        # By handle: when it was looked up, and the DID that it led to, if any.
        self._owners: OrderedDict[str, tuple[int, str | None]] = OrderedDict()

    def find(self, plc_directory: str, name: str) -> DidDocument:
        """By a DID, or by a handle that its document names back."""
        if is_did(name):
            return self.document(plc_directory, name)
        return self._document_naming(plc_directory, self._did_of(name), name)

    def proved_handle(self, document: DidDocument) -> str | None:
        """The one that it claims, if that leads to it just now. An outage proves nothing."""
        is_proved = document.handle and self._look_up(document.handle) == document.did
        return document.handle if is_proved else None

    def still_has(self, plc_directory: str, did: str, handle: str) -> bool:
        """Whether each has named the other within the last hour."""
        try:
            self._document_naming(plc_directory, did, handle)
        except _FAILURES:
            return False
        checked_at, owner = self._owners.get(handle, (0, None))
        if self._clock.now() >= checked_at + (KEEP_FOR if owner == did else MINUTE):
            owner = self._look_up(handle)
        return owner == did

    def document(self, plc_directory: str, did: str, *, anew: bool = False) -> DidDocument:
        is_web = did.startswith(WEB)
        at_host = f"https://{did.removeprefix(WEB)}/.well-known/did.json"
        url = at_host if is_web else f"{plc_directory.rstrip('/')}/{did}"
        try:
            found = self._documents.get(url, from_stranger=is_web, keep_for=KEEP_FOR, anew=anew)
        except OutboundError as error:
            if error.status in (404, 410):
                advice = phrase("That account does not exist, or has been deleted.")
                raise UpstreamError("did_unknown", str(error), advice) from None
            raise
        if found.get("id") != did:
            raise InvalidAnswerError("did_document_of_another", f"Its id is not {did}.")
        return DidDocument(did, _claimed_handle(found), _pds(found, did))

    def _document_naming(self, plc_directory: str, did: str, handle: str) -> DidDocument:
        for anew in (False, True):  # the handle may be newer than our copy
            document = self.document(plc_directory, did, anew=anew)
            if document.handle == handle:
                return document
        advice = phrase(
            "That handle leads to an account that goes by another. Try its present handle."
        )
        raise UpstreamError("handle_not_confirmed", f"{did} does not name it.", advice)

    def _look_up(self, handle: str) -> str | None:
        owner = None
        with suppress(*_FAILURES):
            owner = self._did_of(handle)
        self._owners[handle] = self._clock.now(), owner
        if len(self._owners) > _MOST_HANDLES:
            with suppress(KeyError):
                self._owners.popitem(last=False)
        return owner

    def _did_of(self, handle: str) -> str:
        records = self.records.at(f"_atproto.{handle}")
        dids = {each.removeprefix("did=") for each in records if each.startswith("did=")}
        if len(dids) > 1:
            advice = phrase("That handle's DNS records name several accounts. Try your DID.")
            raise UpstreamError("handle_ambiguous", advice=advice)
        try:
            did = dids.pop() if dids else self._published_by(handle)
        except OutboundError as error:
            raise UpstreamError(f"handle_{error.reason}", str(error), _NO_SUCH_HANDLE) from None
        if not is_did(did):
            raise UpstreamError("handle_without_did", "It names no usable DID.", _NO_SUCH_HANDLE)
        return did

    def _published_by(self, handle: str) -> str:
        """The one place where ATProto allows redirects. Each hop is a stranger's URL."""
        url, headers = f"https://{handle}/.well-known/atproto-did", {"Accept": "text/plain"}
        for _ in range(1 + _MAX_REDIRECTS):
            try:
                answer = self._outbound.send(url, None, headers, from_stranger=True)
            except RedirectError as redirect:
                try:
                    split_uri(url := urljoin(url, redirect.location))
                except ValueError:
                    raise redirect from None
            else:
                return answer.expect(*range(200, 300)).body.decode(errors="replace").strip()
        raise OutboundError("redirected", f"it redirected more than {_MAX_REDIRECTS} times")


def _claimed_handle(document: Mapping[str, Any]) -> str | None:
    """Only the first counts."""
    uris = (each for each in _listed(document, "alsoKnownAs") if isinstance(each, str))
    names = (uri[5:].lower() for uri in uris if uri.startswith("at://") and uri.isascii())
    return next(filter(is_handle, names), None)


def _pds(document: Mapping[str, Any], did: str) -> str | None:
    for service in _listed(document, "service"):
        if (
            isinstance(service, dict)
            and service.get("id") in ("#atproto_pds", f"{did}#atproto_pds")
            and service.get("type") == "AtprotoPersonalDataServer"
        ):
            return text(service.get("serviceEndpoint"))
    return None


def _listed(document: Mapping[str, Any], name: str) -> list[Any]:
    return found if isinstance(found := document.get(name), list) else []
