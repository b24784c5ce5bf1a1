"""Hands mail to an SMTP server, over one connection for as long as there is more."""

import re
import smtplib
import ssl
from contextlib import suppress
from functools import lru_cache

from authserver.core import setting_sections
from authserver.core.errors import InputError
from authserver.core.mail.addresses import Sender
from authserver.core.mail.failures import DeferredError, MailServerError, UndeliverableError
from authserver.core.mail.message import Mail, render
from authserver.core.settings import Settings

TIMEOUT_SECONDS = 20
_USUAL_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_ACCEPTED, _CLOSING, _LOGIN_REQUIRED = 250, 421, 530
# Many servers hold back a refusal of the login or the sender until a recipient is named.
_ABOUT_US = re.compile(r"^5\.(7\.|1\.[78]\b)|sender|relay(ing)? (access|denied|not)|authenticat")


class Smtp:
    def __init__(self, host: str, settings: setting_sections.Mail, sender: Sender) -> None:
        self._host, self._settings, self._sender = host, settings, sender
        self._connection: smtplib.SMTP | None = None

    def use(self, settings: Settings) -> None:
        """From the next connection on."""
        check_settings(settings.mail)
        self._settings = settings.mail

    def send(self, mail: Mail, recipient: str) -> None:
        try:
            connection = self._connection or self._connect()
            options = [] if recipient.isascii() else ["SMTPUTF8"]
            if options and not connection.has_extn("smtputf8"):
                raise UndeliverableError("smtputf8_unsupported")
            content = render(mail, self._sender, recipient)
            if options and connection.has_extn("8bitmime"):
                options.append("BODY=8BITMIME")
            connection.sendmail(self._sender.address, [recipient], content, options)
        except smtplib.SMTPRecipientsRefused as error:
            raise _refusal_of_recipient(*error.recipients[recipient], recipient) from None
        except smtplib.SMTPDataError as error:
            self.close()
            # It may be about the sender, so it is not final. Its text may quote a link.
            raise DeferredError(f"the content was answered with {error.smtp_code}") from None
        except (OSError, UnicodeError) as error:  # OSError covers those of smtplib and ssl
            self.close(politely=False)
            raise MailServerError(f"{type(error).__name__}: {error}") from None

    def rehearse(self) -> None:
        """Goes as far as naming the sender, and sends nothing. Raises MailServerError."""
        try:
            code, reply = self._connect().mail(self._sender.address)
        except (OSError, UnicodeError) as error:
            self.close(politely=False)
            raise MailServerError(f"{type(error).__name__}: {error}") from None
        self.close()
        if code != _ACCEPTED:
            raise MailServerError(f"the sender is refused: {code} {reply.decode(errors='replace')}")

    def close(self, *, politely: bool = True) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            if politely:
                with suppress(OSError):
                    connection.quit()
            connection.close()

    def _connect(self) -> smtplib.SMTP:
        settings = self._settings
        port = settings.port or _USUAL_PORTS[settings.security]
        place = (self._host, port, self._sender.domain)  # the last is the name given in EHLO
        if settings.security == "tls":
            self._connection = smtplib.SMTP_SSL(*place, timeout=TIMEOUT_SECONDS, context=self._tls)
        else:
            self._connection = smtplib.SMTP(*place, timeout=TIMEOUT_SECONDS)
        if settings.security == "starttls":
            self._connection.starttls(context=self._tls)  # raises if the server does not offer it
        self._connection.ehlo_or_helo_if_needed()
        if settings.username and settings.password:
            self._connection.login(settings.username, settings.password.get_secret_value())
        return self._connection

    @property
    def _tls(self) -> ssl.SSLContext:
        return _tls_context(self._settings.ca_certificates)


def _refusal_of_recipient(code: int, reply: bytes, recipient: str) -> Exception:
    text = reply.decode(errors="replace").replace(recipient, "…")
    if code == _CLOSING:
        return MailServerError(f"{code} {text}")
    if 500 <= code < 600 and code != _LOGIN_REQUIRED and not _ABOUT_US.search(text.lower()):
        return UndeliverableError("recipient_refused")
    return DeferredError(f"{code} {text}")


@lru_cache(maxsize=1)
def _tls_context(ca_certificates: str | None) -> ssl.SSLContext:
    return ssl.create_default_context(cadata=ca_certificates)


def check_settings(settings: setting_sections.Mail) -> None:
    """Raises InputError for what would otherwise come to light with the first mail."""
    if settings.host and not re.fullmatch(
        r"[\w-]+(\.[\w-]+)*\.?|[\w.]*:[\w.]*:[\w:.]*", settings.host
    ):
        raise InputError("mail.host: must be a host name or an IP address, without a port")
    if (
        settings.password
        and not f"{settings.username}{settings.password.get_secret_value()}".isascii()
    ):
        raise InputError("mail.username and mail.password: must be ASCII")
