//! The passage index: which homes have ever held each sample of text, and each element.

use std::ops::Range;

use parking_lot::MutexGuard;
use xudanu_recovery::parallel;

use super::{
    Table,
    file::{Builder, Encoded, IndexFile},
    hashed::{Room, SLICE},
    postings::{LatestByHome, posting, postings},
};
use crate::{
    Result,
    storage::{MemoryLayer, View},
};

/// The passages of a layer in memory. They are indexed in the background or by a search, never by
/// a commit.
#[derive(Default)]
pub(crate) struct RecentPassages {
    /// The edition to index next; 0 at first.
    next: u64,
    /// Sorted runs of postings, each much shorter than the one before.
    runs: Vec<Vec<u64>>,
    latest: LatestByHome,
}

impl View {
    /// Indexes the editions of `layer` that this view has and that are not indexed yet.
    pub fn index_recent_passages<'a>(
        &self,
        layer: &'a MemoryLayer,
    ) -> Result<MutexGuard<'a, RecentPassages>> {
        let mut recent = layer.passages.lock();
        let end = if layer.tail.is_some() { layer.content().totals.editions } else { u64::MAX };
        let due = recent.next.max(layer.start.editions)..end.min(self.totals.editions);
        if !due.is_empty() {
            // A transaction's editions are not in the cache.
            let cache = layer.tail.map(|_| &self.shared().cache);
            let mut run = postings(self, due.clone(), &mut recent.latest, cache)?;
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

    /// Up to about `limit` homes that have a sample. Some may have it in commits after this view.
    pub fn passages(&self, hash: u32, limit: usize) -> Result<Vec<u64>> {
        let mut found = Vec::new();
        for (layer, _) in self.memory_layers() {
            self.recent_passages(layer, hash, limit, &mut found)?;
        }
        for layer in self.layers.sealed.iter().rev() {
            if found.len() >= limit {
                break;
            }
            let homes = |file: &IndexFile| file.table(Table::Passages)?.get(hash, limit);
            found.extend(layer.passages.query(self, layer, homes)?);
        }
        Ok(found)
    }

    fn recent_passages(
        &self,
        layer: &MemoryLayer,
        hash: u32,
        limit: usize,
        found: &mut Vec<u64>,
    ) -> Result<()> {
        for run in &self.index_recent_passages(layer)?.runs {
            let later =
                run[run.partition_point(|&own| own < posting(hash, 0))..].iter().take(limit);
            found.extend(
                later
                    .take_while(|&&own| own <= posting(hash, u32::MAX))
                    .map(|&own| u64::from(own as u32)),
            );
        }
        Ok(())
    }
}

fn encode(runs: &[Vec<u64>]) -> Encoded {
    let mut postings = runs.concat();
    postings.sort();
    postings.dedup();
    let mut builder = Builder::default();
    builder.keys(Vec::new());
    for table in Table::ALL {
        let own = if table == Table::Passages { &postings[..] } else { &[] };
        let entry = |&posting: &u64| ((posting >> 32) as u32, u64::from(posting as u32));
        let room = Room::for_values(own.iter().map(|posting| entry(posting).1));
        builder.table(table, room, own.chunks(SLICE).map(|part| part.iter().map(entry).collect()));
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
    Ok(encode(&view.index_recent_passages(tail)?.runs))
}
