"""Times reads and searches from Python, beside the same calls in Rust and beside sqlite3."""

import argparse
import random
import re
import sqlite3
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import xudanu

QUERIES = 200
TITLES = {
    "head": "Read a head",
    "old": "Read an old revision",
    "snapshot": "Take a snapshot, and read a head",
    "revision": "Read a revision's details",
    "find": "Find a passage in the heads",
    "history": "Find it in all history",
    "regex": "Find a regular expression",
    "cold": "Read an old revision, just after opening",
}


class Query(NamedTuple):
    work: str
    revision: int
    passage: str
    pattern: str


class Pass(NamedTuple):
    """One call for each query: how long that took, and a sum of the answers to compare."""

    nanoseconds: int
    total: int


def draw_queries(snapshot: xudanu.Snapshot) -> list[Query]:
    """Each has a revision of another work, and six words in a row from that work's head."""
    rng = random.Random(1)
    works = [work for work in snapshot.works() if snapshot.blob(work.name) is None]
    rng.shuffle(works)
    queries = []
    for work in works:
        passages = re.findall(r"(?:[A-Za-z]{2,} ){5}[A-Za-z]{2,}", snapshot.text(work.name))
        if passages:
            passage = rng.choice(passages)
            pattern = passage.replace(" ", r"\s+", 1)
            queries.append(Query(work.name, rng.randrange(work.revisions), passage, pattern))
    return queries[:QUERIES]


def timed(queries: list[Query], call: Callable[[Query], Any], size: Callable[[Any], int]) -> Pass:
    start = time.perf_counter_ns()
    answers = list(map(call, queries))
    return Pass(time.perf_counter_ns() - start, sum(map(size, answers)))


def utf8_length(text: str) -> int:
    return len(text.encode())


class Python:
    def __init__(self, folder: Path, queries: list[Query]) -> None:
        self.store = xudanu.Store(folder)
        self.queries = queries

    def run(self, name: str) -> Pass | None:
        if name == "cold":
            self.store.close()
            self.store = xudanu.Store(self.store.path)
        store = self.store
        snapshot = store.snapshot()
        calls: dict[str, tuple[Callable[[Query], Any], Callable[[Any], int]]] = {
            "head": (lambda it: snapshot.text(it.work), utf8_length),
            "old": (lambda it: snapshot.text(it.work, it.revision), utf8_length),
            "snapshot": (lambda it: store.snapshot().text(it.work), utf8_length),
            "revision": (lambda it: snapshot.revision(it.work, it.revision), lambda it: it.length),
            "find": (lambda it: list(snapshot.find(it.passage)), len),
            "history": (lambda it: list(snapshot.find(it.passage, history=True)), len),
            "regex": (lambda it: list(snapshot.find(it.pattern, regex=True)), len),
        }
        return timed(self.queries, *calls["old" if name == "cold" else name])


class Rust:
    def __init__(self, child: "subprocess.Popen[str]") -> None:
        self.child = child

    def run(self, name: str) -> Pass | None:
        assert self.child.stdin and self.child.stdout
        print(name, file=self.child.stdin, flush=True)
        return Pass(*map(int, self.child.stdout.readline().split()))


class Sqlite:
    """Every revision in full, and FTS5 with trigrams over the heads."""

    def __init__(self, file: Path, snapshot: xudanu.Snapshot, queries: list[Query]) -> None:
        self.queries = queries
        self.db = sqlite3.connect(file)
        self.db.executescript("""
            pragma journal_mode = wal; pragma mmap_size = 1073741824; pragma cache_size = -262144;
            create table revisions (work, number, length, author, text, primary key (work, number));
            create virtual table heads using fts5(work unindexed, text, tokenize = 'trigram');
        """)
        for work in snapshot.works():
            for it in snapshot.revisions(work.name):
                text = snapshot.text(it.work, it.number) if it.length else ""
                row = (it.work, it.number, it.length, it.author, text)
                self.db.execute("insert into revisions values (?, ?, ?, ?, ?)", row)
                if it.number == work.heads[0]:
                    self.db.execute("insert into heads values (?, ?)", (it.work, text))
        self.db.execute("insert into heads (heads) values ('optimize')")
        self.db.commit()
        self.db.execute("pragma wal_checkpoint(truncate)")

    def run(self, name: str) -> Pass | None:
        ask = self.db.execute
        head = "select text from revisions where work = ? order by number desc limit 1"
        old = "select text from revisions where work = ? and number = ?"
        details = "select length, author from revisions where work = ? and number = ?"
        find = "select work from heads where heads match ?"
        calls: dict[str, tuple[Callable[[Query], Any], Callable[[Any], int]]] = {
            "head": (lambda it: ask(head, it[:1]).fetchone()[0], utf8_length),
            "old": (lambda it: ask(old, it[:2]).fetchone()[0], utf8_length),
            "revision": (lambda it: ask(details, it[:2]).fetchone()[0], int),
            "find": (lambda it: ask(find, (f'"{it.passage}"',)).fetchall(), len),
        }
        return timed(self.queries, *calls[name]) if name in calls else None


def measure(name: str, contenders: list[Python | Rust | Sqlite], rounds: int) -> list[float | None]:
    """The median time of a pass for each contender. Each round starts with another of them."""
    passes: list[list[Pass]] = [[] for _ in contenders]
    for turn in range(rounds * len(contenders)):
        index = (turn + turn // len(contenders)) % len(contenders)
        # The first pass warms the processor's caches, which the other contenders have filled.
        contenders[index].run(name)
        if done := contenders[index].run(name):
            passes[index].append(done)
    # FTS5 names documents and not occurrences, so its count differs.
    compared = passes[:2] if name == "find" else passes
    if len({done.total for own in compared for done in own}) != 1:
        raise SystemExit(f"the answers to {name} differ")
    return [statistics.median(it.nanoseconds for it in own) if own else None for own in passes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="a git repository, or another source to import")
    parser.add_argument("calls", type=Path, help="the example `calls`, built for release")
    parser.add_argument("--rounds", type=int, default=31)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with xudanu.Store(folder / "python") as store:
            imported = store.import_from(arguments.source)
            store.compact()
            store.backup(folder / "rust")
            queries = draw_queries(store.snapshot())
            sqlite = Sqlite(folder / "sqlite", store.snapshot(), queries)
        lines = ("\t".join(map(str, query)) + "\n" for query in queries)
        (folder / "queries").write_text("".join(lines), encoding="utf-8")
        print(f"{imported.revisions} revisions of {imported.works} works, {len(queries)} queries\n")
        print("| Call, in µs | Python | Rust | 1.5 × Rust + 2 | `sqlite3` |\n|---|--:|--:|--:|--:|")
        command = [arguments.calls, folder / "rust", folder / "queries"]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as child:
            python = Python(folder / "python", queries)
            for name, title in TITLES.items():
                medians = measure(name, [python, Rust(child), sqlite], arguments.rounds)
                own, rust, peer = (it and it / len(queries) / 1000 for it in medians)
                row = [own, rust, rust and 1.5 * rust + 2, peer]
                print("|", title, "|", " | ".join(f"{it:.1f}" if it else "" for it in row), "|")
            python.store.close()


if __name__ == "__main__":
    main()
