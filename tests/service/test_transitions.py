"""The transitions against a real Redis: each is safe to replay, and only the holder may write."""

import time
from contextlib import closing
from itertools import count

import pytest

from qpserve.jobs.claims import Claims, Ending, Item, Presence, StoredIncumbent
from qpserve.jobs.pieces import PIECE_BYTES
from qpserve.jobs.records import RefusedError, UnavailableError
from qpserve.jobs.scripts import pieces_key, queue_key
from tests.stack import until

DONE = Ending("finished", {"status": "optimal"}, b"first")
# Too long to lie in a record, where it would be read as the job's progress.
ROWS = b"rows" * 1000


@pytest.fixture
def claims(redis, start):
    """With leases that are over as soon as they are given."""
    return start(closing(Claims(redis.url, lease_seconds=0)))


def test_every_step_can_be_replayed(jobs, claims, redis):
    assert jobs.create("a")["created"] == jobs.create("a")["created"]
    assert redis.client.llen(queue_key("small")) == 1
    claim = claims.claim("small", "one")
    jobs.create("b")
    assert claims.claim("small", "one") == claim
    for _ in range(2):
        assert claims.report(claim, [Item(4, ROWS)]) in ("held", "in_the_way")
    assert [claims.report(claim, [], ending=DONE) for _ in range(2)] == ["ended", "lost"]
    assert claims.crashed("one", "process_died", "it died") is None
    assert jobs.log("a") == [ROWS]
    assert jobs.run(jobs.store.statistics())["counters"]["ended:job:finished"] == 1
    assert claims.claim("small", "two").id == "b"
    assert claims.claim("small", "three") is None


def test_an_overtaken_attempt_can_change_nothing(jobs, claims):
    jobs.create("a")
    old = claims.claim("small", "one")
    assert jobs.sweep(take_leases=False) == []
    assert jobs.sweep() == [("a", "requeued")]
    new = claims.claim("small", "two")
    assert claims.report(old, [Item(0, ROWS)], ending=DONE) == "lost"
    assert claims.report(old, [], ending=DONE._replace(result=bytes(2 * PIECE_BYTES))) == "lost"
    assert claims.crashed("one", "process_died", "it died") is None
    claims.release(old, "shutdown")
    assert jobs.read("a").items() >= {"state": "running", "attempts": "2", "result": b""}.items()
    assert claims.report(new, [], ending=DONE) == "ended"
    assert jobs.log("a") == []


def test_a_celery_worker_renews_only_the_leases_that_it_holds(jobs, claims, redis, start):
    for id in "ab":
        jobs.create(id)
        claims.claim("small", f"holds {id}")
    start(closing(Claims(redis.url, 1000))).present(
        Presence("any", 1), True, ["holds a", "holds nothing"]
    )
    assert jobs.sweep() == [("b", "requeued")]


def test_only_deaths_count_towards_the_three_attempts(jobs, claims):
    jobs.create("a")
    for holder in "abcd":
        claims.release(claims.claim("small", holder), "shutdown")
    fates = []
    for holder in "efg":
        claims.claim("small", holder)
        fates += jobs.sweep()
    assert [fate for _, fate in fates] == ["requeued", "requeued", "failed"]
    assert "stopped answering" in jobs.read("a")["error"]


def test_a_cancelled_job_stays_cancelled(jobs, claims, redis):
    for id in "ab":
        jobs.create(id)
    redis.client.rpop(queue_key("small"))
    claim = claims.claim("small", "one")
    for id in "ab":
        jobs.run(jobs.store.cancel(id, "job", "me"))
    assert claims.report(claim, [], ending=DONE) == "lost"
    assert claims.claim("small", "two") is None
    assert jobs.sweep() == []
    assert [jobs.read(id)["state"] for id in "ab"] == ["cancelled"] * 2
    assert not redis.client.llen(queue_key("small"))


def test_a_cancelled_search_is_ended_by_its_worker_or_else_without_it(jobs, claims):
    for id in "abc":
        jobs.create(id, is_search=True)
    held = {id: claims.claim("small", id) for id in "abc"}
    for id in "abc":
        jobs.run(jobs.store.cancel(id, "job", "me"))
    assert claims.report(held["a"], []) == "cancelling"
    assert claims.report(held["a"], [], ending=DONE._replace(state="cancelled")) == "ended"
    jobs.run(jobs.store.cancel("b", "job", "me", at_once=True))
    assert jobs.sweep() == [("c", "cancelled")]
    ends = [(jobs.read(id)["state"], jobs.read(id)["result"]) for id in "abc"]
    assert ends == [("cancelled", b"first"), ("cancelled", b""), ("cancelled", b"")]


@pytest.mark.parametrize("size", [100, 10_000, 2 * PIECE_BYTES])
@pytest.mark.parametrize("ending", ["cancelled", "finished", "worker_lost"])
def test_an_incumbent_is_counted_once_inherited_and_removed(jobs, claims, redis, size, ending):
    jobs.create("a", is_search=True, warm_start=b"w" * size)
    before, first = jobs.usage(), claims.claim("small", "one")
    for objective in "987":
        best = StoredIncumbent(objective.encode() * size, objective, size)
        claims.report(first, [], incumbent=best)
    assert jobs.usage() == pytest.approx(before, abs=300)
    claims.release(first, "shutdown")
    assert claims.report(first, [], incumbent=StoredIncumbent(b"late", "1", 4)) == "lost"
    second = claims.claim("small", "two")
    assert (claims.load(second.extra), second.record["incumbent"]) == (best.solution, "7")

    if ending == "cancelled":
        claims.release(second, "shutdown")
        jobs.run(jobs.store.cancel("a", "job", "me"))
    elif ending == "finished":
        claims.report(second, [], ending=DONE._replace(fields=DONE.fields | {"objective": "6"}))
    else:
        for holder in ("two", "three", "four"):
            claims.claim("small", holder)
            jobs.sweep()
    record, values = jobs.run(jobs.store.read("a", "job", "me", "warm", "result"))
    assert ([claims.load(each) for each in values], record.get("objective")) == {
        "cancelled": ([b"", best.solution], "7"),
        "finished": ([b"", DONE.result], "6"),
        "worker_lost": ([best.solution, b""], None),
    }[ending]
    kept = 0 if ending == "finished" else size
    assert kept < jobs.usage() < 1.1 * kept + 1200
    redis.client.zadd("qpserve:expiry", {"a": 0})
    jobs.sweep()
    assert (jobs.usage(), redis.client.keys("*:a")) == (0, [])


def test_only_attempts_that_should_have_stopped_are_unwanted(jobs, claims):
    for id in "abcd":
        jobs.create(id, is_search=id == "a")
        claims.claim("small", id)
    for id in "ab":
        jobs.run(jobs.store.cancel(id, "job", "me"))
    jobs.run(jobs.store.delete("c", "job", "me"))
    assert claims.unwanted("abcd") == list("abc")
    for id in "abc":
        claims.abandon(id)
    assert [jobs.read(id)["state"] for id in "abd"] == ["cancelled", "cancelled", "running"]


@pytest.mark.parametrize("lost", [0, 2, 5])
def test_only_lost_messages_are_sent_again(jobs, redis, lost):
    for id in "abcde":
        jobs.create(id)
    for _ in range(lost):
        redis.client.rpop(queue_key("small"))
    time.sleep(0.3)  # A quarter of the lease, after which a message counts as lost.
    jobs.sweep()
    jobs.sweep()
    assert redis.client.llen(queue_key("small")) == 5


def test_a_chunk_resumes_where_it_was_and_counts_each_outcome_once(jobs, claims):
    jobs.create("b", "batch", names=[None] * 5, chunks=[b"c1", b"c2"], chunk_size=3)
    outcomes = [Item(index, b"%d" % index, "optimal") for index in range(5)]
    first = claims.claim("small", "one")
    claims.report(first, outcomes[:1])
    claims.report(first, outcomes[:2])
    jobs.sweep()
    second = claims.claim("small", "two")
    assert (second.record["position"], second.input, second.extra) == ("2", b"in", b"c1")
    assert claims.report(second, outcomes[2:3]) == "ended"
    assert jobs.read("b", "batch").items() >= {"state": "running", "finished": "3"}.items()
    claims.report(claims.claim("small", "three"), outcomes[3:])
    record, _, stored = jobs.run(jobs.store.read_outcomes("b", "me", 0, 99, 99))
    assert (record["state"], stored) == ("finished", [each.data for each in outcomes])
    assert len(jobs.run(jobs.store.read_outcomes("b", "me", 0, 99, most_bytes=2)).outcomes) == 2


def test_owners_and_then_their_kinds_take_turns(jobs, claims):
    for id in "abcd":
        jobs.create(id)
    jobs.create("B", "batch", names=[None] * 2, chunks=[b"c1", b"c2"])
    for id in "xy":
        jobs.create(id, owner="you")
    order = [claims.claim("small", str(holder)).id for holder in range(8)]
    assert order == ["a", "x", "B.1", "y", "b", "B.2", "c", "d"]


def test_turns_go_by_the_workers_time_and_not_by_count(jobs, claims):
    holders = map(str, count())
    for id in "abcdefgh":
        jobs.create(id)
        jobs.create(id.upper(), owner="you")
    slow = claims.claim("small", next(holders))
    time.sleep(0.02)  # As much as twenty claims are charged.
    claims.report(slow, [], ending=DONE)
    assert [claims.claim("small", next(holders)).id for _ in range(9)] == [*"ABCDEFGH", "b"]


def test_work_is_put_off_while_its_engine_compiles(jobs, claims):
    jobs.create("a", engines=("conic",))
    jobs.create("b")
    assert claims.claim("small", "one", ["conic"]) is None
    assert claims.claim("small", "two", ["conic"]).id == "b"
    assert jobs.read("a").items() >= {"state": "queued", "attempts": "0"}.items()
    claim = until(lambda: jobs.sweep(take_leases=False) or claims.claim("small", "three", ["con"]))
    assert claim.id == "a"


def test_large_values_go_in_pieces_that_are_counted_and_removed(jobs, claims, redis):
    large = bytes(range(256)) * (PIECE_BYTES // 100)
    jobs.create("a", input=large, warm_start=large[::-1], reserved=10**7)
    assert jobs.usage() == pytest.approx(2 * len(large) + 10**7, abs=2000)
    claim = claims.claim("small", "one")
    assert (claims.load(claim.input), claims.load(claim.extra)) == (large, large[::-1])
    claims.report(claim, [Item(0, ROWS)], ending=DONE._replace(result=large[1:]))
    assert claims.load(jobs.read("a")["result"]) == large[1:]
    assert jobs.usage() == pytest.approx(2 * len(large), abs=7000)
    assert max(map(len, redis.client.hvals(pieces_key("a")))) == PIECE_BYTES
    assert redis.client.ttl(pieces_key("a")) == -1
    jobs.run(jobs.store.delete("a", "job", "me"))
    assert (jobs.usage(), sorted(redis.client.keys())) == (
        0,
        [b"qpserve:counters", b"qpserve:messages:small", b"qpserve:usage"],
    )


def test_a_value_that_lost_a_piece_is_never_committed(jobs, claims, redis, monkeypatch):
    large = bytes(2 * PIECE_BYTES)
    jobs.create("a")
    claim = claims.claim("small", "one")

    def losing(run, id):
        def run_then_lose(*arguments, **options):
            redis.client.delete(pieces_key(id))
            return run(*arguments, **options)

        return run_then_lose

    monkeypatch.setattr(jobs.store, "_run", losing(jobs.store._run, "b"))
    with pytest.raises(RefusedError, match="pieces_lost"):
        jobs.create("b", input=large)
    monkeypatch.setattr(claims._redis, "run", losing(claims._redis.run, "a"))
    with pytest.raises(UnavailableError, match="lost a part"):
        claims.report(claim, [], ending=DONE._replace(result=large))
    assert jobs.read("a")["state"] == "running"
