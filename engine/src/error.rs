use std::{io, path::PathBuf, sync::Arc};

use xudanu_format::{BlobHash, EditionHash, LinkId};

use crate::{Clash, history::conflict::Conflict};

/// Everything that can go wrong. A call that fails has changed nothing, unless its error says so.
///
/// Later versions will add variants, so match with a wildcard. The facts are in the fields; the
/// messages are for people.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = xudanu_engine::Store::open(&folder)?;
/// use xudanu_engine::Error;
///
/// let status = match store.snapshot().text("missing") {
///     Ok(_) => 200,
///     Err(Error::NoSuchWork { .. } | Error::NoSuchRevision { .. }) => 404,
///     Err(Error::Deleted { .. } | Error::Purged { .. }) => 410,
///     Err(_) => 500,
/// };
/// assert_eq!(status, 404);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message shows what its fields mean")]
pub enum Error {
    /// The folder holds no store, and the call does not make one.
    #[error("there is no store at {path}")]
    NoStore { path: PathBuf },
    /// A new store, backup or clone was to go in a folder that holds something else.
    #[error("{path} holds other data; a new store needs an empty folder")]
    NotEmpty { path: PathBuf },
    /// Another writer has the store open, in this process or another.
    #[error("the store at {path} is locked by another writer; it can still be opened read-only")]
    Locked { path: PathBuf },
    /// The call writes, and the store was opened only for reading.
    #[error("the store is open read-only")]
    ReadOnly,
    /// The store was closed before the call could finish.
    #[error("the store is closed")]
    Closed,
    /// The call writes, and this thread must first commit or drop its transaction.
    #[error("this thread has a transaction open already, and would wait for itself")]
    TransactionOpen,
    /// A closure that was given to [`Store::submit`](crate::Store::submit) panicked, and saved nothing.
    #[error("the transaction panicked: {message}")]
    Panicked { message: String },

    /// The operating system reported a failure. A full disk mostly shows as this.
    #[error("cannot {action} {file}: {cause}")]
    Io { action: &'static str, file: String, cause: Arc<io::Error> },
    /// Stored bytes fail their checksum or contradict each other. See
    /// [`Options::repair`](crate::Options::repair).
    #[error("{file} is damaged{}: {problem}; run xudanu-fsck", at_offset(file, *offset))]
    Damaged { file: String, offset: u64, problem: String },
    /// A newer version wrote this file. It is not damaged.
    #[error("{file} needs {feature}, which this version does not know; upgrade to read it")]
    Unsupported { file: String, feature: String },
    /// The disk has too little room for a compaction.
    #[error("this needs {needed} bytes of free space, and {available} are left")]
    NoSpace { needed: u64, available: u64 },
    /// Another program removed or replaced the store's folder or a file in it, as a restore does.
    /// A writer gives this as the cause of [`Error::Poisoned`].
    #[error("{file} was removed or replaced by another program while the store was open")]
    FolderChanged { file: String },
    /// A sync failed, so nobody knows what the disk holds, or the folder was changed. The commits
    /// that were waiting for the sync may or may not be there after reopening.
    #[error("the store refuses writes until it is reopened: {cause}")]
    Poisoned { cause: Box<Error> },
    /// Sealing or merging files failed. No commit is lost, and that work is tried again later. The
    /// call that reports this has done nothing, and can be repeated.
    #[error("background work failed: {cause}")]
    Background { cause: Box<Error> },
    /// The caller's own reader or writer failed.
    #[error("{cause}")]
    Stream { cause: Arc<io::Error> },

    /// Nothing has been pushed to this URL.
    #[error("there is no remote at {url}; the first push makes one")]
    NoRemote { url: String },
    /// No backup has been finished at this URL.
    #[error("there is no finished backup at {url}; if it is a remote, clone it")]
    NoBackup { url: String },
    /// An S3 remote was named without keys.
    #[error("S3 needs credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")]
    NoCredentials,
    /// A request failed. What was done before it stays done, and the call can be repeated.
    #[error("cannot {action} {object}: {cause}")]
    Remote { action: &'static str, object: String, cause: String },
    /// The storage refused a request, and will again until its rights or the credentials change.
    #[error("cannot {action} {object}: denied: {cause}")]
    Denied { action: &'static str, object: String, cause: String },
    /// The key that was given, or the lack of one, does not suit a remote or a backup.
    #[error("cannot open {object}: {problem}")]
    WrongKey { object: String, problem: String },
    /// An object at the remote is damaged or missing. What was pulled before it stays, and the
    /// store is whole.
    #[error("the remote's object {object} cannot be used: {problem}")]
    BadObject { object: String, problem: String },
    /// Two copies of one store, such as it and its backup, have pushed different commits.
    #[error(
        "another copy of this store writes to {url}: {problem}. Clone the remote and go on in the \
         clone; to keep what only this copy has, export it and import that into the clone"
    )]
    Diverged { url: String, problem: String },

    /// No work has this name, or the reader's clubs may not see it.
    #[error("there is no work named {name:?}")]
    NoSuchWork { name: String },
    /// The call needs the head of a work that is deleted.
    #[error("the work {name:?} is deleted; its revisions can still be read by number")]
    Deleted { name: String },
    /// Another work has the name.
    #[error("there is a work named {name:?} already")]
    NameTaken { name: String },
    /// The work has no such revision, or the reader's clubs may not see it.
    #[error("the work {name:?} has no revision {revision}")]
    NoSuchRevision { name: String, revision: String },
    /// The work has no such branch, or the reader's clubs may not see it.
    #[error("the work {name:?} has no branch {branch:?}")]
    NoSuchBranch { name: String, branch: String },
    /// The name for a new branch is taken.
    #[error("the work {name:?} has a branch {branch:?} already")]
    BranchExists { name: String, branch: String },
    /// No tag has this name.
    #[error("there is no tag named {name:?}")]
    NoSuchTag { name: String },
    /// No workspace has this name. It may have been merged or dropped.
    #[error("there is no workspace named {name:?}")]
    NoSuchWorkspace { name: String },
    /// The name for a new tag is taken.
    #[error("there is a tag named {name:?} already")]
    TagExists { name: String },
    /// The name for a new workspace is taken.
    #[error("there is a workspace named {name:?} already")]
    WorkspaceExists { name: String },
    /// The revision's content was erased on purpose.
    #[error("revision {number} of {name:?} was purged")]
    Purged { name: String, number: u32 },
    /// Damage destroyed the revision's content. A repair from a backup or a remote may bring it
    /// back.
    #[error("revision {number} of {name:?} was lost to damage")]
    Lost { name: String, number: u32 },
    /// The blob was never stored, or is gone.
    #[error("there is no blob {hash}")]
    NoSuchBlob { hash: BlobHash },
    /// The edition was never stored without a work, or is gone.
    #[error("there is no stored edition {hash}")]
    NoSuchEdition { hash: EditionHash },
    /// The link was never made or was removed, or the reader's clubs may not see it.
    #[error("there is no link {id}")]
    NoSuchLink { id: LinkId },

    /// The head is not the one given to [`Revise::expect_head`](crate::Revise::expect_head).
    #[error("the head of {name:?} is {}, not {}", head(*.found), head(*.expected))]
    HeadMoved { name: String, expected: Option<u32>, found: Option<u32> },
    /// A merge with [`Policy::Refuse`](crate::Policy::Refuse) met conflicts. Each has both sides.
    #[error("the merge in {name:?} has {} conflicts", .conflicts.len())]
    MergeRefused { name: String, conflicts: Vec<Conflict> },
    /// Merging a workspace or reverting a commit met clashes, and the policy is
    /// [`Policy::Refuse`](crate::Policy::Refuse).
    #[error("nothing was saved, since the two sides clash (conflicts: {})", .clashes.len())]
    Clashed { clashes: Vec<Clash> },
    /// A range or an edit is not within the text.
    #[error("{start}..{end} is not within the {len} {unit} that there are")]
    OutOfRange { start: u64, end: u64, len: u64, unit: &'static str },
    /// Something is beyond one of the [`limits`](crate::limits).
    #[error("{what} is {found}, and the limit is {limit}")]
    TooLarge { what: &'static str, found: u64, limit: u64 },
    /// An argument or an input cannot be used, for the reason given.
    #[error("{what} is invalid: {problem}")]
    Invalid { what: &'static str, problem: String },
    /// An import failed at this line of its input, counted from 1.
    #[error("line {line}: {cause}")]
    AtLine { line: u64, cause: Box<Error> },
}

/// The result of every call of this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// Stands for the file where damage cannot be placed in one.
pub(crate) const WHOLE_STORE: &str = "the store";

pub(crate) fn at_offset(file: &str, offset: u64) -> String {
    if file == WHOLE_STORE { String::new() } else { format!(" at offset {offset}") }
}

fn head(number: Option<u32>) -> String {
    number.map_or("absent".into(), |number| format!("revision {number}"))
}

impl Error {
    pub(crate) fn invalid(what: &'static str, problem: impl ToString) -> Self {
        Self::Invalid { what, problem: problem.to_string() }
    }

    pub(crate) fn stream(cause: impl Into<io::Error>) -> Self {
        Self::Stream { cause: Arc::new(cause.into()) }
    }

    /// Damage that shows only as a contradiction between records.
    pub(crate) fn inconsistent(problem: impl ToString) -> Self {
        Self::Damaged { file: WHOLE_STORE.into(), offset: 0, problem: problem.to_string() }
    }

    /// The sizes in an edition's records disagree with the bytes that they describe.
    pub(crate) fn mismatched_pieces() -> Self {
        Self::inconsistent("an edition's pieces do not fit their bytes")
    }

    /// Whether the disk, or the user's share of it, is full.
    pub(crate) fn is_out_of_space(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        match self {
            Self::NoSpace { .. } => true,
            Self::Io { cause, .. } => matches!(cause.kind(), StorageFull | QuotaExceeded),
            Self::Background { cause } => cause.is_out_of_space(),
            _ => false,
        }
    }

    pub(crate) fn is_damage(&self) -> bool {
        matches!(self, Self::Damaged { .. })
    }
}

#[doc(hidden)]
impl From<xudanu_recovery::Error> for Error {
    fn from(error: xudanu_recovery::Error) -> Self {
        use xudanu_recovery::Error::{Changed, Damaged, Io, Unsupported};
        match error {
            Io { action, file, cause } => {
                // A backup in object storage is read as a disk, and passes its own errors through.
                let own = cause.get_ref().and_then(|inner| inner.downcast_ref::<Self>()).cloned();
                own.unwrap_or(Self::Io { action, file, cause })
            }
            Damaged { file, offset, problem } => Self::Damaged { file, offset, problem },
            Changed { file } => Self::FolderChanged { file },
            Unsupported { file, feature } => Self::Unsupported { file, feature },
        }
    }
}

/// Turns damage into `None`, for work that can go on without the damaged part.
pub(crate) fn unless_damaged<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is_damage() => Ok(None),
        other => other.map(Some),
    }
}

/// A failure to read, for callers that can do without bytes that a repair gave up.
pub(crate) enum ReadError {
    /// No file claims to hold the bytes. It has the damage to report if they are needed after all.
    Missing(Error),
    Failed(Error),
}

pub(crate) type ReadResult<T> = std::result::Result<T, ReadError>;

impl From<Error> for ReadError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl ReadError {
    pub fn into_error(self) -> Error {
        match self {
            Self::Missing(error) | Self::Failed(error) => error,
        }
    }
}

/// Turns into `None` only the absence of bytes that a repair gave up. Other damage stays an error.
pub(crate) fn unless_missing<T>(result: ReadResult<T>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(ReadError::Missing(_)) => Ok(None),
        Err(ReadError::Failed(error)) => Err(error),
    }
}

/// The items of a batch, or its error, for use with `flat_map`.
pub(crate) fn flatten_batch<B: IntoIterator>(
    batch: Result<B>,
) -> impl Iterator<Item = Result<B::Item>> {
    let (items, error) = match batch {
        Ok(items) => (Some(items), None),
        Err(error) => (None, Some(error)),
    };
    items.into_iter().flatten().map(Ok).chain(error.map(Err))
}
