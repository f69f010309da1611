"""Threads, garbage collection and closing. None of these may hang."""

import gc
import io
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

import xudanu


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as pool:
        yield pool


def test_transactions_take_turns(store, put, pool):
    def count(_):
        with store.transaction(durable=False) as tx:
            tx.put("counter", str(int(tx.snapshot().text("counter")) + 1))

    put("counter", "0")
    list(pool.map(count, range(200)))
    store.flush()
    assert store.snapshot().text("counter") == "200"


def test_a_thread_never_waits_for_itself(store, put, pool, tmp_path):
    writes = [
        lambda: put("other", "text"),
        lambda: store.put_blob(b"bytes"),
        lambda: store.import_from(tmp_path),
        lambda: store.backup(tmp_path / "copy"),
        lambda: store.revert(1),
        store.compact,
    ]

    def write_within(tx):
        tx.put("work", "text")
        for write in writes:
            with pytest.raises(xudanu.TransactionError, match="wait for itself"):
                write()

    with store.transaction() as tx:
        write_within(tx)
        pool.submit(write_within, tx).result()
        assert "work" not in store.snapshot()
    assert store.snapshot().work("work").revisions == 2


@pytest.mark.parametrize("on_this_thread", [True, False])
def test_a_transaction_that_is_garbage_gives_way(store, put, pool, on_this_thread):
    def writing():
        with store.transaction() as tx:
            yield tx.put("abandoned", "text")

    gc.disable()
    try:
        cycle = [writing()]
        cycle.append(cycle)
        next(cycle[0])
        del cycle
        assert (put("next", "") if on_this_thread else pool.submit(put, "next", "").result()) == 0
    finally:
        gc.enable()
    assert [work.name for work in store.snapshot().works()] == ["next"]


def test_a_transaction_can_be_freed_on_another_thread(store, put, pool):
    held = [store.transaction().__enter__()]
    held[0].put("abandoned", "text")
    pool.submit(held.clear).result()
    put("next", "text")
    assert "abandoned" not in store.snapshot()


def test_everything_raises_after_close(store, put):
    put("work", "some text")
    blob = store.put_blob(b"bytes")
    snapshot = store.snapshot()
    hits, file, tx = snapshot.find("text"), snapshot.open_blob(blob.hash), store.transaction()
    store.close()
    store.close()
    for call in [
        store.snapshot,
        store.transaction,
        store.flush,
        store.compact,
        store.check,
        store.__enter__,
        tx.__enter__,
        file.read,
        lambda: store.put_blob(b""),
        lambda: snapshot.text("work"),
        lambda: snapshot.blame("work"),
        lambda: next(hits),
    ]:
        with pytest.raises(xudanu.ClosedError):
            call()


def test_close_discards_open_and_waiting_transactions(store, put, pool):
    with pytest.raises(xudanu.ClosedError), store.transaction() as tx:
        tx.put("open", "text")
        waiting = [pool.submit(put, "waiting", "text"), pool.submit(store.compact)]
        assert not wait(waiting[:1], timeout=0.2).done
        store.close()
        with pytest.raises(xudanu.ClosedError):
            tx.put("late", "text")
    assert isinstance(waiting[0].exception(), xudanu.ClosedError)
    with xudanu.Store(store.path) as again:
        assert not list(again.snapshot().works())


def test_close_among_writers_loses_no_commit_that_returned(store, put, pool):
    busy = threading.Event()

    def write(work):
        saved = 0
        with pytest.raises(xudanu.ClosedError):
            while True:
                saved = put(work, str(saved)) + 1
                if saved == 10:
                    busy.set()
        return saved

    writers = {work: pool.submit(write, work) for work in "abcd"}
    busy.wait()
    store.close()
    with xudanu.Store(store.path) as again:
        stored = {work.name: work.revisions for work in again.snapshot().works()}
    assert stored == {work: it.result() for work, it in writers.items() if it.result()}


def test_a_file_may_close_the_store_that_reads_it(store):
    class Closing(io.BytesIO):
        def read(self, size):
            store.close()
            return super().read(size)

    with pytest.raises(xudanu.ClosedError):
        store.put_blob(Closing(b"bytes"))
