//! Building the passage index, which says which homes have ever held each gram of text, and each element.

use std::ops::Range;

use parking_lot::MutexGuard;
use xudanu_recovery::{parallel, right_of_way::give_way};

use super::{posting_set::BETWEEN_OFFERS, postings::postings};
use crate::{
    Result,
    streams::{
        memory::MemoryLayer,
        recent_passages::{LatestByHome, RecentPassages},
        view::View,
    },
    tables::{file, inverted::InvertedWriter, pages::Encoded},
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
            run = merged(&earlier, &run);
        }
        recent.runs.push(run);
        recent.next = due.end;
    }
    Ok(recent)
}

/// The postings of two sorted runs, without repeats.
pub(super) fn merged(a: &[u64], b: &[u64]) -> Vec<u64> {
    let mut all = Vec::with_capacity(a.len() + b.len());
    let [mut in_a, mut in_b] = [0; 2];
    while let (Some(&first), Some(&second)) = (a.get(in_a), b.get(in_b)) {
        if all.len().is_multiple_of(BETWEEN_OFFERS) {
            give_way();
        }
        all.push(first.min(second));
        in_a += usize::from(first <= second);
        in_b += usize::from(second <= first);
    }
    all.extend(a[in_a..].iter().chain(&b[in_b..]));
    all
}

/// The same for any number of runs.
pub(super) fn merge_all(runs: &[Vec<u64>]) -> Vec<u64> {
    match runs {
        [] => Vec::new(),
        [run] => run.clone(),
        [a, b] => merged(a, b),
        _ => merged(&merge_all(&runs[..runs.len() / 2]), &merge_all(&runs[runs.len() / 2..])),
    }
}

/// A checkpoint that holds these postings and nothing else.
fn encode(runs: &[Vec<u64>]) -> Encoded {
    let several = (runs.len() != 1).then(|| merge_all(runs));
    let postings = several.as_ref().unwrap_or_else(|| &runs[0]);
    let homes = || postings.iter().map(|&posting| posting as u32);
    let mut writer = InvertedWriter::new(homes().min().unwrap_or(0)..=homes().max().unwrap_or(0));
    writer.add(postings);
    file::encode_inverted(writer)
}

/// The checkpoint for a run of editions.
pub(super) fn encode_passages(view: &View, editions: Range<u64>) -> Result<Encoded> {
    /// Small enough to give every core a share.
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
