"""A client's settings, as common programs want them."""

import json
import re
import shlex
from dataclasses import dataclass
from urllib.parse import urlsplit

from authserver.core.settings import Settings
from authserver.oauth.client_spec import ClientSettings

_NOT_SHOWN = "YOUR-CLIENT-SECRET"
_quoted = json.dumps  # for printable ASCII, it suits TOML, Python, JavaScript and Apache alike
# Grafana and Apache would put a variable or a file in its place, or end the value there.
_BEYOND_QUOTING = re.compile(r'\$\w*\{|"""|`')


@dataclass(frozen=True)
class Recipes:
    server: Settings
    client_id: str
    client: ClientSettings
    secret: str | None  # only just after it was made

    def values(self) -> dict[str, str]:
        values = {"Issuer": self.server.issuer, "Discovery": self._discovery}
        values["Client id"] = self.client_id
        if self.client.signs_in and not self.client.agent:
            values["Scope"] = self._scope
        return values

    def for_kind(self, kind: str) -> dict[str, str]:
        """None for a client that needs more than an id and a secret."""
        client = self.client
        if self._is_strict or not (client.uses_secret or client.is_public):
            return {}
        if kind == "service":
            return {"curl": self._curl(), "Environment": self._environment()}
        if not client.redirect_uris:
            return {}
        if kind == "web":
            is_plain = not _BEYOND_QUOTING.search(f"{self.client_id} {self._scope}")
            return {
                "Environment": self._environment(),
                **({"Grafana": self._grafana()} if is_plain else {}),
                "oauth2-proxy": self._oauth2_proxy(),
                **({"Apache mod_auth_openidc": self._apache()} if is_plain else {}),
                "Flask with Authlib": self._authlib(),
            }
        in_browsers = {"oidc-client-ts": self._browser()} if kind == "single-page" else {}
        return in_browsers | {"Environment": self._environment()}

    @property
    def _is_strict(self) -> bool:
        client = self.client
        return (
            client.is_fapi
            or bool(client.workloads)
            or client.dpop_bound_access_tokens
            or client.tls_client_certificate_bound_access_tokens
            or client.require_pushed_authorization_requests
            or client.require_signed_request_object
        )

    @property
    def _posts_secret(self) -> bool:
        """Grafana and oauth2-proxy find that out by trying."""
        return self.client.token_endpoint_auth_method == "client_secret_post"

    @property
    def _discovery(self) -> str:
        return self.server.url("/.well-known/openid-configuration")

    @property
    def _scope(self) -> str:
        return " ".join(self.client.scope or ("openid", "profile", "email"))

    @property
    def _secret(self) -> str:
        return self.secret or _NOT_SHOWN

    @property
    def _redirect(self) -> str:
        return self.client.redirect_uris[0]

    def _environment(self) -> str:
        values = {"ISSUER": self.server.issuer, "CLIENT_ID": self.client_id}
        values |= {"CLIENT_SECRET": self._secret} if self.client.uses_secret else {}
        values |= {"REDIRECT_URI": self._redirect} if self.client.redirect_uris else {}
        return "\n".join(f"OIDC_{name}={shlex.quote(value)}" for name, value in values.items())

    def _curl(self) -> str:
        pair = {"client_id": self.client_id, "client_secret": self._secret}
        credentials = (
            [f"--data-urlencode {shlex.quote(f'{name}={value}')}" for name, value in pair.items()]
            if self._posts_secret or ":" in self.client_id
            else [f"-u {shlex.quote(':'.join(pair.values()))}"]
        )
        url = shlex.quote(self.server.url("/oauth/token"))
        return " \\\n  ".join([f"curl {url}", *credentials, "-d grant_type=client_credentials"])

    def _grafana(self) -> str:
        values = {
            "enabled": "true",
            "client_id": self.client_id,
            "client_secret": self._secret,
            "scopes": self._scope,
            "auth_url": self.server.url("/oauth/authorize"),
            "token_url": self.server.url("/oauth/token"),
            "api_url": self.server.url("/oauth/userinfo"),
            "use_pkce": "true",
        }
        # In its files, # and ; begin a comment.
        lines = (
            f'{name} = """{value}"""' if re.search("[#;]", value) else f"{name} = {value}"
            for name, value in values.items()
        )
        advice = "# The redirect URI must end in /login/generic_oauth."
        return "\n".join([advice, "[auth.generic_oauth]", *lines])

    def _oauth2_proxy(self) -> str:
        values = {
            "provider": "oidc",
            "oidc_issuer_url": self.server.issuer,
            "client_id": self.client_id,
            "client_secret": self._secret,
            "redirect_url": self._redirect,
            "scope": self._scope,
            "code_challenge_method": "S256",
            "email_domains": ["*"],
            "cookie_secure": urlsplit(self._redirect).scheme != "http",
        }
        advice = (
            "# Add upstreams and cookie_secret.",
            "# The redirect URI must end in /oauth2/callback.",
            "# People need a confirmed e-mail address.",
        )
        lines = (f"{name} = {_quoted(value)}" for name, value in values.items())
        return "\n".join([*advice, *lines])

    def _apache(self) -> str:
        values = {
            "ProviderMetadataURL": self._discovery,
            "ClientID": self.client_id,
            "ClientSecret": self._secret,
            "RedirectURI": self._redirect,
            "Scope": self._scope,
            "PKCEMethod": "S256",
        }
        if self._posts_secret:
            values["ProviderTokenEndpointAuth"] = "client_secret_post"
        lines = (f"OIDC{name} {_quoted(value)}" for name, value in values.items())
        return "\n".join(["# Add OIDCCryptoPassphrase.", *lines])

    def _authlib(self) -> str:
        options = {"scope": self._scope, "code_challenge_method": "S256"}
        if self._posts_secret:
            options["token_endpoint_auth_method"] = "client_secret_post"
        values = {
            "name": "authserver",
            "server_metadata_url": self._discovery,
            "client_id": self.client_id,
            "client_secret": self._secret,
            "client_kwargs": options,
        }
        lines = (f"    {name}={_quoted(value)}," for name, value in values.items())
        return "\n".join(["oauth.register(", *lines, ")"])

    def _browser(self) -> str:
        values = {
            "authority": self.server.issuer,
            "client_id": self.client_id,
            "redirect_uri": self._redirect,
            "scope": self._scope,
        }
        lines = (f"  {name}: {_quoted(value)}," for name, value in values.items())
        return "\n".join(["const users = new UserManager({", *lines, "});"])
