from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from io import BufferedReader
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, TypeAlias, final

from _typeshed import ReadableBuffer, StrPath, SupportsRead
from typing_extensions import Self

from ._values import (
    Attribution,
    Backup,
    Blob,
    Commit,
    Compaction,
    Difference,
    Hit,
    Imported,
    Landed,
    Lifetime,
    Link,
    Mark,
    Merged,
    Report,
    Reuse,
    Revision,
    Update,
    Work,
)

__all__ = ["BlobReader", "Lazy", "Snapshot", "Store", "Transaction", "__version__", "check"]

_Policy: TypeAlias = Literal["refuse", "keep-both", "last-writer", "source", "target"]

__version__: str

def check(path: StrPath) -> Report: ...

@final
class Store:
    def __new__(
        cls,
        path: StrPath,
        *,
        read_only: bool = False,
        create: bool = True,
        cache_bytes: int | None = None,
    ) -> Self: ...
    def __enter__(self) -> Self: ...
    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None: ...
    @property
    def path(self) -> Path: ...
    @property
    def read_only(self) -> bool: ...
    @property
    def closed(self) -> bool: ...
    def close(self) -> None: ...
    def snapshot(
        self, at: int | datetime | str | None = None, *, workspace: str | None = None
    ) -> Snapshot: ...
    def transaction(self, *, workspace: str | None = None, durable: bool = True) -> Transaction: ...
    def flush(self) -> None: ...
    def merge_workspace(
        self,
        name: str,
        *,
        policy: _Policy = "refuse",
        author: str = "",
        message: str = "",
        time: datetime | None = None,
    ) -> Landed: ...
    def revert(
        self,
        lsn: int,
        *,
        policy: _Policy = "refuse",
        author: str = "",
        message: str = "",
        time: datetime | None = None,
    ) -> Landed: ...
    def put_blob(self, data: ReadableBuffer | SupportsRead[bytes]) -> Blob: ...
    def import_from(
        self,
        source: StrPath,
        *,
        folder: bool = False,
        gitignore: bool = False,
        exclude: Sequence[str] | None = None,
        delete: bool = False,
        encoding: str | None = None,
    ) -> Imported: ...
    def backup(self, to: StrPath) -> Backup: ...
    def compact(self) -> Compaction: ...
    def check(self) -> Report: ...

@final
class Transaction:
    def __enter__(self) -> Self: ...
    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None: ...
    @property
    def lsn(self) -> int | None: ...
    def snapshot(self) -> Snapshot: ...
    def put(
        self,
        work: str,
        content: str | Blob,
        *,
        author: str = "",
        message: str = "",
        time: datetime | None = None,
        properties: dict[str, str] | None = None,
        parents: Sequence[int] | None = None,
        branch: str | None = None,
        expect_head: int | None = ...,
    ) -> int: ...
    def splice(
        self,
        work: str,
        start: int,
        end: int,
        text: str,
        *,
        author: str = "",
        message: str = "",
        time: datetime | None = None,
        parents: Sequence[int] | None = None,
        branch: str | None = None,
        expect_head: int | None = ...,
    ) -> int: ...
    def merge(
        self,
        work: str,
        source: int | str | None = None,
        *,
        policy: _Policy = "refuse",
        branch: str | None = None,
        author: str = "",
        message: str = "",
        time: datetime | None = None,
    ) -> Merged | None: ...
    def undo(
        self,
        work: str,
        revision: int,
        *,
        policy: _Policy = "refuse",
        author: str = "",
        message: str = "",
        time: datetime | None = None,
    ) -> Merged: ...
    def rename(self, work: str, name: str) -> None: ...
    def delete(self, work: str) -> None: ...
    def purge(self, work: str, revision: int | None = None) -> None: ...
    def create_branch(self, work: str, branch: str, revision: int | str | None = None) -> None: ...
    def delete_branch(self, work: str, branch: str) -> None: ...
    def link(self, kind: str, ends: Mapping[str, str | tuple[str, int, int]]) -> str: ...
    def unlink(self, id: str) -> None: ...
    def tag(self, name: str) -> None: ...
    def delete_tag(self, name: str) -> None: ...
    def create_workspace(self, name: str) -> None: ...
    def drop_workspace(self, name: str) -> None: ...

@final
class Snapshot:
    @property
    def lsn(self) -> int: ...
    def __contains__(self, name: str, /) -> bool: ...
    def text(self, work: str, revision: int | str | None = None) -> str: ...
    def blob(self, work: str, revision: int | str | None = None) -> Blob | None: ...
    def open_blob(self, hash: str) -> BufferedReader: ...
    def revision(self, work: str, revision: int | str | None = None) -> Revision: ...
    def revisions(self, work: str, *, reverse: bool = False) -> Iterator[Revision]: ...
    def work(self, name: str) -> Work: ...
    def works(self, prefix: str = "", *, deleted: bool = False) -> Iterator[Work]: ...
    def branches(self, work: str) -> dict[str, tuple[int, ...]]: ...
    def tags(self) -> list[Mark]: ...
    def workspaces(self) -> list[Mark]: ...
    def drafted(self) -> list[Update]: ...
    def changes(
        self, *, author: str | None = None, prefix: str = "", before: int | None = None
    ) -> Iterator[Commit]: ...
    def find(
        self,
        passage: str,
        *,
        history: bool = False,
        exact: bool = False,
        ignore_case: bool = False,
        loose: bool = False,
        regex: bool = False,
        prefix: str = "",
        limit: int | None = None,
    ) -> Iterator[Hit]: ...
    def lifetimes(
        self,
        passage: str,
        *,
        exact: bool = False,
        ignore_case: bool = False,
        loose: bool = False,
        regex: bool = False,
        prefix: str = "",
    ) -> list[Lifetime]: ...
    def reuse(self, work: str, revision: int | str | None = None) -> list[Reuse]: ...
    def blame(
        self, work: str, revision: int | str | None = None, *, across: bool = False
    ) -> list[Attribution]: ...
    def diff(self, work: str, old: int | str, new: int | str | None = None) -> list[Difference]: ...
    def links(self, work: str) -> list[Link]: ...

@final
class Lazy:
    def __iter__(self) -> Self: ...
    def __next__(self) -> Any: ...

@final
class BlobReader:
    @property
    def size(self) -> int: ...
    def read_at(self, offset: int, size: int) -> bytes: ...
