//! What a check or a repair reports.

use std::fmt;

use super::strays::StrayFile;
use crate::{Error, Result, error::at_offset};

/// How a check or a repair ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Outcome {
    /// Everything reads right, but for what an earlier repair has reported as lost. There may be
    /// notes: of those losses, or of things that the next open mends by itself.
    #[default]
    Sound,
    /// There was damage, and nothing is lost.
    Repaired,
    /// There was damage, and something is lost.
    RepairedWithLoss,
    /// There is damage, and it was left as it is.
    Damaged,
}

/// What a check or a repair found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// How it ended; for a dry run, how it would.
    pub outcome: Outcome,
    /// What is wrong.
    pub findings: Vec<Finding>,
    /// The revisions that this damage has taken, or will have once it is repaired. They keep their
    /// numbers, and read as [`Error::Lost`](crate::Error::Lost).
    pub lost: Vec<Loss>,
    /// In words: whatever else is lost, and each stretch of which nobody can tell what it held.
    pub other_losses: Vec<String>,
    /// The files that keep the damaged bytes.
    pub quarantined: Vec<String>,
}

/// A revision that damage took.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Loss {
    /// The name of its work.
    pub work: String,
    /// Its number.
    pub revision: u32,
}

/// The kinds of [`Finding`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FindingKind {
    /// The last write before a crash is unfinished. Only a note.
    TornTail,
    /// An index checkpoint is missing or damaged. Only a note.
    Index,
    /// The manifest is missing, damaged or out of date.
    Manifest,
    /// Bytes are wrong, and the file has what it takes to restore them.
    Correctable,
    /// Bytes are wrong or cut off, and the file cannot restore them.
    Destroyed,
    /// A file is gone.
    MissingFile,
    /// Every checksum holds, but the content contradicts itself or its hashes.
    Inconsistent,
    /// An earlier repair lost something that the backup has.
    Restorable,
    /// A remote has brought back what some commits did, but not when, or which of them did what.
    /// Only a note.
    Boundaries,
    /// A file in the folder is no part of the store. Only a note.
    Stray,
    /// A file from a copy of the store holds commits that the store lacks. Only a note: the store
    /// itself is whole, and [`Store::import_strays`](crate::Store::import_strays) brings them in.
    Diverged,
    /// A revision is more open than a parent, or another revision, whose content it kept. Only a
    /// note, since it may have been published on purpose.
    Exposed,
    /// Something stays lost, as an earlier repair reported. Only a note. For revisions,
    /// [`Finding::affects`] lists them.
    Lost,
    /// An object of a backup in object storage is missing, or is not as it was written.
    BadObject,
}

/// One thing that is wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// What kind of thing.
    pub kind: FindingKind,
    /// The file, relative to the store.
    pub file: String,
    /// Where in it.
    pub offset: u64,
    /// For how many bytes, where that is known.
    pub len: u64,
    /// What, in plain words.
    pub problem: String,
    /// The lost revisions that may have needed this file.
    pub affects: Vec<Loss>,
}

impl FindingKind {
    /// Whether it is damage, and not only a note.
    pub fn is_damage(self) -> bool {
        !matches!(
            self,
            Self::TornTail
                | Self::Index
                | Self::Boundaries
                | Self::Stray
                | Self::Diverged
                | Self::Exposed
                | Self::Lost
        )
    }

    /// A name for programs, such as `torn_tail`.
    pub fn name(self) -> &'static str {
        match self {
            Self::TornTail => "torn_tail",
            Self::Index => "index",
            Self::Manifest => "manifest",
            Self::Correctable => "correctable",
            Self::Destroyed => "destroyed",
            Self::MissingFile => "missing_file",
            Self::Inconsistent => "inconsistent",
            Self::Restorable => "restorable",
            Self::Boundaries => "boundaries",
            Self::Stray => "stray",
            Self::Diverged => "diverged",
            Self::Exposed => "exposed",
            Self::Lost => "lost",
            Self::BadObject => "bad_object",
        }
    }

    /// What to do about it.
    pub fn advice(self) -> &'static str {
        match self {
            Self::TornTail => {
                "Nothing to do: the next writer mends these bytes or sets them aside."
            }
            Self::Index => "Nothing to do: the index is rebuilt from the logs when it is needed.",
            Self::Boundaries => {
                "Nothing to do, but do not read as of those commits: that may give an earlier state."
            }
            Self::Stray => {
                "Move stray files out of the store's folder, or delete those that you do not need."
            }
            Self::Diverged => "Run xudanu-fsck --import-strays, which brings those commits in.",
            Self::Exposed => {
                "If that content was not meant to be published, purge those revisions and the later ones that hold it."
            }
            Self::Lost => {
                "If a backup or a remote has what is lost, run xudanu-fsck --repair --from it."
            }
            Self::BadObject => {
                "Delete those objects and back up again. If the store is gone, restore the backup to a folder, with --salvage if need be."
            }
            Self::Manifest => {
                "Run xudanu-fsck --repair, which rebuilds the manifest from the other files."
            }
            Self::Correctable => {
                "Run xudanu-fsck --repair, which restores these bytes. Then have the disk looked at."
            }
            Self::Destroyed | Self::MissingFile | Self::Inconsistent | Self::Restorable => {
                "Run xudanu-fsck --repair --from BACKUP. Without a backup, --repair saves all that is intact; --dry-run shows what that is."
            }
        }
    }
}

impl Finding {
    pub(crate) fn new(
        kind: FindingKind,
        file: &str,
        bytes: std::ops::Range<u64>,
        problem: impl ToString,
    ) -> Self {
        let offset = bytes.start;
        let len = bytes.end - bytes.start;
        Self {
            kind,
            file: file.into(),
            offset,
            len,
            problem: problem.to_string(),
            affects: Vec::new(),
        }
    }

    pub(crate) fn of_stray(stray: &StrayFile) -> Self {
        let kind = if stray.diverged { FindingKind::Diverged } else { FindingKind::Stray };
        Self::new(kind, &stray.file, 0..0, stray.problem())
    }

    /// The finding that an error of damage stands for.
    pub(crate) fn of(kind: FindingKind, error: Error) -> Result<Self> {
        match error {
            Error::Damaged { file, offset, problem } => {
                Ok(Self::new(kind, &file, offset..offset, problem))
            }
            other => Err(other),
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if matches!(self.kind, FindingKind::Exposed | FindingKind::Lost) {
            return f.write_str(&self.problem);
        }
        if matches!(self.kind, FindingKind::Stray | FindingKind::Diverged) {
            return write!(f, "{}: {}", self.file, self.problem);
        }
        write!(f, "{}{}: {}", self.file, at_offset(&self.file, self.offset), self.problem)
    }
}
