"""An embedded store for every revision of every document.

with xudanu.Store("wiki") as store:
    with store.transaction() as tx:
        tx.put("essay", "Everything is deeply intertwingled.")
    for hit in store.snapshot().find("deeply intertwingled"):
        print(hit.work, hit.revision)
"""

from ._errors import (
    ClosedError,
    ConflictError,
    DamagedError,
    Error,
    ExistsError,
    ForkedError,
    InvalidError,
    LockedError,
    NotFoundError,
    ReadOnlyError,
    SourceError,
    StorageError,
    TransactionError,
)
from ._native import Snapshot, Store, Transaction, __version__, check
from ._values import (
    Attribution,
    Backup,
    Blob,
    Commit,
    Compaction,
    Conflict,
    Difference,
    Finding,
    Hit,
    Imported,
    Landed,
    Lifetime,
    Link,
    LinkEnd,
    Mark,
    Merged,
    Report,
    Reuse,
    Revision,
    Update,
    Work,
)

__all__ = [
    "Attribution",
    "Backup",
    "Blob",
    "ClosedError",
    "Commit",
    "Compaction",
    "Conflict",
    "ConflictError",
    "DamagedError",
    "Difference",
    "Error",
    "ExistsError",
    "Finding",
    "ForkedError",
    "Hit",
    "Imported",
    "InvalidError",
    "Landed",
    "Lifetime",
    "Link",
    "LinkEnd",
    "LockedError",
    "Mark",
    "Merged",
    "NotFoundError",
    "ReadOnlyError",
    "Report",
    "Reuse",
    "Revision",
    "Snapshot",
    "SourceError",
    "StorageError",
    "Store",
    "Transaction",
    "TransactionError",
    "Update",
    "Work",
    "__version__",
    "check",
]

# Tracebacks and pickles then use the public names, and do not depend on the private modules.
for _name in __all__:
    if isinstance(globals()[_name], type) and globals()[_name].__module__ != __name__:
        globals()[_name].__module__ = __name__
