"""Single use, raced across real worker processes that share one database."""

from collections import Counter
from functools import partial

import pytest

from authserver.accounts.directory import delete_account, disable_account, get_account
from authserver.accounts.models import AccountKind
from authserver.core.database import SYSTEM
from authserver.core.state import lock_state
from tests.support.application import ok
from tests.support.races import CALLERS, Node, at_once

ROUNDS = 8


@pytest.fixture
def start_nodes(database, start_server):
    def start(**variables):
        first = start_server(database | variables, "--workers", 2)
        second = start_server(database | variables, issuer=first.issuer)
        return [Node(server.ready()) for server in (first, second)]

    return start


def redeem(code, node):
    return node.web.redeem(code)


def refresh(tokens, node):
    return node.web.refresh(tokens)


def the_one_winner(node, responses, reason):
    assert Counter(response.status_code for response in responses) == {200: 1, 400: CALLERS - 1}
    winner, *losers = sorted(responses, key=lambda response: response.status_code)
    assert node.refusal(losers[0]) == ("invalid_grant", reason)
    assert node.refusal(node.web.refresh(winner.json())) == ("invalid_grant", "authorization_ended")


def test_a_code_and_a_refresh_token_without_grace_are_each_spent_once(start_nodes):
    nodes = start_nodes(AUTHSERVER_LIFETIMES__REFRESH_GRACE="0")
    for _ in range(ROUNDS):
        responses = at_once(nodes, partial(redeem, nodes[0].web.code()))
        the_one_winner(nodes[0], responses, "code_replayed")
        responses = at_once(nodes, partial(refresh, nodes[0].web.tokens()))
        the_one_winner(nodes[0], responses, "refresh_token_reused")


def test_c19_within_the_grace_all_succeed_and_the_family_does_not_fork(start_nodes):
    nodes = start_nodes(AUTHSERVER_LIFETIMES__REFRESH_GRACE="5m")
    tokens = nodes[0].web.tokens()
    for _ in range(ROUNDS):
        answers = [ok(response) for response in at_once(nodes, partial(refresh, tokens))]
        (successor,) = {answer["refresh_token"] for answer in answers}
        assert successor != tokens["refresh_token"]
        tokens = answers[0]

    # The same consent form, sent many times at once, yields one code.
    visitor = nodes[0].visitor()
    consent = visitor.sign_in(visitor.open(nodes[0].terminal.url()))

    def allow(node):
        action = consent.action.replace(nodes[0].address, node.address)
        return visitor.post(action, data=consent.fields | {"decision": "allow"}).status

    assert Counter(at_once(nodes, allow)) == {303: 1, 200: CALLERS - 1}


def test_ending_one_persons_access_in_every_way_at_once_never_deadlocks(make_server):
    server = make_server(lifetimes__refresh_grace="0")
    services = server.services
    for number in range(ROUNDS):
        name, password = f"user{number}", "a long password"
        server.run("users", "create", name, stdin=password)
        visitor = server.visitor()
        revoked, reused = (
            server.web.tokens(name, visitor=visitor, password=password) for _ in "12"
        )
        ok(server.web.refresh(reused))
        home, sign_in = visitor.open("/account"), visitor.open("/login")

        def remove(name=name, operation=(disable_account, delete_account)[number % 2]):
            with services.database.write(SYSTEM) as tx:
                lock_state(tx)
                operation(tx, get_account(tx, AccountKind.USER, name))

        ways = [
            remove,
            partial(server.web.revoke, revoked["refresh_token"]),
            partial(server.web.refresh, reused),
            partial(visitor.submit, home),
            partial(visitor.sign_in, sign_in, name, password),
            partial(visitor.open, server.web.url()),
        ]
        for outcome in filter(None, at_once(ways, lambda way: way())):
            assert getattr(outcome, "response", outcome).status_code < 500
