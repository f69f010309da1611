//! Where events come from, which decides how far they are trusted.

use std::collections::BTreeSet;

/// Where events come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin<'a> {
    Elsewhere,
    /// From this store's own past, so their numbers name what it has lost. The works at `unnamed`
    /// take back their ids: nobody has seen the ones that were made up for them.
    Own {
        unnamed: &'a BTreeSet<u32>,
    },
    /// From a copy that may have gone its own way. They only bring back what is listed as lost.
    Doubtful,
}
