"""Runs a real Apache with mod_auth_openidc, in front of an application."""

from pathlib import Path

import pytest

from tests.processes.shared_servers import listening
from tests.support.programs import require

MODULE_FOLDER = Path("/usr/lib/apache2/modules")
MODULES = ("mpm_event", "authn_core", "authz_core", "authz_user", "proxy", "proxy_http")
CONFIGURATION = """
ServerName 127.0.0.1
Listen 127.0.0.1:{port}
PidFile apache.pid
DefaultRuntimeDir .
ErrorLog "|/bin/cat"
User nobody
Group nogroup
StartServers 1

{client_settings}
OIDCCryptoPassphrase a-passphrase-for-this-test
# The application drops headers with underscores, which the usual prefix has.
OIDCClaimPrefix Claim-

<Location />
    AuthType openid-connect
    Require valid-user
</Location>
ProxyPass /callback !
ProxyPass / {application}/
"""


def apache_with(client_settings, folder, port, application_url):
    apache = require("apache2", "apache2-bin", ["/usr/sbin"])
    if not (MODULE_FOLDER / "mod_auth_openidc.so").exists():
        pytest.skip("install the package libapache2-mod-auth-openidc")
    (folder / "apache.conf").write_text(
        "".join(
            f"LoadModule {name}_module {MODULE_FOLDER}/mod_{name}.so\n"
            for name in (*MODULES, "auth_openidc")
        )
        + CONFIGURATION.format(
            port=port, client_settings=client_settings, application=application_url
        )
    )
    return listening([apache, "-D", "FOREGROUND", "-d", folder, "-f", "apache.conf"], folder, port)
