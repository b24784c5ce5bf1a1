"""What real providers send that is harmless."""

from tests.federation.support import profile, through
from tests.support.programs import on_sqlite

pytestmark = on_sqlite


def test_a_key_set_may_be_padded_and_spell_out_what_is_not_set(server, corp):
    (jwk,) = corp.key.jwks["keys"]
    unset = dict.fromkeys(("d", "k", "oth", "use", "alg")) | {"key_ops": [], "x5c": []}
    corp.faults = {"/keys": {"keys": [jwk | unset | {name: jwk[name] + "=" for name in "xy"}]}}
    corp.declare(server, create_accounts=True)
    assert profile(through(server))["name"] == "Pat Upstream"


def test_a_null_in_the_id_token_does_not_hide_what_userinfo_says(server, corp, monkeypatch):
    monkeypatch.setattr("tests.support.keys.given", dict)  # so that a null is signed
    corp.in_id_token = dict.fromkeys(("name", "email"))
    corp.declare(server, create_accounts=True)
    found = profile(through(server))
    assert (found["name"], found["email"]) == ("Pat Upstream", "pat@example.org")


def test_a_lifetime_may_have_a_fraction(server, corp):
    server.apply('[[roles]]\nname = "everyone"\nabilities = ["account:use_providers"]')
    corp.declare(server, create_accounts=True, keep_tokens=True)
    corp.faults = {"/token": lambda: corp.token() | {"expires_in": 3599.5}}
    pat = through(server)
    (link,) = pat.account.items("/providers")
    kept = pat.account("POST", f"/providers/{link['id']}/token")
    assert kept["expires_at"] == server.clock.moment(3599)
