"""What the calls return. `src/values.rs` fills the fields, in this order.

Read them by name: a later version may add fields at the end. Offsets index a `str`.
"""

from datetime import datetime
from typing import Literal, NamedTuple


class Work(NamedTuple):
    """A document. `revisions` counts them, and `heads` has the current one first."""

    name: str
    id: str
    revisions: int
    heads: tuple[int, ...]
    deleted: bool


class Revision(NamedTuple):
    """One save of a work. `lsn` is its commit, and `id` is the same in every store.

    `length` is that of its text. It is not `readable` if it was purged or lost.
    """

    work: str
    number: int
    time: datetime
    author: str
    message: str
    parents: tuple[int, ...]
    branch: str | None
    properties: dict[str, str]
    length: int
    readable: bool
    lsn: int
    id: str


class Hit(NamedTuple):
    """A passage, which is `snapshot.text(work, revision)[start:end]`."""

    work: str
    revision: int
    start: int
    end: int


class Lifetime(NamedTuple):
    """An occurrence, from the revision that added it to the last that has it, at `[start:end]`."""

    work: str
    first: int
    last: int
    removed_in: int | None
    start: int
    end: int


class Reuse(NamedTuple):
    """A passage that other works hold too, and where it appeared first."""

    start: int
    end: int
    first: Hit
    elsewhere: tuple[Hit, ...]


class Attribution(NamedTuple):
    """The span `[start:end]` of a blamed text, and the revision that introduced it."""

    text: str
    author: str
    time: datetime
    work: str
    revision: int
    start: int
    end: int


class Difference(NamedTuple):
    """Words that were replaced, and where they start in each text. Either may be empty."""

    old: str
    new: str
    old_start: int
    new_start: int


class Update(NamedTuple):
    """One thing that a commit or a workspace did, to a work or to a link."""

    kind: str
    work: str | None
    revision: int | None
    link: str | None


class Commit(NamedTuple):
    """A commit, with the time, author and message of its last revision."""

    lsn: int
    time: datetime
    author: str
    message: str
    updates: tuple[Update, ...]


class Mark(NamedTuple):
    """A tag or a workspace, and the commit that it names or starts from."""

    name: str
    lsn: int
    time: datetime


class LinkEnd(NamedTuple):
    """Where an end is in its work's head. It has no offsets if it is the whole work, or `gone`."""

    role: str
    work: str | None
    start: int | None
    end: int | None
    gone: bool


class Link(NamedTuple):
    """A link between spans of text or whole works."""

    id: str
    kind: str
    ends: tuple[LinkEnd, ...]


class Conflict(NamedTuple):
    """Two changes that do not go together.

    One of the kind `text` has both sides' words, which the result `took`, and where it has them.
    `two_names` has the source's `name`, and `name_taken` the one that the work was given instead.
    """

    work: str
    kind: str
    at: int | None
    target: str | None
    source: str | None
    took: Literal["source", "target", "both"] | None
    name: str | None


class Merged(NamedTuple):
    """The revision that a merge saved, and the conflicts that its policy settled."""

    revision: int
    conflicts: tuple[Conflict, ...]


class Landed(NamedTuple):
    """The commit of a workspace's merge or of a revert, and the conflicts that were settled."""

    lsn: int
    conflicts: tuple[Conflict, ...]


class Blob(NamedTuple):
    """Stored bytes, named by their BLAKE3 hash."""

    hash: str
    size: int


class Imported(NamedTuple):
    """What an import added, how many works it deleted, and what it left out or had to guess."""

    works: int
    revisions: int
    deleted: int
    notes: tuple[str, ...]


class Backup(NamedTuple):
    """The last commit in a backup, the bytes that were written, and those that it had already."""

    lsn: int
    copied_bytes: int
    kept_bytes: int


class Compaction(NamedTuple):
    """The size of the packs that a compaction read, and of those that took their place."""

    bytes_before: int
    bytes_after: int


class Finding(NamedTuple):
    """Something that a check found in one of the store's files."""

    kind: str
    file: str
    offset: int
    problem: str


class Report(NamedTuple):
    """The result of a check. A sound store can have findings too, which are only notes.

    `lost` has the work and number of each revision that a repair could not save.
    """

    sound: bool
    findings: tuple[Finding, ...]
    lost: tuple[tuple[str, int], ...]
    other_losses: tuple[str, ...]
