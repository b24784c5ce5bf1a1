"""Client certificates (RFC 8705). A proxy ends TLS, and so has seen the private key at work."""

from base64 import b64decode
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any
from urllib.parse import unquote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.x509 import verification
from joserfc.util import urlsafe_b64encode

from authserver.core.outbound import OutboundError
from authserver.core.setting_sections import MutualTls
from authserver.oauth.catalog import Client
from authserver.oauth.certificate_names import parse_name
from authserver.oauth.client_spec import ClientSettings
from authserver.oauth.context import Context
from authserver.oauth.errors import InvalidClientError

METHODS = ("tls_client_auth", "self_signed_tls_client_auth")
MAX_HEADER_BYTES = 16 * 1024
_UNREADABLE = (
    *(ValueError, TypeError, UnsupportedAlgorithm),
    *(x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType),
)


def offered_methods(settings: MutualTls) -> Sequence[str]:
    return (METHODS if settings.ca_certificates else METHODS[1:]) if settings.header else ()


def read_certificate(header: str) -> x509.Certificate | None:
    """As nginx escapes it, as RFC 9440 frames it, or in bare base64. Anything else is none."""
    if not header or len(header) > MAX_HEADER_BYTES:
        return None
    text = unquote(header).strip().removeprefix("-----BEGIN CERTIFICATE-----")
    encoded = "".join(text.removesuffix("-----END CERTIFICATE-----").split())
    try:
        # Of a chain, the first is the client's own.
        first = encoded.partition(",")[0].strip(":")
        certificate = x509.load_der_x509_certificate(b64decode(first, validate=True))
        _ = certificate.public_key(), certificate.subject, certificate.extensions  # parsed on use
    except _UNREADABLE:
        return None
    return certificate


def thumbprint(certificate: x509.Certificate) -> str:
    return urlsafe_b64encode(certificate.fingerprint(SHA256())).decode()


def authenticate(context: Context, client: Client, certificate: x509.Certificate | None) -> None:
    if certificate is None:
        raise InvalidClientError("certificate_missing", "No client certificate was passed on.")
    if client.settings.token_endpoint_auth_method == "tls_client_auth":
        _require_issued(context, certificate)
        is_its_own = _has_name(certificate, client.settings)
    else:
        key = certificate.public_key()
        try:
            is_its_own = context.keys.has_key(client.key_source, lambda own: own.public_key == key)
        except OutboundError as error:
            raise InvalidClientError(
                f"certificate_keys_{error.reason}", f"The key set cannot be used: {error}."
            ) from None
    if not is_its_own:
        raise InvalidClientError("certificate_of_another", "The certificate is not this client's.")


def _require_issued(context: Context, certificate: x509.Certificate) -> None:
    """The proxy need not have checked, since it lets self-signed ones through."""
    policies = verification.ExtensionPolicy
    # The web's rules would refuse a certificate that has only a subject.
    for_clients = policies.permit_all().may_be_present(
        x509.ExtendedKeyUsage, verification.Criticality.AGNOSTIC, _require_client_usage
    )
    for_issuers = policies.permit_all().require_present(
        x509.BasicConstraints, verification.Criticality.AGNOSTIC, None
    )
    if authorities := context.settings.mtls.ca_certificates:
        builder = verification.PolicyBuilder().store(_store(authorities))
        builder = builder.time(datetime.fromtimestamp(context.clock.now(), UTC))
        builder = builder.extension_policies(ca_policy=for_issuers, ee_policy=for_clients)
        try:
            builder.build_client_verifier().verify(certificate, [])
        except (verification.VerificationError, x509.UnsupportedGeneralNameType):
            pass
        else:
            return
    raise InvalidClientError(
        "certificate_untrusted",
        "The certificate is out of date, not for clients, or not from a trusted authority.",
    )


def _require_client_usage(_policy: Any, _: Any, usages: x509.ExtendedKeyUsage | None) -> None:
    if usages is not None and x509.oid.ExtendedKeyUsageOID.CLIENT_AUTH not in usages:
        raise ValueError("not for clients")


@cache
def _store(pem: str) -> verification.Store:
    return verification.Store(x509.load_pem_x509_certificates(pem.encode()))


def _has_name(certificate: x509.Certificate, settings: ClientSettings) -> bool:
    if settings.tls_client_auth_subject_dn:
        return certificate.subject == parse_name(settings.tls_client_auth_subject_dn)
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return False
    if settings.tls_client_auth_san_dns:
        hosts = map(str.lower, names.get_values_for_type(x509.DNSName))
        return settings.tls_client_auth_san_dns.lower() in hosts
    wanted: dict[type, str | None] = {
        x509.UniformResourceIdentifier: settings.tls_client_auth_san_uri,
        x509.IPAddress: settings.tls_client_auth_san_ip,
        x509.RFC822Name: settings.tls_client_auth_san_email,
    }
    return any(wanted.get(type(name)) == str(name.value) for name in names)
