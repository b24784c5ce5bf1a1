"""Where someone goes once they have signed in: back to an application, or to a page of ours."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from urllib.parse import urlencode

from flask import Response

from authserver.accounts.assurance import Level
from authserver.accounts.letters import VERIFICATION_PAGE
from authserver.accounts.models import AccountKind
from authserver.api.auth.sign_in import Progress, Status
from authserver.core.fields import DAY
from authserver.oauth.pending import Pending
from authserver.web.call import Call
from authserver.web.pages import places
from authserver.web.pages.language import UI_LOCALES
from authserver.web.pages.rendering import to_route

OWN_PAGE = re.compile(
    rf"(/admin)?/account(/[a-z-]+)?|({places.PROXY}|{places.LINK}|{places.ONWARD})/[A-Za-z0-9_-]+"
)
CONSOLE_PAGE = re.compile(
    r"/admin/((user|admin|client|resource|role|admin-role|provider|invite|key|setting)s?"
    r"|activity|audit|explain)(/[a-z0-9-]+)*(\?[A-Za-z0-9_.~%=&+-]*)?"
)
VERIFICATION_LINK = re.compile(rf"(/admin)?{VERIFICATION_PAGE}\?token=[A-Za-z0-9_-]+")
ONWARD_PURPOSE = "a registered page elsewhere"


@dataclass(frozen=True)
class Journey:
    call: Call
    kind: AccountKind
    pending: Pending | None = None
    next: str | None = None

    @classmethod
    def of(cls, call: Call, kind: AccountKind) -> "Journey":
        call.query.check("pending")
        if call.query.get("pending"):
            return cls(call, kind, pending=places.carried(call))
        asked = call.query.get("next") or ""
        is_own = any(each.fullmatch(asked) for each in (OWN_PAGE, CONSOLE_PAGE, VERIFICATION_LINK))
        return cls(call, kind, next=asked if is_own else None)

    @classmethod
    def back_to(cls, call: Call, kind: AccountKind, path: str) -> "Journey":
        """For someone whom the guard stopped there. A form leads back to its page."""
        if CONSOLE_PAGE.fullmatch(path):
            return cls(call, kind, next=f"{path}?{urlencode(call.query.as_dict())}".rstrip("?"))
        if VERIFICATION_LINK.fullmatch(link := f"{path}?token={call.query.get('token') or ''}"):
            return cls(call, kind, next=link)
        page = OWN_PAGE.match(path)
        if page is None:
            return cls.of(call, kind)
        shown_at = page[0].removesuffix("/profile")
        return cls(call, kind, next=None if shown_at == places.HOME[kind] else shown_at)

    @classmethod
    def resumed(cls, call: Call, onward: Mapping[str, str]) -> "Journey":
        """After a trip to a provider."""
        services, url = call.services, onward.get("return_to")
        if sealed := onward.get("pending"):
            return cls(call, AccountKind.USER, Pending.open(services.keyring, sealed))
        ticket = url and services.sign_in.tickets.issue(ONWARD_PURPOSE, url, DAY)
        return cls(
            call, AccountKind.USER, next=f"{places.ONWARD}/{ticket}" if url else onward.get("next")
        )

    @property
    def onward(self) -> dict[str, str]:
        pending = self.pending and self.pending.seal(self.call.services.keyring)
        language = None if pending else self.call.ui_locale  # a pending request has its own
        carried = {"pending": pending, "next": self.next, UI_LOCALES: language}
        return {name: value for name, value in carried.items() if value}

    def ways_in(self, **more: object) -> list[tuple[str, str]]:
        """The name and the path of each upstream provider. Admins have none."""
        providers = self.call.services.snapshots.current().catalog.providers.values()
        return [
            (each.shown_as, self.through(f"{places.SIGN_IN[self.kind]}/{each.id}", **more))
            for each in providers
            if each.on_sign_in_page and self.kind is AccountKind.USER
        ]

    def through(self, path: str, **more: object) -> str:
        """A page on the way."""
        query = {**self.onward, **more}
        encoded = urlencode({name: value for name, value in query.items() if value}, safe="/")
        return f"{path}?{encoded}" if encoded else path

    def sign_in_path(self, step_up_to: Level | None = None) -> str:
        path = (places.SECOND_FACTOR if step_up_to else places.SIGN_IN)[self.kind]
        return self.through(path, level=step_up_to)

    def to_sign_in(self, step_up_to: Level | None = None) -> Response:
        return to_route(self.call, self.sign_in_path(step_up_to))

    @property
    def end(self) -> str:
        return (
            self.through(places.CONTINUE) if self.pending else self.next or places.HOME[self.kind]
        )

    def after(self, progress: Progress) -> Response:
        journey, done = self, progress.signed_in
        if self.pending and done and not done.is_step_up:
            made_for_it = (done.session.id, done.session.auth_time)
            journey = replace(self, pending=replace(self.pending, signed_in=made_for_it))
        if progress.status is Status.SIGNED_IN:
            return to_route(self.call, journey.end)
        return journey.to_sign_in(Level.TWO_FACTOR)


def level_wanted(call: Call) -> Level:
    """It only picks what a page offers. Whoever sent the person there checks again."""
    is_highest = call.query.get("level") == str(Level.PHISHING_RESISTANT)
    return Level.PHISHING_RESISTANT if is_highest else Level.TWO_FACTOR
