import re

import pytest

from authserver.core.errors import InputError
from authserver.core.settings_loader import load_settings
from tests.support.servers import run_command

KEY, OTHER_KEY = "k" * 32, "o" * 32


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def secrets_of(settings):
    return [key.get_secret_value() for key in settings.secret_keys]


def test_variables_override_the_file_key_by_key(tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text('issuer = "https://a.example"\n[lifetimes]\ncode = "1m"\nsession = "1h30m"')
    variables = {"AUTHSERVER_ISSUER": "https://b.example", "AUTHSERVER_LIFETIMES__CODE": "90"}
    settings = load_settings(None, variables | {"AUTHSERVER_CONFIG": str(config)})
    assert settings.issuer == "https://b.example"
    assert (settings.lifetimes.code, settings.lifetimes.session) == (90, 5400)


@pytest.mark.parametrize("value", [f'["{KEY}", "{OTHER_KEY}"]', f"{KEY}, {OTHER_KEY}"])
def test_a_list_is_json_or_comma_separated(value):
    assert secrets_of(load_settings(None, {"AUTHSERVER_SECRET_KEYS": value})) == [KEY, OTHER_KEY]


def test_a_file_suffix_reads_a_mounted_secret(tmp_path):
    (tmp_path / "keys").write_text(f"{KEY}\r\n{OTHER_KEY}\r\n")
    variables = {"AUTHSERVER_SECRET_KEYS_FILE": str(tmp_path / "keys")}
    assert secrets_of(load_settings(None, variables)) == [KEY, OTHER_KEY]
    with pytest.raises(InputError, match="are both set"):
        load_settings(None, variables | {"AUTHSERVER_SECRET_KEYS": KEY})


def test_the_variables_that_kubernetes_adds_are_not_taken_for_settings():
    names = ("PORT", "SERVICE_HOST", "SERVICE_PORT_HTTP", "PORT_8000_TCP_ADDR", "DB_SERVICE_PORT")
    variables = {f"AUTHSERVER_{name}": "tcp://10.0.0.1:8000" for name in names}
    assert load_settings(None, variables).issuer == "http://localhost:8000"


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("ISUER", "x", 'is not a known setting (did you mean "AUTHSERVER_ISSUER"?)'),
        (
            "LIFETIMES_CODE",
            "1m",
            'is not a known setting (did you mean "AUTHSERVER_LIFETIMES__CODE"?)',
        ),
        ("PORT", "9000", "is not a known setting"),
        ("SECRET_KEYS", "\udcff" * 32, "is not valid UTF-8"),
        ("ISSUER", "id.example.com", "must be an absolute URI"),
        ("ISSUER", "http://id.example.com", "must be an https URL"),
        ("ISSUER", "https://id.example.com/?a", "must have no query"),
        ("SECRET_KEYS", "hunter2", "must be at least 32 characters"),
        ("SECRET_KEYS", '["hunter2', "must be a JSON list or comma-separated"),
        ("SECRET_KEYS_FILE", "/no/such/file", "/no/such/file: cannot be read"),
        ("TRUSTED_PROXIES", "everyone", "value is not a valid IPv4 or IPv6 network"),
        ("LIFETIMES__ACCESS_TOKEN", "2d", "should be less than or equal to 86400"),
    ],
)
def test_a_bad_variable_is_named_and_its_value_is_not_shown(name, value, cause):
    with pytest.raises(InputError, match=re.escape(f"AUTHSERVER_{name}: {cause}")) as raised:
        load_settings(None, {f"AUTHSERVER_{name}": value})
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('databse_url = "x"', 'databse_url: is not a known key (did you mean "database_url"?)'),
        (
            "[lifetimes]\nsesion = 1",
            'lifetimes.sesion: is not a known key (did you mean "session"?)',
        ),
        ('data_dir = ""', "data_dir: must name a folder"),
        ("lifetimes = 5", "lifetimes: must be a table"),
        ('_env_file = "x"', "_env_file: is not a known key"),
    ],
)
def test_a_bad_key_in_the_file_is_named(tmp_path, text, cause):
    config = tmp_path / "settings.toml"
    config.write_text(text)
    for arguments in (["users", "list", "--config", config], ["--config", config, "users", "list"]):
        result = run_command({}, *arguments)
        assert (result.exit_code, result.stderr) == (1, f"Error: {config}: {cause}\n")


@pytest.mark.parametrize(
    "url",
    [
        "mysql://me:hunter2@host/db",
        "hunter2",
        "sqlite://",
        "sqlite://data/x.db",
        "sqlite:///x?timeout=a",
    ],
)
def test_an_unusable_database_url_says_what_is_expected(url):
    result = run_command({"AUTHSERVER_DATABASE_URL": url}, "users", "list")
    assert "database_url: must be postgresql://" in result.stderr
    assert "hunter2" not in result.stderr


def test_an_unescaped_at_sign_in_the_database_password_is_named_and_not_shown():
    url = "postgresql://me:my@hunter2@127.0.0.1/db"
    result = run_command({"AUTHSERVER_DATABASE_URL": url}, "users", "list")
    assert result.stderr == "Error: database_url: write an @ in the password as %40\n"
