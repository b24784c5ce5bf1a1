"""A flood is counted in full, in a bounded number of events."""

from collections import Counter

import pytest

from authserver.audit.refusals import (
    DETAILED_COUNTERS,
    SINGLES_ALIKE,
    SINGLES_IN_ALL,
    SINGLES_OF_A_REASON,
)
from authserver.core.errors import UnavailableError
from tests.audit.support import fault, refuse, sql, statements_of


def counts(server):
    return [event["count"] for event in server.events(outcome="refused")]


def flood(server, times):
    for _ in range(times):
        refuse(server)
    server.services.housekeeping.run_once()


def test_the_first_refusals_are_single_and_the_rest_are_counted_without_a_statement(server):
    impostor = server.application("indexer", "a wrong secret")
    responses = [impostor.own_token() for _ in range(SINGLES_ALIKE + 1)]
    assert server.refusal(responses[SINGLES_ALIKE - 1]) == ("invalid_client", "secret_wrong")
    impostor.own_token()
    with statements_of(server) as statements:
        assert {impostor.own_token().status_code for _ in range(48)} == {401}
    assert statements == []
    server.services.housekeeping.run_once()
    *singles, counted = server.events(outcome="refused")
    ids = [response.headers["x-request-id"] for response in responses[:-1]]
    assert [event["request_id"] for event in singles] == ids
    assert (counted["count"], counted["reason"], counted["request_id"]) == (
        50,
        "secret_wrong",
        None,
    )
    assert counted["target"] == singles[0]["target"] == "client:indexer"

    server.clock.advance(minutes=1)
    assert server.reason(impostor.own_token()) == "secret_wrong"


def test_workers_share_the_allowance_and_the_counting_event(server, make_server):
    other = make_server(clock=server.clock)
    for worker in (server, other, server, other):
        flood(worker, 25)
    assert counts(server) == [1] * SINGLES_ALIKE + [100 - SINGLES_ALIKE]


def test_a_flood_from_many_addresses_is_folded_and_hides_no_other_reason(server, make_server):
    workers = (server, make_server(clock=server.clock))
    for number in range(6000):
        refuse(workers[number % 2], f"2001:db8::{number:x}", f"client:{number}")
        if number % 3000 >= 2998:
            workers[number % 2].services.housekeeping.run_once()
    found = counts(server)
    assert (sum(found), len(found)) == (6000, SINGLES_OF_A_REASON + DETAILED_COUNTERS + 1)
    folded = server.events(actor="various")
    assert [(each["reason"], each["target"], each["address"]) for each in folded] == [
        ("secret_wrong", None, None)
    ]
    assert server.refusal(server.application("nobody").own_token())[1] == "client_unknown"


def test_a_flood_of_many_reasons_is_bounded_and_counted_by_reason(server):
    for number in range(2000):
        refuse(server, f"2001:db8::{number:x}", reason=f"reason_{number % 5}")
    server.services.housekeeping.run_once()
    events, totals = server.events(outcome="refused"), Counter()
    for event in events:
        totals[event["reason"]] += event["count"]
    assert list(totals.values()) == [400] * 5
    assert len(events) == SINGLES_IN_ALL + DETAILED_COUNTERS + 5


def test_a_count_is_sealed_after_its_minute_and_a_late_one_leaves_it_alone(server, make_server):
    late = make_server(clock=server.clock)
    flood(server, SINGLES_ALIKE + 5)
    refuse(late)
    assert server.events()[-1]["sequence"] is None
    server.clock.advance(seconds=62)
    server.services.housekeeping.run_once()
    sealed = server.events()[-1]
    late.services.housekeeping.run_once()
    before, last = server.events()[-2:]
    assert (before, before["count"]) == (sealed, 5)
    assert (last["count"], last["sequence"]) == (1, sealed["sequence"] + 1)
    assert fault(server) is None

    server.clock.advance(hours=2)
    server.services.housekeeping.run_once()
    assert sql(server, "SELECT * FROM audit_refusal_windows") == []


def test_counting_on_does_not_cover_up_a_lowered_count(server):
    flood(server, SINGLES_ALIKE + 5)
    sql(server, "UPDATE audit_events SET count = 2 WHERE count = 5")
    flood(server, 7)
    assert counts(server)[-2:] == [2, 7]
    assert fault(server) == ("inserted", None)


@pytest.mark.parametrize("backend", ["postgresql"])
def test_counts_wait_out_an_outage(server):
    flood(server, SINGLES_ALIKE + 1)
    engine = server.services.database.engine
    read_only = f"ALTER DATABASE {engine.url.database} SET default_transaction_read_only = "
    sql(server, read_only + "on")
    engine.dispose()
    with pytest.raises(UnavailableError, match="read-only"):
        flood(server, 9)
    sql(server, "SET TRANSACTION READ WRITE", read_only + "off")
    engine.dispose()
    flood(server, 1)
    assert counts(server)[-1] == 11
