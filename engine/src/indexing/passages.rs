//! The passage index: which homes have ever held each sample of text, and each element.

use std::ops::Range;

use parking_lot::MutexGuard;
use xudanu_recovery::parallel;

use super::postings::postings;
use crate::{
    Result,
    streams::{
        memory::MemoryLayer,
        recent_passages::{LatestByHome, RecentPassages},
        view::View,
    },
    tables::{
        entries::Table,
        file::Builder,
        hashed::{Room, SLICE},
        pages::Encoded,
    },
};

/// Indexes the editions of `layer` that this view has and that are not indexed yet.
pub(crate) fn index_recent<'a>(
    view: &View,
    layer: &'a MemoryLayer,
) -> Result<MutexGuard<'a, RecentPassages>> {
    let mut recent = layer.passages.lock();
    let end = if layer.tail.is_some() { layer.content().totals.editions } else { u64::MAX };
    let due = recent.next.max(layer.start.editions)..end.min(view.totals.editions);
    if !due.is_empty() {
        // A transaction's editions are not in the cache.
        let cache = layer.tail.map(|_| &view.shared().cache);
        let mut run = postings(view, due.clone(), &mut recent.latest, cache)?;
        // Runs of similar length are merged, so there are few runs and each posting is moved few
        // times.
        while let Some(earlier) = recent.runs.pop_if(|earlier| earlier.len() <= 2 * run.len()) {
            run.extend(earlier);
        }
        // The stable sort only has to merge the runs that it finds.
        run.sort();
        run.dedup();
        recent.runs.push(run);
        recent.next = due.end;
    }
    Ok(recent)
}

/// A checkpoint that holds these postings and nothing else.
fn encode(runs: &[Vec<u64>]) -> Encoded {
    let mut postings = runs.concat();
    postings.sort();
    postings.dedup();
    let mut builder = Builder::default();
    builder.keys(Vec::new());
    for table in Table::ALL {
        let entries = if table == Table::Passages { &postings[..] } else { &[] };
        let entry = |&posting: &u64| ((posting >> 32) as u32, u64::from(posting as u32));
        let room = Room::for_values(entries.iter().map(|posting| entry(posting).1));
        builder.table(
            table,
            room,
            entries.chunks(SLICE).map(|part| part.iter().map(entry).collect()),
        );
    }
    builder.finish()
}

/// The checkpoint for a run of editions.
pub(super) fn encode_passages(view: &View, editions: Range<u64>) -> Result<Encoded> {
    /// Small enough to sort within the processor's cache, and to give every core a share.
    const BATCH: u64 = 1024;
    let starts = Vec::from_iter(editions.clone().step_by(BATCH as usize));
    let runs = parallel::map(&starts, |&start| {
        postings(view, start..editions.end.min(start + BATCH), &mut LatestByHome::default(), None)
    });
    Ok(encode(&runs.into_iter().collect::<Result<Vec<_>>>()?))
}

/// The checkpoint for a closed tail.
pub(crate) fn encode_recent_passages(view: &View, tail: &MemoryLayer) -> Result<Encoded> {
    Ok(encode(&index_recent(view, tail)?.runs))
}
