//! Joining the checkpoints of packs that are merged, which is far quicker than deriving them again.

use std::{ops::Range, sync::Arc};

use super::{checkpoints, chunks, passages::merge_all};
use crate::{
    Error, Result,
    streams::{sealed::SealedLayer, shared::Shared, view::View},
    tables::{
        checkpoint::CheckpointKind,
        entries::Table,
        file::{self, Builder, IndexFile},
        hashed::{self, Room, SLICE, Slice},
        inverted::InvertedWriter,
        pages::{Checked, Encoded},
        sorted,
    },
    text::grams::KEY_BITS,
};

/// One of the two checkpoints of each of several packs.
struct Sources<'a> {
    view: &'a View,
    layers: &'a [Arc<SealedLayer>],
    kind: CheckpointKind,
}

impl Sources<'_> {
    /// The answers of all, oldest first.
    fn ask<T>(&self, query: impl Fn(&IndexFile) -> Checked<T>) -> Result<Vec<T>> {
        let ask =
            |layer: &Arc<SealedLayer>| checkpoints::query(self.view, layer, self.kind, &query);
        self.layers.iter().map(ask).collect()
    }

    /// The entries that all sources have in one range of hashes.
    fn slice(&self, table: Table, hashes: Range<u64>, room: Room) -> Result<Slice> {
        let slice =
            hashed::sort(self.ask(|file| file.table(table)?.within(hashes.clone()))?.concat());
        // A source that proves unsound half way is rebuilt, and may then have other entries.
        if room.is_wide_enough(&slice) {
            Ok(slice)
        } else {
            Err(Error::inconsistent("a checkpoint changed"))
        }
    }

    /// One checkpoint with the postings of all. They are joined a range of keys at a time, so they are
    /// never all in memory.
    fn join_postings(&self) -> Result<Encoded> {
        const SLICES: u64 = 64;
        let ranges = self.ask(|file| Ok(file.inverted()?.homes))?;
        // A checkpoint without postings claims just home 0.
        let ends = || {
            ranges.iter().flat_map(|homes| [*homes.start(), *homes.end()]).filter(|&home| home > 0)
        };
        let homes = ends().min().unwrap_or(0)..=ends().max().unwrap_or(0);
        let mut writer = InvertedWriter::new(homes.clone());
        for keys in [0..1 << KEY_BITS, 1 << KEY_BITS..1 << 32] {
            let start = |slice: u64| keys.start + (keys.end - keys.start) * slice / SLICES;
            for slice in 0..SLICES {
                let keys = start(slice) as u32..=(start(slice + 1) - 1) as u32;
                let postings = merge_all(&self.ask(|file| file.inverted()?.within(keys.clone()))?);
                // A source that proves unsound half way is rebuilt, and may then have other entries.
                if !postings.iter().all(|&posting| homes.contains(&(posting as u32))) {
                    return Err(Error::inconsistent("a checkpoint changed"));
                }
                writer.add(&postings);
            }
        }
        Ok(file::encode_inverted(writer))
    }

    /// One checkpoint with the entries of all. Of those with the same key, the newest counts.
    fn join(&self) -> Result<Encoded> {
        if self.kind == CheckpointKind::Passages {
            return self.join_postings();
        }
        let mut builder = Builder::default();
        let mut keys = self.ask(|file| sorted::scan(file.keys(), &[], &[], usize::MAX))?.concat();
        // The sort is stable, so of those with the same key the oldest comes first.
        keys.sort_by(|a, b| a.0.cmp(&b.0));
        keys.dedup_by(|(key, newer), (kept_key, kept)| {
            if key == kept_key {
                *kept = chunks::join_values(key, kept, std::mem::take(newer));
            }
            key == kept_key
        });
        builder.keys(keys);
        for table in Table::ALL {
            let rooms = self.ask(|file| Ok(file.table(table)?.room))?;
            let room = rooms.into_iter().fold(Room::default(), Room::join);
            let mut failure = Ok(());
            let slices = hashed::ranges(room.len.div_ceil(SLICE)).map_while(|hashes| {
                self.slice(table, hashes, room).map_err(|e| failure = Err(e)).ok()
            });
            builder.table(table, room, slices);
            failure?;
        }
        Ok(builder.finish())
    }
}

/// The checkpoints of several packs as one. Any that cannot be had is built when it is needed.
pub(crate) struct Joined([Option<Encoded>; 2]);

impl Joined {
    pub fn of(view: &View, layers: &[Arc<SealedLayer>]) -> Self {
        Self(CheckpointKind::ALL.map(|kind| {
            let joined = Sources { view, layers, kind }.join();
            joined.inspect_err(|error| tracing::warn!(%error, "checkpoints were not merged")).ok()
        }))
    }

    /// Makes them the checkpoints of the merged pack.
    pub fn give_to(self, shared: &Shared, merged: &SealedLayer) {
        for (checkpoint, encoded) in merged.checkpoints().into_iter().zip(self.0) {
            encoded.into_iter().for_each(|encoded| checkpoint.set(&shared.index_folder, encoded));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        streams::tests::{add_pack, empty_view},
        tables::{
            entries::Entries,
            file,
            tests::{owner, random_entries},
        },
    };

    #[test]
    fn joined_checkpoints_are_the_checkpoint_of_all_their_entries() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut view = empty_view();
        let mut all = Entries::default();
        // Together they fill more than one slice, and their values differ in width.
        for (count, value_bits) in [(SLICE, 3), (10, 60), (500, 20)] {
            let mut entries = random_entries(&mut rng, 200);
            let hash = |_| (Table::TextAnchors, rng.u32(..), rng.u64(..1 << value_bits));
            entries.hashes.extend((0..count).map(hash));
            all.extend(entries.clone());
            add_pack(&mut view, &[])
                .catalog
                .set(&view.shared().index_folder, file::encode(entries));
        }
        let sources =
            Sources { view: &view, layers: &view.layers.sealed, kind: CheckpointKind::Catalog };
        assert!(owner().bind(sources.join().unwrap()) == owner().bind(file::encode(all)));
    }
}
