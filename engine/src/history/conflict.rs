//! What a merge is told, and what it reports.

use crate::{edition::reading::Edition, rope::delta::Delta};
use xudanu_format::WorkId;

/// Who wins where both sides of a merge changed the same thing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// The side with the later time. Every store breaks a tie the same way.
    #[default]
    LastWriter,
    /// The revision that is merged in.
    Source,
    /// The revision that it is merged into.
    Target,
    /// Nobody: the merge fails with [`Error::MergeRefused`](crate::Error::MergeRefused).
    Refuse,
    /// Lines or sentences that both sides added at one place all stay, the later side's last. Any
    /// other conflict goes as with [`Self::LastWriter`]. All are listed.
    KeepBoth,
}

/// A stretch that both sides of a merge changed, differently.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Conflict {
    /// The position in the result at which the winner's side starts.
    pub at: i64,
    /// What the target has there, at its positions in the target.
    pub target: Edition,
    /// What the source has there, at its positions in the source.
    pub source: Edition,
    /// Whether the source won.
    pub took_source: bool,
    /// Whether both sides are in the result, as [`Policy::KeepBoth`] allows. `at` is then where the
    /// first starts.
    pub kept_both: bool,
}

/// The outcome of a merge.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Merged {
    /// The number of the new revision.
    pub revision: u32,
    /// What the policy had to settle.
    pub conflicts: Vec<Conflict>,
}

/// Changes to one work that do not go together, met by
/// [`Store::merge_workspace`](crate::Store::merge_workspace) or [`Store::revert`](crate::Store::revert).
///
/// The *target* is the store as it stands. The *source* is the workspace, or the store before the
/// commit that is taken back.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Clash {
    /// The work's name in the target, or for a new work the name that it wants.
    pub work: String,
    /// The id of the work.
    pub work_id: WorkId,
    /// What does not go together.
    pub kind: ClashKind,
}

/// What a [`Clash`] is about, and how any policy but [`Policy::Refuse`] settles it.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant names its fields")]
pub enum ClashKind {
    /// Both sides changed the same words. The policy picks, as in any merge.
    Text { conflicts: Vec<Conflict> },
    /// One side edited the work, and the other deleted it. With [`Policy::Source`] or
    /// [`Policy::Target`] that side has its way, and otherwise the work stays.
    EditAndDeletion,
    /// The target renamed the work, and the source calls it `source_name`. That holds unless the
    /// policy is [`Policy::Target`].
    TwoNames { source_name: String },
    /// Another live work has the name. That one keeps it, and this one is called `given_name`.
    NameTaken { given_name: String },
}

/// The commit that merged a workspace or took back another commit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Landed {
    /// Its number.
    pub lsn: u64,
    /// What the policy had to settle.
    pub clashes: Vec<Clash>,
}

/// A merge that is not saved yet.
pub(crate) struct Outcome {
    /// Against the target.
    pub delta: Delta,
    pub conflicts: Vec<Conflict>,
}
