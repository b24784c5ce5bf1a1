"""The issuer and the proxy, as a client meets them."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import select

from authserver.core.outbound import OutboundError, RedirectError
from authserver.core.uris import is_loopback
from authserver.services.echo import Seen
from authserver.tokens.models import SigningKeyRow
from authserver.upkeep.doctor.deployment import MADE_UP_ADDRESS, Deployment
from authserver.upkeep.doctor.findings import Finding, failed, ok, sentence, skipped, warning

_DISCOVERY, _JWKS = "/.well-known/openid-configuration", "/.well-known/jwks.json"
_CHECK_THE_ROUTE = (
    "Set issuer to the exact public URL, and let the proxy pass every path below it, "
    "unchanged, to a server that is ready."
)
_ONE_ADDRESS = "so all callers share one address in the limits and the audit log"


def check_issuer(deployment: Deployment) -> Iterator[Finding]:
    settings = deployment.settings
    try:
        named = _member(deployment, _DISCOVERY, "issuer")
        published = _member(deployment, _JWKS, "keys")
    except OutboundError as error:
        yield _unanswered(settings.issuer, error)
        return
    if named != settings.issuer:
        yield failed(
            f"The server at {settings.issuer} calls itself {sentence(named)}",
            "Give every node the same issuer, to the last slash: clients compare it exactly.",
        )
    elif deployment.state and not _are_ours(deployment, published):
        yield failed(
            f"The server at {settings.issuer} publishes keys that are not in this database.",
            "Give this command the server's data_dir or database_url, and every node the same.",
        )
    else:
        reach = ", on this machine only" if is_loopback(settings.host) else ""
        yield ok(f"{settings.issuer} serves its metadata and its keys{reach}.")


def _member(deployment: Deployment, path: str, name: str) -> Any:
    document = deployment.get(path).json()
    if not isinstance(document, dict) or name not in document:
        raise OutboundError("unusable", f"{path} has no {name}")
    return document[name]


def _are_ours(deployment: Deployment, published: Any) -> bool:
    with deployment.session() as session:
        ours = session.scalars(select(SigningKeyRow.public_jwk)).all()
    return isinstance(published, list) and bool(published) and all(k in ours for k in published)


def _unanswered(issuer: str, error: OutboundError) -> Finding:
    if isinstance(error, RedirectError):
        return failed(f"{issuer} redirects to {sentence(error.location)}", _CHECK_THE_ROUTE)
    if error.reason not in ("unreachable", "slow"):
        return failed(f"{issuer} serves no metadata: {sentence(error)}", _CHECK_THE_ROUTE)
    cause = sentence(str(error.__context__ or "") or error)
    remedy = "Start the server and its proxy. Check issuer, its name in DNS, and the firewall."
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        remedy = (
            "Give the proxy a current certificate for that name, with its chain. "
            "Put a private authority's into outbound.ca_certificates."
        )
    return failed(f"{issuer} cannot be reached: {cause}", remedy)


def check_proxy(deployment: Deployment) -> Iterator[Finding]:
    settings, seen = deployment.settings, deployment.seen
    if everyone := [each for each in settings.trusted_proxies if each.prefixlen == 0]:
        yield failed(
            f"trusted_proxies has {everyone[0]}, so any caller can choose its own address.",
            "List only the addresses from which the proxy connects.",
        )
    elif seen is None and settings.uses_tls and not settings.trusted_proxies:
        yield warning(
            f"The issuer needs a proxy, and trusted_proxies is empty, {_ONE_ADDRESS}.",
            "Set trusted_proxies to the address from which the proxy connects.",
        )
    elif seen is None:
        yield skipped("It needs /health at the issuer, from a server with these secret keys.")
    elif seen["forwarded_for"] not in ("", MADE_UP_ADDRESS):
        yield _of_forwarding_proxy(deployment, seen)
    elif seen["trusts_peer"] and settings.uses_tls:
        yield _no_address("passes on the caller's own X-Forwarded-For, so anyone can forge it")
    elif settings.uses_tls or not seen["forwarded_for"]:
        yield _no_address(f"does not set X-Forwarded-For, {_ONE_ADDRESS}")
    else:
        yield ok("No proxy shows between this machine and the server.")


def _of_forwarding_proxy(deployment: Deployment, seen: Seen) -> Finding:
    if not seen["trusts_peer"]:
        return failed(
            f"The server does not trust the proxy at {seen['peer']}, {_ONE_ADDRESS}.",
            f"Add {seen['peer']} to trusted_proxies, and restart the server.",
        )
    # WSGI gives both spellings one name, and the last one wins.
    if seen["gets_underscores"] and deployment.takes_underscored_address():
        return _forged_by_underscores("X-Forwarded-For")
    if seen["gets_underscores"] and "-" in (header := deployment.settings.mtls.header or ""):
        return _forged_by_underscores(header)
    return ok(f"The proxy at {seen['peer']} is trusted, and passes the caller's address.")


def _forged_by_underscores(header: str) -> Finding:
    return failed(
        f"The proxy passes on a caller's {header.replace('-', '_')}, which replaces its {header}.",
        "Let it drop headers with an underscore. nginx does, unless underscores_in_headers is on. "
        "For Caddy: request_header -*_*",
    )


def _no_address(fault: str) -> Finding:
    return failed(
        f"The proxy {fault}.",
        "Let it add the caller's address, and list it in trusted_proxies. For nginx: "
        "proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;",
    )
