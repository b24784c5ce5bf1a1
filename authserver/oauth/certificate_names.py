"""The names by which a client's certificate is recognised (RFC 8705 §2.1.2)."""

import re
from ipaddress import ip_address
from typing import Annotated

from cryptography import x509
from pydantic import AfterValidator

from authserver.core.fields import Text

# RFC 4514 has no words for these, and OpenSSL and nginx print them so.
_OPENSSL_NAMES = {
    "emailAddress": x509.NameOID.EMAIL_ADDRESS,
    "serialNumber": x509.NameOID.SERIAL_NUMBER,
    "organizationIdentifier": x509.NameOID.ORGANIZATION_IDENTIFIER,
    "businessCategory": x509.NameOID.BUSINESS_CATEGORY,
    "jurisdictionC": x509.NameOID.JURISDICTION_COUNTRY_NAME,
}


def parse_name(text: str) -> x509.Name:
    without_gaps = re.sub(r"(\\.)|(,) +", r"\1\2", text)
    try:
        return x509.Name.from_rfc4514_string(without_gaps, _OPENSSL_NAMES)
    except (ValueError, TypeError):
        raise ValueError("must be a name as RFC 4514 writes it, such as CN=app,O=Example") from None


def _check_name(text: str) -> str:
    parse_name(text)
    return text


def _usual_spelling(text: str) -> str:
    try:
        return str(ip_address(text))
    except ValueError:
        raise ValueError("must be an IP address") from None


DistinguishedName = Annotated[Text, AfterValidator(_check_name)]
IpAddress = Annotated[Text, AfterValidator(_usual_spelling)]
