"""The exceptions. `src/errors.rs` says which error of the engine becomes which."""

from ._values import Conflict, Imported


class Error(Exception):
    """The base of this package's exceptions."""


class NotFoundError(Error, LookupError):
    """There is no such store, work, revision or the like, or it was deleted or purged."""


class ExistsError(Error):
    """A name is taken, or the folder for a new store holds something else."""


class InvalidError(Error, ValueError):
    """An argument cannot be used, or is beyond a limit."""


class ConflictError(Error):
    """A merge met conflicts, or the head is not the expected one. Nothing was saved."""

    def __init__(self, message: str, conflicts: tuple[Conflict, ...] = ()) -> None:
        super().__init__(message)
        self.conflicts = conflicts


class SourceError(Error):
    """An import's source is malformed or cannot be read. `saved` is what was imported by then."""

    def __init__(self, message: str, saved: Imported | None = None) -> None:
        super().__init__(message)
        self.saved = saved or Imported(0, 0, 0, ())


class LockedError(Error):
    """Another writer has the store open."""


class ReadOnlyError(Error):
    """The call writes, and the store was opened only for reading."""


class TransactionError(Error):
    """The transaction is not open, or this thread has one open and would wait for itself."""


class ClosedError(Error, ValueError):
    """The store is closed."""


class ForkedError(ClosedError):
    """The store was opened by the process that this one was forked from."""


class DamagedError(Error):
    """Stored bytes are damaged or lost. The program `xudanu-fsck` repairs a store."""


class StorageError(Error, OSError):
    """The disk failed or is full, or another program changed the store's folder."""
