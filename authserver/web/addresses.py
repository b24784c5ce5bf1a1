"""Where a request comes from, through the proxies that are trusted."""

import ipaddress
import re
from collections.abc import Sequence

_WITH_PORT = re.compile(r"\[(.+)\](?::[0-9]+)?|([0-9.]+):[0-9]+")  # as Azure and IIS write a hop
Networks = Sequence[ipaddress.IPv4Network | ipaddress.IPv6Network]


def parse_address(text: str | None) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address((text or "").strip().partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def is_among(text: str | None, networks: Networks) -> bool:
    address = parse_address(text)
    return address is not None and any(address in network for network in networks)


def forwarded_for(header: str, proxies: Networks) -> str | None:
    """The nearest hop that is no trusted proxy. Whatever stands left of it, that hop wrote."""
    nearest = None
    for hop in reversed(header.split(",")):
        with_port = _WITH_PORT.fullmatch(hop.strip())
        if (address := parse_address(with_port[1] or with_port[2] if with_port else hop)) is None:
            break
        nearest = str(address)
        if not is_among(nearest, proxies):
            break
    return nearest
