"""ID tokens and userinfo."""

import hashlib
from base64 import urlsafe_b64encode

import jwt
import pytest

from tests.support.application import NOTES, access_claims, claims_of, ok
from tests.support.programs import on_sqlite

BARE = {"iss", "sub", "aud", "exp", "iat", "auth_time", "acr", "amr", "trust", "sid", "at_hash"}


@on_sqlite
def test_c21_the_id_token_is_for_the_client_alone_and_says_only_what_was_asked(server):
    tokens = server.web.tokens(resource=NOTES)
    claims = claims_of(tokens["id_token"])
    assert claims.keys() == BARE
    assert (claims["aud"], claims["iss"]) == ("notes-web", server.issuer)
    assert (claims["sid"], NOTES) == (access_claims(tokens)["sid"], access_claims(tokens)["aud"])


def test_c22_profile_claims_have_their_types_and_are_never_null(server):
    tokens = server.web.tokens(scope="openid email profile")
    profile = ok(server.userinfo(tokens))
    identity = claims_of(tokens["id_token"])
    assert isinstance(identity["sub"], str)
    assert (identity["email_verified"] is True, "picture" in identity) == (True, False)
    assert isinstance(identity["updated_at"], int)
    assert profile.pop("updated_at") == identity["updated_at"]
    assert profile == {
        "sub": access_claims(tokens)["sub"],
        "name": "Ada Example",
        "preferred_username": "ada",
        "email": "ada@example.com",
        "email_verified": True,
    }
    assert profile.items() <= identity.items()

    nameless = ok(server.userinfo(server.web.tokens("bo", scope="openid email profile")))
    assert "name" not in nameless
    assert nameless["email_verified"] is False


@on_sqlite
@pytest.mark.parametrize(
    ("alg", "hash_name", "length"),
    [
        ("RS256", "sha256", 22),
        ("PS256", "sha256", 22),
        ("ES256", "sha256", 22),
        ("Ed25519", "sha512", 43),
        ("EdDSA", "sha512", 43),
    ],
)
def test_c23_at_hash_follows_the_algorithm(server, alg, hash_name, length):
    tokens = server.declare(id_token_signed_response_alg=alg).tokens()
    digest = hashlib.new(hash_name, tokens["access_token"].encode()).digest()
    expected = urlsafe_b64encode(digest[: len(digest) // 2]).decode().rstrip("=")
    assert jwt.get_unverified_header(tokens["id_token"])["alg"] == alg
    assert claims_of(tokens["id_token"])["at_hash"] == expected
    assert len(expected) == length


@pytest.mark.parametrize("keep_nonce", [False, True])
def test_c20_a_refresh_gives_a_new_id_token_for_the_same_sign_in(server, keep_nonce):
    app = server.declare(keep_nonce_on_refresh=keep_nonce)
    tokens = app.tokens(nonce="n1")
    server.clock.advance(hours=1)
    first, second = claims_of(tokens["id_token"]), claims_of(ok(app.refresh(tokens))["id_token"])
    for claim in ("iss", "sub", "aud", "auth_time"):
        assert second[claim] == first[claim]
    assert second["iat"] == first["iat"] + 3600
    assert second.get("nonce") == ("n1" if keep_nonce else None)


@on_sqlite
def test_userinfo_takes_the_token_in_the_header_or_the_form_but_not_the_query(server):
    token, url = server.web.tokens()["access_token"], server.url("/oauth/userinfo")
    header, form = {"Authorization": f"bEARER {token}"}, {"access_token": token}
    assert ok(server.http.post(url, headers=header)) == ok(server.http.post(url, data=form))
    both = server.http.post(url, headers=header, data=form)
    assert server.refusal(both) == ("invalid_request", "two_tokens")

    in_query = server.http.get(url, params=form)
    assert server.refusal(in_query) == ("invalid_token", "token_missing")


@on_sqlite
def test_userinfo_needs_a_persons_token_with_the_openid_scope(server):
    for tokens, reason in (
        (server.web.tokens(scope="profile"), "scope_missing"),
        (ok(server.indexer.own_token(scope="openid")), "wrong_actor_type"),
        (server.agent.tokens(scope="openid"), "wrong_actor_type"),
    ):
        response = server.userinfo(tokens)
        assert server.refusal(response) == ("insufficient_scope", reason)
        assert response.status_code == 403
        assert 'error="insufficient_scope"' in response.headers["www-authenticate"]


@on_sqlite
def test_userinfo_refuses_what_is_no_live_access_token(server, make_server):
    tokens = server.web.tokens()
    header, payload, signature = tokens["access_token"].split(".")
    others_payload = server.web.tokens("bo")["access_token"].split(".")[1]
    unsigned = jwt.encode(access_claims(tokens), None, "none", {"typ": "at+jwt"})
    elsewhere = make_server(issuer="https://staging.example.com").web.tokens()["access_token"]
    for forged in (
        tokens["id_token"],
        tokens["refresh_token"],
        f"{header}.{others_payload}.{signature}",
        f"{header}.{payload}.",
        f"{header}.{payload}.!",
        unsigned,
        elsewhere,
    ):
        response = server.userinfo({"access_token": forged})
        assert server.refusal(response) == ("invalid_token", "token_invalid")
        assert response.status_code == 401

    server.clock.advance(minutes=10)
    assert server.refusal(server.userinfo(tokens)) == ("invalid_token", "token_expired")


def test_claims_asked_for_by_name_end_with_the_clients_scope(server):
    app = server.declare()
    tokens = app.tokens(claims='{"id_token": {"email": null}, "userinfo": {"email": null}}')
    assert "email" in ok(server.userinfo(tokens))
    server.declare(scope="openid")
    tokens = ok(app.refresh(tokens))
    assert "email" not in claims_of(tokens["id_token"]) | ok(server.userinfo(tokens))
