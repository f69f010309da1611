//! What a merge is told, and what it reports.

use crate::{edition::reading::Edition, rope::delta::Delta};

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

/// A merge that is not saved yet.
pub(crate) struct Outcome {
    /// Against the target.
    pub delta: Delta,
    pub conflicts: Vec<Conflict>,
}
