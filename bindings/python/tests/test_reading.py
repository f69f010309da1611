import random
from datetime import datetime, timedelta, timezone

import pytest

import xudanu
from xudanu import Attribution, Difference, Hit, Lifetime, Update

MAY = datetime(2020, 5, 17, 12, 30, 15, 250_000, tzinfo=timezone.utc)
QUOTE = "A document is never finished: it is only the latest of its revisions."


def test_a_revision_has_what_it_was_given(store, put):
    put("essay", "first")
    tokyo = MAY.astimezone(timezone(timedelta(hours=9)))
    put("essay", "sécond", author="editor", message="why", time=tokyo, properties={"k": "v"})
    revision = store.snapshot().revision("essay", 1)
    assert len(bytes.fromhex(revision.id)) == 32
    assert revision._asdict() == {
        "work": "essay",
        "number": 1,
        "time": MAY,
        "author": "editor",
        "message": "why",
        "parents": (0,),
        "branch": None,
        "properties": {"k": "v"},
        "length": 6,
        "readable": True,
        "lsn": 2,
        "id": revision.id,
    }


@pytest.mark.parametrize("year", [1, 1969, 9999])
def test_times_come_back(store, put, year):
    put("essay", "text", time=MAY.replace(year=year))
    assert store.snapshot().revision("essay").time == MAY.replace(year=year)


def test_a_time_must_be_unambiguous(put):
    with pytest.raises(xudanu.InvalidError, match="time zone"):
        put("essay", "text", time=MAY.replace(tzinfo=None))
    with pytest.raises(TypeError, match="datetime"):
        put("essay", "text", time=1_600_000_000)


def test_what_is_absent_raises(store, put):
    put("essay", "text")
    snapshot = store.snapshot()
    for missing in [("other",), ("essay", 1), ("essay", "branch")]:
        with pytest.raises(xudanu.NotFoundError):
            snapshot.text(*missing)
    for call in (snapshot.work, snapshot.revisions, snapshot.blame, snapshot.links):
        with pytest.raises(LookupError, match="other"):
            call("other")
    with pytest.raises(xudanu.InvalidError, match="count from 0"):
        snapshot.text("essay", -1)


def test_listings(store):
    names = [f"page/{number:04}" for number in range(1500)]
    with store.transaction() as tx:
        for name in [*names, "gone", "old"]:
            tx.put(name, name)
        for text in "abc":
            tx.put("old", text)
        tx.purge("old", 1)
        tx.rename("old", "new")
        tx.delete("gone")
    snapshot = store.snapshot()
    assert [work.name for work in snapshot.works("page/")] == names
    assert next(snapshot.works()).name == "new"
    assert next(snapshot.works(deleted=True)).deleted
    assert "gone" not in snapshot
    assert snapshot.work("new")[2:] == (4, (3,), False)
    assert [it.readable for it in snapshot.revisions("new")] == [True, False, True, True]
    assert [it.number for it in snapshot.revisions("new", reverse=True)] == [3, 2, 1, 0]


@pytest.mark.parametrize("cache_bytes", [0, 40_000, None])
def test_texts_are_right_whatever_is_cached(tmp_path, cache_bytes):
    rng = random.Random(3)
    texts = ["".join(rng.choices("ab é→😀\n", k=2000)) for _ in range(40)]
    with xudanu.Store(tmp_path, cache_bytes=cache_bytes) as store:
        with store.transaction() as tx:
            for text in texts:
                tx.put("work", text)
        for number in rng.choices(range(40), k=400):
            assert store.snapshot().text("work", number) == texts[number]


def test_past_states(store, put):
    put("essay", "first", time=MAY)
    with store.transaction() as tx:
        tx.tag("v1")
    put("essay", "second", time=MAY + timedelta(days=2))
    for at in (1, "v1", MAY + timedelta(days=1)):
        assert store.snapshot(at).text("essay") == "first"
        assert [it.number for it in store.snapshot(at).revisions("essay")] == [0]
    assert [(tag.name, tag.lsn) for tag in store.snapshot().tags()] == [("v1", 2)]
    with store.transaction() as tx:
        tx.delete_tag("v1")
    with pytest.raises(xudanu.NotFoundError):
        store.snapshot("v1")
    with pytest.raises(TypeError, match="not date"):
        store.snapshot(MAY.date())


def test_changes(store, put):
    for author in ("writer", "editor", "writer"):
        put("essay", author, author=author)
    snapshot = store.snapshot()
    assert [commit.lsn for commit in snapshot.changes(author="writer")] == [3, 1]
    assert next(snapshot.changes(before=3)).updates == (Update("revised", "essay", 1, None),)
    assert not list(snapshot.changes(prefix="other"))


def test_offsets_index_a_str(store, put):
    text = "😀 naïve 漢字: deeply\nintertwingled"
    put("essay", text)
    (hit,) = store.snapshot().find("deeply intertwingled")
    assert text[hit.start : hit.end] == "deeply\nintertwingled"
    with store.transaction() as tx:
        tx.splice("essay", hit.start, hit.end, "plain")
    assert store.snapshot().text("essay") == "😀 naïve 漢字: plain"


def test_search_modes(store, put):
    put("a", "The Café  opens")
    put("a", "The Café  closes")
    put("b", "the cafe closes")

    def found(passage, **modes):
        return [(hit.work, hit.revision) for hit in store.snapshot().find(passage, **modes)]

    assert found("Café opens") == []
    assert found("Café opens", history=True) == [("a", 0)]
    assert found("Café closes", exact=True) == []
    assert found("CAFÉ closes", ignore_case=True) == [("a", 1)]
    assert found("cafe closes", loose=True) == [("a", 1), ("b", 0)]
    assert found("clo[s]es$", regex=True, prefix="b") == [("b", 0)]
    assert found("closes", limit=1) == [("a", 1)]
    with pytest.raises(xudanu.InvalidError):
        store.snapshot().find("(", regex=True)
    assert store.snapshot().lifetimes("opens") == [Lifetime("a", 0, 0, 1, 10, 15)]


def test_every_hit_of_many_arrives(store, put):
    put("work", "x " * 5000)
    assert [hit.start for hit in store.snapshot().find("x")] == list(range(0, 10_000, 2))


def test_blame_and_diff_go_by_word(store, put):
    put("tale", "Thé cat sat down.", author="writer", time=MAY)
    put("tale", "Thé 🐄 sat down.", author="editor", time=MAY)
    assert store.snapshot().blame("tale") == [
        Attribution("Thé ", "writer", MAY, "tale", 0, 0, 4),
        Attribution("🐄", "editor", MAY, "tale", 1, 4, 5),
        Attribution(" sat down.", "writer", MAY, "tale", 0, 5, 15),
    ]
    assert store.snapshot().diff("tale", 0) == [Difference("cat", "🐄", 4, 4)]


def test_copies_are_followed(store, put):
    put("essay", QUOTE, author="writer", time=MAY)
    put("review", f"It says: {QUOTE}", author="critic")
    snapshot = store.snapshot()
    spans = snapshot.blame("review", across=True)
    assert [(it.work, it.author) for it in spans] == [("review", "critic"), ("essay", "writer")]
    (shared,) = snapshot.reuse("review")
    assert (shared.start, shared.first) == (9, Hit("essay", 0, 0, len(QUOTE)))
