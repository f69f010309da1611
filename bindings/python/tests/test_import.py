import bz2
import gzip
import json
import lzma
from datetime import datetime, timezone

import pytest

import xudanu


def page(number):
    return f"""<page><title>Page {number}</title><id>{number}</id><revision><id>{number}</id>
<timestamp>2020-05-17T12:00:00Z</timestamp><contributor><username>Editor</username></contributor>
<comment>new</comment><text>Text &amp; more</text></revision></page>
"""


PARTS = [part.encode() for part in ("<mediawiki>", page(1), page(2), "</mediawiki>")]


def test_a_repository_gives_a_blame_by_word(store, repository):
    assert store.import_from(repository) == (1, 2, 0, ())
    assert store.import_from(repository) == (0, 0, 0, ())
    spans = store.snapshot().blame("README.md")
    assert [span.text for span in spans if span.author.startswith("editor")] == ["cow"]


def test_a_repository_as_a_folder(store, repository):
    (repository / "README.md").write_bytes("привет".encode("koi8-r"))
    assert store.import_from(repository, folder=True, encoding="koi8-r").revisions == 1
    assert store.snapshot().text("README.md") == "привет"


def test_a_folders_options(store, repository):
    for name, text in {".gitignore": ".env", ".env": "key", "draft.tmp": "draft"}.items():
        (repository / name).write_text(text)
    options = {"folder": True, "gitignore": True, "exclude": ["*.tmp"], "delete": True}
    assert store.import_from(repository, **options).works == 2
    (repository / "README.md").unlink()
    assert store.import_from(repository, **options).deleted == 1
    assert [work.name for work in store.snapshot().works()] == [".gitignore"]


def test_a_folder_that_holds_the_store_leaves_it_out(store, tmp_path):
    (tmp_path / "note.md").write_text("hello")
    store.import_from(tmp_path)
    assert [work.name for work in store.snapshot().works()] == ["note.md"]


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_mediawiki_export_in_many_streams(store, tmp_path, compress):
    (tmp_path / "dump").write_bytes(b"".join(map(compress, PARTS)))
    assert store.import_from(tmp_path / "dump") == (2, 2, 0, ())
    assert store.snapshot().text("Page 2") == "Text & more"
    may = datetime(2020, 5, 17, 12, tzinfo=timezone.utc)
    assert store.snapshot().revision("Page 2")[2:5] == (may, "Editor", "new")


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_failed_import_says_how_far_it_got(store, tmp_path, compress):
    streams = [compress(part) for part in PARTS]
    (tmp_path / "dump").write_bytes(b"".join(streams[:2]) + streams[2][:70])
    with pytest.raises(xudanu.SourceError, match=r"^\S*dump: line [45], .*cut off") as raised:
        store.import_from(tmp_path / "dump")
    assert raised.value.saved.works == 1
    assert [work.name for work in store.snapshot().works()] == ["Page 1"]


def test_a_source_that_is_absent(store, tmp_path):
    with pytest.raises(xudanu.SourceError, match="absent"):
        store.import_from(tmp_path / "absent")


def test_a_time_that_no_datetime_holds_becomes_the_nearest(store, tmp_path):
    line = {"op": "put", "work": "far", "text": "text", "time_ms": 10**17}
    (tmp_path / "puts.jsonl").write_text(json.dumps(line))
    store.import_from(tmp_path / "puts.jsonl")
    assert store.snapshot().revision("far").time.year == 9999


def test_what_the_store_refuses_of_a_source_is_the_sources_fault(store, tmp_path):
    (tmp_path / "export.jsonl").write_text('{"xudanu_export":1}\n{"unknown":1}\n{"end":1}\n')
    with pytest.raises(xudanu.SourceError, match="line [12]"):
        store.import_from(tmp_path / "export.jsonl")
