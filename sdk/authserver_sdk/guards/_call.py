"""A request and an answer, in no framework's terms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

from ..principal import Principal


@dataclass(frozen=True, slots=True)
class Answer:
    status: int
    headers: Mapping[str, str]
    body: bytes = b""


def parse_address(text: str | None) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address((text or "").strip().partition("%")[0])
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


def _parse_hop(text: str) -> IPv4Address | IPv6Address | None:
    """Azure's and IIS's proxies add the port."""
    with_port = re.fullmatch(r"\[(.+)\](?::[0-9]+)?|([0-9.]+):[0-9]+", text.strip())
    return parse_address(with_port[1] or with_port[2] if with_port else text)


@dataclass(frozen=True, slots=True, kw_only=True)
class Call:
    """`headers` has names in lower case. `path` starts at the application's `root`.

    `certificate` is the client's, if the web server ended TLS. The guards of nested applications
    share `verified`, since a request's proof can be spent only once.
    """

    method: str
    root: str
    path: str
    peer: str | None
    headers: Mapping[str, str] = field(repr=False)
    path_values: Mapping[str, object]
    certificate: str | None = field(repr=False)
    verified: dict[object, Principal] = field(default_factory=dict, repr=False)

    @property
    def authorization(self) -> tuple[str, str]:
        """The scheme, in lower case, and the token."""
        scheme, _, token = self.headers.get("authorization", "").strip().partition(" ")
        return scheme.lower(), token.strip()

    @property
    def is_preflight(self) -> bool:
        return self.method == "OPTIONS" and "access-control-request-method" in self.headers

    def is_from(self, networks: Sequence[IPv4Network | IPv6Network]) -> bool:
        address = parse_address(self.peer)
        return address is not None and any(address in network for network in networks)

    def source(self, proxies: Sequence[IPv4Network | IPv6Network]) -> str:
        """What an unknown caller is counted by."""
        address = parse_address(self.peer)
        hops = self.headers.get("x-forwarded-for", "").split(",")
        while hops and address and any(address in proxy for proxy in proxies):
            if (earlier := _parse_hop(hops.pop())) is None:
                break
            address = earlier
        if isinstance(address, IPv6Address):
            # One subscriber has a whole /64.
            return str(IPv6Network((int(address), 64), strict=False))
        return str(address or "unknown")
