//! Asking the passage index of every layer which homes have a key.

use super::{checkpoints, passages::index_recent};
use crate::{
    Result,
    streams::{sealed::SealedLayer, view::View},
    tables::{
        checkpoint::CheckpointKind,
        inverted::{Inverted, posting},
        pages::Checked,
    },
};

/// The look-ups of one query. Some answers may be from commits after its view.
pub(crate) struct PassageLookup<'a> {
    view: &'a View,
    /// The one that last had what was asked for comes first. A passage was mostly written all at
    /// once, so the pack with one of its grams has the others, and the rest need not be asked.
    packs: Vec<&'a SealedLayer>,
}

/// The postings of a key.
pub(crate) struct Postings {
    /// A home may have one in each layer.
    pub count: usize,
    /// In order; none if there are more than were asked for.
    pub homes: Option<Vec<u32>>,
}

impl<'a> PassageLookup<'a> {
    pub fn new(view: &'a View) -> Self {
        Self { view, packs: view.layers.sealed.iter().map(|layer| &**layer).collect() }
    }

    fn in_pack<T>(
        &self,
        pack: &SealedLayer,
        ask: impl Fn(&Inverted<'_>) -> Checked<T>,
    ) -> Result<T> {
        checkpoints::query(self.view, pack, CheckpointKind::Passages, |file| ask(&file.inverted()?))
    }

    /// Passes to `take` each run of a key's postings in memory.
    fn in_memory(&self, key: u32, mut take: impl FnMut(&[u64])) -> Result<()> {
        for (layer, _) in self.view.memory_layers() {
            for run in &index_recent(self.view, layer)?.runs {
                let later = &run[run.partition_point(|&stored| stored < posting(key, 0))..];
                take(&later[..later.partition_point(|&stored| stored <= posting(key, u32::MAX))]);
            }
        }
        Ok(())
    }

    /// `keys`, with those first that are common in the fewest packs.
    pub fn rare_first(&self, keys: &[u32]) -> Result<Vec<u32>> {
        // The count of packs is in the upper half, so that these sort as plain numbers.
        let mut ranked = Vec::from_iter(keys.iter().map(|&key| u64::from(key)));
        for pack in &self.packs {
            ranked = self.in_pack(pack, |inverted| {
                let add = |&it: &u64| it + (u64::from(inverted.may_be_common(it as u32)) << 32);
                Ok(ranked.iter().map(add).collect())
            })?;
        }
        ranked.sort_unstable();
        ranked.dedup();
        Ok(ranked.into_iter().map(|it| it as u32).collect())
    }

    /// Counts a key's postings, and reads them if there are at most `most`.
    pub fn postings(&mut self, key: u32, most: usize) -> Result<Postings> {
        let mut count = 0;
        let mut homes = Vec::new();
        self.in_memory(key, |run| {
            count += run.len();
            homes.extend(run.iter().take(most).map(|&posting| posting as u32));
        })?;
        for index in 0..self.packs.len() {
            let room = most.saturating_sub(count);
            let (found, listed) = self.in_pack(self.packs[index], |it| it.postings(key, room))?;
            if !listed.is_empty() {
                self.packs[..=index].rotate_right(1);
            }
            count += found;
            homes.extend(listed);
        }
        // The stable sort only has to merge the runs that it finds.
        homes.sort();
        homes.dedup();
        Ok(Postings { count, homes: (count <= most).then_some(homes) })
    }

    /// Those of `homes`, which are sorted, that lack a key.
    pub fn lacking(&mut self, key: u32, homes: &[u32]) -> Result<Vec<u32>> {
        let mut lacking = homes.to_vec();
        self.in_memory(key, |run| {
            lacking.retain(|&home| run.binary_search(&posting(key, home)).is_err())
        })?;
        for index in 0..self.packs.len() {
            if lacking.is_empty() {
                break;
            }
            if let Some(fewer) = self.in_pack(self.packs[index], |it| it.without(key, &lacking))? {
                lacking = fewer;
                self.packs[..=index].rotate_right(1);
            }
        }
        Ok(lacking)
    }
}
