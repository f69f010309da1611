import subprocess
import sys
import textwrap

import pytest

import xudanu


@pytest.fixture
def store(tmp_path):
    with xudanu.Store(tmp_path / "store") as store:
        yield store


@pytest.fixture
def put(store):
    """Saves one revision in a commit of its own."""

    def put(work, content, **details):
        with store.transaction() as tx:
            return tx.put(work, content, **details)

    return put


@pytest.fixture
def script(tmp_path):
    """Runs code in a process of its own, and returns the lines that it prints."""

    def run(code):
        code = "import os, signal, sys, threading, time, xudanu\n" + textwrap.dedent(code)
        command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=100, check=False
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.splitlines()

    return run


@pytest.fixture
def repository(tmp_path):
    """A git repository in which one author has changed a word of another's README.md."""
    folder = tmp_path / "repository"
    folder.mkdir()

    def git(*arguments):
        subprocess.run(["git", "-C", folder, *arguments], check=True, capture_output=True)

    git("init")
    for author, text in [("writer", "The cat sat down.\n"), ("editor", "The cow sat down.\n")]:
        (folder / "README.md").write_text(text)
        git("add", ".")
        who = ["-c", f"user.name={author}", "-c", f"user.email={author}@example.org"]
        git(*who, "-c", "commit.gpgsign=false", "commit", "-m", "Edit")
    return folder
