"""GitHub, which has OAuth 2.0 and an API, and no ID token."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from authserver.core.uris import web_origin
from authserver.federation.identity import Identity, InvalidAnswerError, text
from authserver.federation.oauth2 import OAuth2, domain_of
from authserver.federation.trips import Trip

_GITHUB = "https://github.com"
_MOST_PAGES = 10
_NO_MAILBOX = "users.noreply."
_NEXT_PAGE = re.compile(r'<([^>]+)>\s*;\s*rel="next"')


class GitHub(OAuth2):
    hint_parameter = "login"

    @property
    def site(self) -> str:
        return web_origin(self.provider.issuer or _GITHUB)

    @property
    def api(self) -> str:
        return "https://api.github.com" if self.site == _GITHUB else f"{self.site}/api/v3"

    @property
    def issuer(self) -> str:
        return f"{self.site}/login/oauth"

    @property
    def _reads_organisations(self) -> bool:
        provider = self.provider
        named = {
            *provider.attributes.values(),
            *(key for rule in provider.rules for key in rule.when),
        }
        return bool(provider.organisations) or "organisations" in named

    def endpoint(self, name: str) -> str:
        return self.issuer + ("/access_token" if name == "token_endpoint" else "/authorize")

    def scope(self) -> str:
        needed = ["user:email", *["read:org"] * self._reads_organisations]
        return " ".join(dict.fromkeys([*super().scope().split(), *needed]))

    def own_parameters(self, trip: Trip) -> dict[str, str | None]:
        return {"prompt": "select_account" if trip.is_repeat else None}

    def auth_method(self) -> str:
        return "client_secret_post"

    def check_issuer(self, named: str | None) -> None:
        if named not in (None, self.issuer):
            raise InvalidAnswerError("callback_issuer", "The callback's iss is another.")

    def identity(self, trip: Trip, tokens: Mapping[str, Any]) -> Identity:
        user = self.person(f"{self.api}/user", tokens)
        if type(user.get("id")) is not int:  # a login can be renamed, and then taken by anyone
            raise InvalidAnswerError("subject_missing", "The user has no numeric id.")
        entries = [each for each in self._list("/user/emails", tokens) if _is_mailbox(each)]
        entries.sort(
            key=lambda each: (each.get("verified") is not True, each.get("primary") is not True)
        )
        verified = [each["email"] for each in entries if each.get("verified") is True]
        email = entries[0]["email"] if entries else None
        listed = self._list("/user/orgs", tokens) if self._reads_organisations else ()
        organisations = [str(each.get("login")).lower() for each in listed]
        return Identity(
            self.issuer,
            str(user["id"]),
            email,
            bool(verified),
            name=text(user.get("name")),
            username=text(user.get("login")),
            # The profile's own address is whatever its owner chose to show.
            claims=user
            | {"email": email, "email_verified": bool(verified), "organisations": organisations},
            belongs_to={"domains": list(map(domain_of, verified)), "organisations": organisations},
            tokens=self.to_keep(tokens),
        )

    def _list(self, path: str, tokens: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        url = f"{self.api}{path}?per_page=100"
        for _ in range(_MOST_PAGES):
            answer = self.get(url, tokens)
            # The token lacks the permission. A rate limit has that status too, but would pass
            # for a person who has left every organisation.
            if answer.status in (403, 404) and b"rate limit" not in answer.body.lower():
                return
            page = answer.expect(200).json()
            if not isinstance(page, list):
                raise InvalidAnswerError("list_malformed", f"{path} is not a JSON array.")
            yield from (each for each in page if isinstance(each, dict))
            following = _NEXT_PAGE.search(answer.headers.get("Link", ""))
            if not following:
                return
            url = following[1]
            if not url.startswith(f"{self.api}/"):  # it would get the token
                raise InvalidAnswerError("list_malformed", f"{path} goes on at another server.")


def _is_mailbox(entry: Mapping[str, Any]) -> bool:
    address = text(entry.get("email"))
    return address is not None and not domain_of(address).startswith(_NO_MAILBOX)
