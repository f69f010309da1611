import errno
import io
import pickle
import random
from pathlib import Path

import pytest

import xudanu


def test_a_store_keeps_its_commits(tmp_path):
    with xudanu.Store(tmp_path) as store, store.transaction(durable=False) as tx:
        tx.put("essay", "kept")
    assert store.closed
    with xudanu.Store(str(tmp_path), create=False) as store:
        assert store.path == tmp_path
        assert store.snapshot().text("essay") == "kept"


def test_opening_names_what_is_wrong(store, tmp_path):
    with pytest.raises(xudanu.LockedError):
        xudanu.Store(store.path)
    with pytest.raises(xudanu.NotFoundError, match="no store"):
        xudanu.Store(tmp_path / "absent", read_only=True)
    with pytest.raises(xudanu.ExistsError, match="other data"):
        xudanu.Store(tmp_path)
    with pytest.raises(xudanu.InvalidError, match="URL"):
        xudanu.Store("file:///nowhere")
    with pytest.raises(xudanu.StorageError) as raised:
        xudanu.Store(tmp_path / ("n" * 300))
    assert raised.value.errno == errno.ENAMETOOLONG


def test_a_relative_path_survives_chdir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with xudanu.Store("wiki") as store:
        monkeypatch.chdir(Path(store.path.root))
        with store.transaction() as tx:
            tx.put("home", "text")
        assert store.check().sound


def test_a_reader_follows_the_writer(store, put):
    with xudanu.Store(store.path, read_only=True) as reader:
        before = reader.snapshot()
        put("news", "fresh")
        assert "news" not in before
        assert reader.snapshot().text("news") == "fresh"
        with pytest.raises(xudanu.ReadOnlyError), reader.transaction():
            pass


def test_a_store_that_is_dropped_lets_the_next_writer_in(tmp_path):
    for number in range(20):
        store = xudanu.Store(tmp_path)
        with store.transaction() as tx:
            assert tx.put("work", "text") == number
        del store, tx


def test_a_transaction_is_discarded_on_an_exception(store):
    with pytest.raises(KeyError), store.transaction() as tx:
        tx.put("essay", "never")
        assert tx.snapshot().text("essay") == "never"
        raise KeyError
    assert tx.lsn is None
    assert "essay" not in store.snapshot()


def test_a_failed_call_leaves_the_transaction_usable(store):
    with store.transaction() as tx:
        tx.put("essay", "text")
        with pytest.raises(xudanu.InvalidError, match="not within"):
            tx.splice("essay", 2, 9, "")
        with pytest.raises(xudanu.InvalidError, match="before it starts"):
            tx.splice("essay", 2, 1, "")
        with pytest.raises(TypeError, match="not bytes"):
            tx.put("essay", b"bytes")
        with pytest.raises(UnicodeEncodeError):
            tx.put("essay", "\ud83d")
        with pytest.raises(xudanu.InvalidError, match="limit"):
            tx.put("n" * 5000, "text")
    assert tx.lsn == 1
    assert store.snapshot().work("essay").revisions == 1


def test_a_transaction_works_only_in_its_with_block(store):
    tx = store.transaction()
    with pytest.raises(xudanu.TransactionError, match="has not begun"):
        tx.put("a", "text")
    with tx:
        tx.put("a", "text")
    with pytest.raises(xudanu.TransactionError, match="has ended"):
        tx.put("a", "more")
    with pytest.raises(xudanu.TransactionError, match="only once"), tx:
        pass


def test_expect_head(put):
    assert put("essay", "one", expect_head=None) == 0
    for stale in (None, 7):
        with pytest.raises(xudanu.ConflictError, match="revision 0"):
            put("essay", "two", expect_head=stale)
    assert put("essay", "two", expect_head=0) == 1


def test_blobs_stream_in_and_out(store, put):
    data = random.Random(1).randbytes(2_500_000)
    blob = store.put_blob(io.BytesIO(data))
    assert blob == store.put_blob(data) == store.put_blob(memoryview(data))
    assert blob.size == len(data)
    put("image", blob)
    put("empty", "")
    snapshot = store.snapshot()
    assert (snapshot.blob("image"), snapshot.blob("empty")) == (blob, None)
    assert snapshot.text("empty") == ""
    with pytest.raises(xudanu.InvalidError, match="binary"):
        snapshot.text("image")
    with snapshot.open_blob(blob.hash) as file:
        assert file.read() == data
        file.seek(-10, io.SEEK_END)
        assert file.read(99) == data[-10:]
        file.seek(5)
        assert file.read(2_000_000) == data[5:2_000_005]
    empty = store.put_blob(b"")
    assert store.snapshot().open_blob(empty.hash).read() == b""


def test_a_file_that_fails_gives_no_blob(store, tmp_path):
    class Failing(io.BytesIO):
        def read(self, size):
            return super().read(size) or 1 / 0

    with pytest.raises(ZeroDivisionError):
        store.put_blob(Failing(b"the start"))
    with xudanu.Store(tmp_path / "other") as other:
        start = other.put_blob(b"the start")
    store.compact()
    with pytest.raises(xudanu.NotFoundError):
        store.snapshot().open_blob(start.hash)
    for wrong in ("text", None, io.StringIO("text")):
        with pytest.raises(TypeError, match="binary"):
            store.put_blob(wrong)
    with pytest.raises(xudanu.InvalidError, match="hash"):
        store.snapshot().open_blob("abc")


def test_backup_compact_and_check(store, put, tmp_path):
    put("kept", "text")
    put("secret", random.Random(2).randbytes(20_000).hex())
    with store.transaction() as tx:
        tx.purge("secret")
    compaction = store.compact()
    assert compaction.bytes_after < compaction.bytes_before
    assert store.backup(tmp_path / "copy").lsn == tx.lsn
    assert store.check().sound
    with xudanu.Store(tmp_path / "copy") as copy:
        assert [work.name for work in copy.snapshot().works(deleted=True)] == ["kept"]

    (tmp_path / "copy" / "MANIFEST").write_text("scribbled over")
    with pytest.raises(xudanu.DamagedError):
        xudanu.Store(tmp_path / "copy")
    report = xudanu.check(tmp_path / "copy")
    assert not report.sound
    assert "manifest" in [finding.kind for finding in report.findings]


def test_reprs_say_what_a_thing_is(store, put):
    put("essay", "some words")
    with store.transaction() as tx:
        assert repr(tx) == "<xudanu.Transaction open>"
    snapshot = store.snapshot()
    assert repr(tx) == "<xudanu.Transaction committed lsn=1>"
    assert repr(snapshot) == "<xudanu.Snapshot lsn=1>"
    assert repr(snapshot.works()) == "<xudanu iterator of works>"
    assert repr(next(snapshot.find("words"))) == "Hit(work='essay', revision=0, start=5, end=10)"
    store.close()
    assert repr(store) == f"<xudanu.Store {str(store.path)!r} closed>"


def test_values_and_errors_can_go_to_another_process(store, put):
    put("essay", "text")
    revision = store.snapshot().revision("essay")
    assert pickle.loads(pickle.dumps(revision)) == revision
    error = xudanu.SourceError("cut off", xudanu.Imported(1, 2, 0, ()))
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.saved.revisions) == ("cut off", 2)
