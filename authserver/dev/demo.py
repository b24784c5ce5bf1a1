"""The demo accounts and clients, and what the terminal says about them."""

import shlex
import sys
from pathlib import Path
from urllib.parse import urlencode

from authserver.accounts.directory import AccountSpec
from authserver.core.database import SYSTEM
from authserver.core.settings import Settings
from authserver.manifest.reading import Manifest, read_manifest
from authserver.services import Services

AUDIENCE = "https://notes.example.com"
_MANIFEST = Path(__file__).with_name("demo.toml")


def demo_manifest(settings: Settings) -> Manifest:
    return read_manifest(_MANIFEST, {"BASE_URL": settings.url("")})


def seed(services: Services) -> None:
    services.apply_manifest(SYSTEM, _MANIFEST, demo_manifest(services.settings))


def password_of(account: AccountSpec) -> str:
    return account.password.get_secret_value() if account.password else ""


def _own_command() -> str:
    return sys.argv[0] if Path(sys.argv[0]).name == "authserver" else "authserver"


def banner(settings: Settings, sample_api_url: str) -> str:
    manifest = demo_manifest(settings)
    first = manifest.users[0]
    form = {"grant_type": "password", "client_id": "demo-cli", "username": first.username}
    body = urlencode(form | {"password": password_of(first)})
    accounts = [(user, ", ".join(user.roles)) for user in manifest.users]
    admins = [(admin, f"admin, at {settings.url('/admin')}") for admin in manifest.admins]
    variables = f"AUTHSERVER_DATA_DIR={shlex.quote(str(settings.data_dir))}"
    return "\n".join(
        [
            "",
            "  authserver is running for development, on this machine only.",
            "",
            f"  Open        {settings.url('/playground')}",
            f"  Issuer      {settings.issuer}",
            f"  Sample API  {sample_api_url}/notes",
            f"  Data        {settings.data_dir}",
            "",
            "  Sign in as",
            *(
                f"    {account.username:<6}{password_of(account):<21}{holds}"
                for account, holds in (*accounts, *admins)
            ),
            "",
            "  Run a command on this data",
            f"    {variables} {shlex.quote(_own_command())} users list",
            "",
            "  Get a token",
            f"    curl {shlex.quote(settings.url('/oauth/token'))} -d {shlex.quote(body)}",
            "",
        ]
    )
