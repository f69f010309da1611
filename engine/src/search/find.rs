//! Finding a passage, work by work.

use std::{ops::Range, sync::Arc};

use xudanu_format::WorkId;

use super::{
    candidates::candidates, holders::Holders, options::Search, scan::Matches, target::Target,
};
use crate::{Result, catalog::scope::ScopedView};

/// One occurrence of a passage, from [`Snapshot::find`](crate::Snapshot::find).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hit {
    /// The name of the work.
    pub work: Arc<str>,
    /// The id of the work.
    pub work_id: WorkId,
    /// The number of the revision.
    pub revision: u32,
    /// Where it is in the revision's text, in code points.
    pub chars: Range<u64>,
    /// The same in bytes.
    pub bytes: Range<u64>,
}

pub(crate) fn hits(
    name: Arc<str>,
    work_id: WorkId,
    revision: u32,
    found: Arc<Matches>,
) -> impl Iterator<Item = Hit> {
    (0..found.places.len()).map(move |index| {
        let Range { start, end } = found.places[index];
        Hit {
            work: name.clone(),
            work_id,
            revision,
            chars: start.chars..end.chars,
            bytes: start.bytes..end.bytes,
        }
    })
}

/// See [`crate::Snapshot::find`].
pub(crate) fn find(
    scope: &ScopedView,
    passage: &str,
    search: &Search,
) -> Result<impl Iterator<Item = Result<Hit>> + Send + use<>> {
    let target = Arc::new(Target::text(passage, search.matching)?);
    let holders = Holders::among(scope, candidates(&scope.view, &target)?, target, search)?;
    let all = holders.flat_map(|holder| {
        let error = holder.as_ref().err().cloned();
        let found = holder.into_iter().flat_map(|(work, crum, found)| {
            hits(work.name.clone(), work.entry.id, crum.rev, found)
        });
        found.map(Ok).chain(error.map(Err))
    });
    Ok(all.take(search.limit.unwrap_or(usize::MAX)))
}
