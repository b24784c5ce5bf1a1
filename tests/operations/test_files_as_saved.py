"""Settings, variables and manifests, as editors, shells and container tools really leave them."""

import ssl

import pytest

from authserver.core.errors import InputError
from authserver.core.settings_loader import load_settings
from tests.support.application import ok
from tests.support.certificates import Certificate
from tests.support.programs import on_sqlite

KEY = "k" * 32
SERVICE = (
    '[[clients]]\nclient_id = "c"\nclient_secret = "${S}"\ngrant_types = ["client_credentials"]'
)


def load(**variables):
    return load_settings(None, {f"AUTHSERVER_{name}": text for name, text in variables.items()})


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_a_variable_may_keep_the_end_of_its_line(tmp_path, end):
    config, token = tmp_path / "settings.toml", tmp_path / "token"
    config.write_text('issuer = "https://id.example.com"')
    token.write_text(KEY)
    given = {"CONFIG": config, "METRICS__TOKEN_FILE": token, "DATA_DIR": "here", "REDIS_URL": ""}
    settings = load(**{name: f"{value}{end}" for name, value in given.items()})
    assert (settings.issuer, str(settings.data_dir)) == ("https://id.example.com", "here")
    assert (settings.metrics.token.get_secret_value(), settings.redis_url) == (KEY, None)


@on_sqlite
def test_a_manifests_variable_is_read_as_a_settings_is(server):
    server.variables["S"] = '"a-secret"'
    refused = server.attempt("apply", server.manifest(SERVICE)).stderr
    assert "client_secret: the environment variable S is in quotes" in refused
    server.variables["S"] = "a-secret\r\n"
    server.apply(SERVICE)
    ok(server.application("c", "a-secret").own_token())


@pytest.mark.parametrize("quote", "\"'")
def test_the_quotes_of_an_env_file_never_become_a_part_of_a_key(quote):
    with pytest.raises(InputError, match=r"^AUTHSERVER_SECRET_KEYS: is in quotes"):
        load(SECRET_KEYS=quote + KEY + quote)
    sender = '"Example, Inc" <id@example.com>'
    assert load(MAIL__SENDER=sender).mail.sender == sender


@pytest.mark.parametrize("text", [f"# rotated in May by the platform team\n{KEY}", f"{KEY} # new"])
def test_a_comment_never_becomes_a_key(tmp_path, text):
    (tmp_path / "keys").write_text(text)
    with pytest.raises(InputError, match=r"^AUTHSERVER_SECRET_KEYS_FILE: must hold no comment"):
        load(SECRET_KEYS_FILE=str(tmp_path / "keys"))


def test_a_keyword_may_be_in_capitals():
    settings = load(LOG__LEVEL="DEBUG", LOG__FORMAT="Text", MAIL__SECURITY="TLS")
    assert (settings.log.level, settings.log.format) == ("debug", "text")
    assert settings.mail.security == "tls"
    assert load(CLIENT_REGISTRATION="Open").client_registration == "open"


@pytest.mark.parametrize("section", ["mail", "outbound", "mtls"])
def test_a_bundle_of_authorities_may_have_comments_in_any_script(tmp_path, section):
    authorities = [Certificate(f"CN={name}", is_ca=True) for name in "ab"]
    bundle = "".join(f"# Főtanúsítvány\n{each.pem}\n" for each in authorities)
    (tmp_path / "ca.pem").write_bytes(bundle.replace("\n", "\r\n").encode("utf-8-sig"))
    variables = {f"{section.upper()}__CA_CERTIFICATES_FILE": str(tmp_path / "ca.pem")}
    settings = load(MTLS__HEADER="X-Cert", TRUSTED_PROXIES="127.0.0.1", **variables)
    context = ssl.create_default_context(cadata=getattr(settings, section).ca_certificates)
    assert set(context.get_ca_certs(binary_form=True)) == {each.der for each in authorities}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('data_dir =\xa0"here"', "line 2, column 11). It has a no-break space there."),
        ("data_dir = \u201chere\u201d", "It has a left double quotation mark there."),
        ('data_dir = "C:\\temp\\new"', "data_dir: must not contain control characters"),
    ],
)
def test_what_looks_right_in_an_editor_is_named(tmp_path, line, cause):
    config = tmp_path / "settings.toml"
    config.write_bytes(f"# Zoë's\r\n{line}\r\n".encode())
    with pytest.raises(InputError) as raised:
        load_settings(config, {})
    assert str(raised.value).endswith(cause)


@on_sqlite
def test_the_empty_file_of_a_failed_export_prunes_nothing(server):
    before = server.run("export")
    result = server.attempt("apply", server.manifest("# nothing\n"), "--prune")
    assert (result.exit_code, "is empty. To remove everything" in result.stderr) == (1, True)
    assert server.run("export") == before
