"""Hashes, as the systems that we import from make them."""

import hashlib
from base64 import b64encode

import bcrypt
from argon2.low_level import Type, hash_secret
from django.contrib.auth import hashers
from hypothesis import strategies as st
from werkzeug.security import generate_password_hash

from authserver.accounts.password_hashes import read_hash
from tests.properties.support import TEXT, damaged, for_all, one_of

SALT = "saltSALTsalt1234saltSA"


def by_django(kind, salt=SALT, **costs):
    hasher = type("Cheap", (kind,), costs)()
    return lambda password: hasher.encode(password, salt or hasher.salt())


def by_argon2(kind):
    return lambda password: hash_secret(
        password.encode(), SALT.encode(), 1, 8, 1, 32, kind
    ).decode()


def as_phc(head, derive):
    def encode(password):
        parts = SALT.encode(), derive(password.encode(), SALT.encode())
        return "$".join([head, *(b64encode(part).decode().rstrip("=") for part in parts)])

    return encode


MAKERS = one_of(
    by_django(hashers.PBKDF2PasswordHasher, iterations=2),
    by_django(hashers.PBKDF2SHA1PasswordHasher, iterations=2),
    by_django(hashers.ScryptPasswordHasher, work_factor=4),
    by_django(hashers.Argon2PasswordHasher, time_cost=1, memory_cost=8, parallelism=1),
    by_django(hashers.BCryptSHA256PasswordHasher, None, rounds=4),
    lambda password: generate_password_hash(password, "pbkdf2:sha512:2"),
    lambda password: generate_password_hash(password, "scrypt:128:8:1"),
    lambda password: bcrypt.hashpw(password.encode(), bcrypt.gensalt(4)).decode(),
    *map(by_argon2, Type),
    as_phc("$pbkdf2-sha256$i=2", lambda *given: hashlib.pbkdf2_hmac("sha256", *given, 2)),
    as_phc("$scrypt$ln=2,r=8,p=1", lambda key, salt: hashlib.scrypt(key, salt=salt, n=4, r=8, p=1)),
)


@for_all(MAKERS, TEXT)
def test_a_hash_matches_its_password_and_no_other(make, password):
    stored = read_hash(make(password))
    assert stored.excess() is None
    assert [stored.matches(each.encode()) for each in (password, password + "x")] == [True, False]


@for_all(MAKERS, st.data())
def test_a_damaged_hash_is_refused_or_can_be_tried_and_lets_nobody_in(make, data):
    # No digit but 0, so that no cost grows a thousandfold.
    text = data.draw(damaged(st.just(make("right")), one_of(*"$:,=.+/0Aaé \n")))
    if (stored := read_hash(text)) and not stored.excess():
        assert not any(stored.matches(each) for each in (b"", b"wrong"))
