import pytest

import xudanu
from xudanu import Conflict, LinkEnd, Merged, Update


def test_open_heads_merge_by_word(store, put):
    put("tale", "The cat sat down. The dog ran off.")
    put("tale", "The cow sat down. The dog ran off.")
    put("tale", "The cat sat down. The fox ran off.", parents=[0])
    with store.transaction() as tx:
        assert tx.merge("tale") == Merged(3, ())
        assert tx.merge("tale") is None
    assert store.snapshot().text("tale") == "The cow sat down. The fox ran off."


def test_a_conflict_has_both_sides(store, put):
    put("tale", "The cat sat down.")
    with store.transaction() as tx:
        tx.create_branch("tale", "draft")
        tx.put("tale", "The cow sat down.")
        tx.put("tale", "The fox sat down.", branch="draft")
        assert tx.snapshot().branches("tale") == {"draft": (2,)}
        with pytest.raises(xudanu.ConflictError, match="^the merge") as raised:
            tx.merge("tale", "draft")
        assert [(it.target, it.source) for it in raised.value.conflicts] == [("cow", "fox")]
        with pytest.raises(xudanu.InvalidError, match="no policy"):
            tx.merge("tale", "draft", policy="mine")
        merged = tx.merge("tale", "draft", policy="source")
        tx.delete_branch("tale", "draft")
    assert merged.conflicts == (Conflict("tale", "text", 4, "cow", "fox", "source", None),)
    assert store.snapshot().text("tale") == "The fox sat down."
    assert store.snapshot().branches("tale") == {}


def test_undo_and_revert_keep_later_edits(store, put):
    for text in ("Cats sleep.", "Fools sleep.", "Fools sleep. They hunt at night."):
        put("one", text)
        put("two", text)
    with store.transaction() as tx:
        tx.undo("one", 1)
    assert store.revert(4, author="admin") == (8, ())
    snapshot = store.snapshot()
    assert snapshot.text("one") == snapshot.text("two") == "Cats sleep. They hunt at night."
    assert snapshot.revision("two").author == "admin"


def test_a_link_follows_its_text(store, put):
    put("essay", "hello world")
    put("remark", "Which world?")
    with store.transaction() as tx:
        link = tx.link("comment", {"about": ("essay", 6, 11), "note": "remark"})
        tx.splice("essay", 0, 5, "goodbye")
    ends = (LinkEnd("about", "essay", 8, 13, False), LinkEnd("note", "remark", None, None, False))
    assert store.snapshot().links("remark") == [(link, "comment", ends)]
    put("essay", "nothing")
    assert store.snapshot().links("remark")[0].ends[0].gone
    with store.transaction() as tx:
        tx.unlink(link)
    assert store.snapshot().links("essay") == []


def test_a_workspace_lands_at_once(store, put):
    put("home", "Welcome.")
    with store.transaction() as tx:
        tx.create_workspace("relaunch")
        tx.create_workspace("abandoned")
    with store.transaction(workspace="relaunch") as tx:
        tx.put("news", "We have moved.")
        tx.rename("home", "start")
    assert "news" not in store.snapshot()
    assert Update("added", "news", 0, None) in store.snapshot(workspace="relaunch").drafted()

    with store.transaction() as tx:
        tx.rename("home", "index")
        tx.drop_workspace("abandoned")
    assert [mark.name for mark in store.snapshot().workspaces()] == ["relaunch"]
    with pytest.raises(xudanu.ConflictError) as raised:
        store.merge_workspace("relaunch")
    assert [(it.kind, it.name) for it in raised.value.conflicts] == [("two_names", "start")]
    store.merge_workspace("relaunch", policy="source")
    assert [work.name for work in store.snapshot().works()] == ["news", "start"]
    with pytest.raises(xudanu.NotFoundError), store.transaction(workspace="relaunch"):
        pass
