//! Asking the passage index of every layer which homes have a key.

use super::{checkpoints, passages::index_recent};
use crate::{
    Result,
    streams::view::View,
    tables::{
        checkpoint::CheckpointKind,
        inverted::{Inverted, posting},
        pages::Checked,
    },
};

/// Asks every layer about a key. Some postings may be from commits after this view.
fn ask<T>(
    view: &View,
    key: u32,
    in_memory: impl Fn(&[u64]) -> T,
    in_pack: impl Fn(&Inverted<'_>) -> Checked<T>,
    mut take: impl FnMut(T),
) -> Result<()> {
    for (layer, _) in view.memory_layers() {
        for run in &index_recent(view, layer)?.runs {
            let later = &run[run.partition_point(|&stored| stored < posting(key, 0))..];
            take(in_memory(
                &later[..later.partition_point(|&stored| stored <= posting(key, u32::MAX))],
            ));
        }
    }
    for layer in &view.layers.sealed {
        take(checkpoints::query(view, layer, CheckpointKind::Passages, |file| {
            in_pack(&file.inverted()?)
        })?);
    }
    Ok(())
}

/// `keys`, with those first that are common in the fewest packs.
pub(crate) fn rare_first(view: &View, keys: &[u32]) -> Result<Vec<u32>> {
    let mut ranked = Vec::from_iter(keys.iter().map(|&key| (0, key)));
    for layer in &view.layers.sealed {
        ranked = checkpoints::query(view, layer, CheckpointKind::Passages, |file| {
            let inverted = file.inverted()?;
            let add =
                |&(packs, key): &(u32, u32)| (packs + u32::from(inverted.may_be_common(key)), key);
            Ok(ranked.iter().map(add).collect())
        })?;
    }
    ranked.sort_unstable();
    ranked.dedup();
    Ok(ranked.into_iter().map(|(_, key)| key).collect())
}

/// The number of a key's postings. A home may have one in each layer.
pub(crate) fn count(view: &View, key: u32) -> Result<usize> {
    let mut total = 0;
    ask(view, key, <[u64]>::len, |inverted| inverted.count(key), |count| total += count)?;
    Ok(total)
}

/// The homes that have a key, in order.
pub(crate) fn homes_with(view: &View, key: u32) -> Result<Vec<u32>> {
    let mut all = Vec::new();
    let in_memory = |postings: &[u64]| postings.iter().map(|&posting| posting as u32).collect();
    ask(view, key, in_memory, |inverted| inverted.homes_with(key), |homes| all.extend(homes))?;
    // The stable sort only has to merge the runs that it finds.
    all.sort();
    all.dedup();
    Ok(all)
}

/// For each of `homes`, which are sorted, whether it has a key.
pub(crate) fn which_have(view: &View, key: u32, homes: &[u32]) -> Result<Vec<bool>> {
    let mut has = vec![false; homes.len()];
    let in_memory = |postings: &[u64]| {
        (0..homes.len())
            .filter(|&index| postings.binary_search(&posting(key, homes[index])).is_ok())
            .collect()
    };
    let mark = |indexes: Vec<usize>| indexes.into_iter().for_each(|index| has[index] = true);
    ask(view, key, in_memory, |inverted| inverted.which_have(key, homes), mark)?;
    Ok(has)
}
