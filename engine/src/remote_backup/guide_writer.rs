//! Making the guide of a pack.

use std::collections::{BTreeMap, BTreeSet};

use serde_bytes::ByteBuf;
use xudanu_format::{
    Extent,
    records::{Crum, EditionRecord, Record, State},
};

use super::guide_format::{NAMES_A_SHARD, Page, SLOT_BYTES, Start, TextBlock, place};
use crate::{
    Error, Result,
    catalog::{lineage::Lineage, lookup},
    edition::load,
    error::unless_damaged,
    indexing::{checkpoints, index, keys},
    streams::view::View,
    tables::{checkpoint::CheckpointKind, sorted},
};

/// Of a longer history, only the head is guided. A keystroke takes far more room here than in a pack.
const MOST_REVISIONS: u32 = 256;
/// A page takes no more revisions once it has this many bytes, and no longer delta or details.
const PAGE_BYTES: u64 = 256 << 10;
/// Blocks in a row are fetched together up to this size.
const RUN_BYTES: u64 = 64 << 10;

/// The guide of the last pack of `view`, which has no tails.
pub(super) fn write(view: &View) -> Result<Vec<u8>> {
    let names = changed_names(view)?;
    let count = names.len().div_ceil(NAMES_A_SHARD).max(1);
    let mut shards = vec![(0, Vec::new()); count];
    for name in &names {
        let (shard, bits) = place(name.as_bytes(), count as u64);
        shards[shard as usize].0 |= bits;
        shards[shard as usize].1.push(name);
    }
    let packed = xudanu_recovery::parallel::map(&shards, |(_, names)| {
        let pages = names.iter().map(|name| page(view, name)).collect::<Result<Vec<_>>>()?;
        let raw = rmp_serde::to_vec(&pages).map_err(|error| Error::invalid("a guide", error))?;
        zstd::bulk::compress(&raw, 3).map_err(|error| Error::invalid("a guide", error))
    });
    let mut slots = Vec::from((count as u64).to_le_bytes());
    let mut all = Vec::new();
    for ((filter, _), shard) in shards.iter().zip(packed) {
        let shard = shard?;
        slots.extend((8 + count as u64 * SLOT_BYTES + all.len() as u64).to_le_bytes());
        slots.extend((shard.len() as u64).to_le_bytes());
        slots.extend(u128::to_le_bytes(*filter));
        all.extend(shard);
    }
    Ok([slots, all].concat())
}

/// The names whose page would differ without the last pack.
fn changed_names(view: &View) -> Result<BTreeSet<String>> {
    let Some(last) = view.layers.sealed.last() else { return Ok(BTreeSet::new()) };
    let scan = |prefix: &[u8]| {
        checkpoints::query(view, last, CheckpointKind::Catalog, |file| {
            sorted::scan(file.keys(), prefix, prefix, usize::MAX)
        })
    };
    let mut homes = BTreeSet::new();
    for prefix in [keys::WORKS, keys::HEADS, keys::GONE, keys::REVISIONS] {
        homes.extend(scan(prefix)?.iter().map(|(key, _)| keys::home_in(key)));
    }
    let mut names = BTreeSet::from_iter(
        scan(keys::NAMES)?.iter().map(|(key, _)| String::from_utf8_lossy(&key[1..]).into()),
    );
    for home in homes {
        names.extend(lookup::work(view, home)?.map(|work| work.name));
    }
    Ok(names)
}

/// What the revisions of a page need.
#[derive(Default)]
struct Needs {
    editions: BTreeSet<u64>,
    copies: BTreeMap<Extent, Vec<u8>>,
    copied_bytes: u64,
    text: BTreeSet<Extent>,
}

fn page(view: &View, name: &str) -> Result<Page> {
    let bearers = index::get(view, &keys::name(name))?;
    let homes = lookup::homes_in(bearers.as_deref().unwrap_or_default());
    let mut page = Page { name: name.into(), homes: homes.clone(), ..Page::default() };
    let mut values = Vec::from_iter(bearers.map(|value| (keys::name(name), value)));
    let mut needs = Needs::default();
    for home in homes {
        for key in [keys::work(home), keys::heads(home)] {
            values.extend(index::get(view, &key)?.map(|value| (key, value)));
        }
        if view.totals.purges > 0 {
            values.extend(index::scan(view, &keys::gone(home)).collect::<Result<Vec<_>>>()?);
        }
        let lineage = Lineage::at(view, home)?;
        let count = lineage.heads.count;
        let head = unless_damaged(lineage.head())?.flatten();
        let others = (0..count).rev().filter(|&rev| count <= MOST_REVISIONS && Some(rev) != head);
        for rev in head.into_iter().chain(others) {
            // What a repair has given up is left to the ordinary way of reading, which reports it.
            if needs.copied_bytes < PAGE_BYTES
                && let Some(number) = unless_damaged(lineage.crum_number(rev))?
            {
                page.crums.push((home, rev, number));
                unless_damaged(needs.add_revision(view, number))?;
            }
        }
    }
    page.values = values
        .iter()
        .map(|(key, value)| (ByteBuf::from(&key[..]), ByteBuf::from(&value[..])))
        .collect();
    page.blocks = text_blocks(view, &needs.text)?;
    page.copies =
        needs.copies.into_iter().map(|(at, bytes)| (Start::of(at), bytes.into())).collect();
    Ok(page)
}

impl Needs {
    fn copy(&mut self, view: &View, extent: Extent) -> Result<()> {
        if (1..=PAGE_BYTES).contains(&extent.len) {
            self.copies.insert(extent, view.read(extent)?);
            self.copied_bytes += extent.len;
        }
        Ok(())
    }

    fn add_revision(&mut self, view: &View, number: u64) -> Result<()> {
        let crum: Crum = view.record(number)?;
        self.copy(view, Crum::extent(number))?;
        self.copy(view, crum.details())?;
        let mut next = (crum.state == State::Live).then_some(crum.edition);
        while let Some(edition) = next.filter(|&edition| self.editions.insert(edition)) {
            let delta;
            (delta, next) = load::live_edition(view, edition)?.longest_step();
            self.copy(view, EditionRecord::extent(edition))?;
            self.copy(view, delta)?;
            let delta = load::delta(view, delta)?;
            let stored =
                delta.pieces().filter_map(|it| Some(it.at.address()?.extent(it.len.into())));
            self.text.extend(stored);
        }
        Ok(())
    }
}

/// The blocks that hold `text`, in the order of their packs and positions.
fn text_blocks(view: &View, text: &BTreeSet<Extent>) -> Result<Vec<TextBlock>> {
    let mut found = BTreeMap::new();
    for extent in text {
        let mut offset = extent.offset;
        while offset < extent.end() {
            let mut seeks =
                view.layers.sealed.iter().enumerate().rev().filter_map(|(pack, layer)| {
                    let (block, held, _) = layer.pack.seek(extent.stream, offset).ok()??;
                    (offset < held.end()).then_some((pack, block, held))
                });
            let Some((pack, block, held)) = seeks.next() else { break };
            found.insert((pack, block.position, held), block.header.block_len());
            offset = held.end();
        }
    }
    let mut blocks =
        Vec::from_iter(found.into_iter().map(|((pack, position, held), len)| TextBlock {
            start: Start::of(held),
            len: held.len,
            pack,
            position,
            run: position..position + len,
        }));
    let mut rest = &mut blocks[..];
    while let Some(first) = rest.first() {
        let pack = first.pack;
        let mut run = first.run.clone();
        let joins = |block: &&TextBlock| {
            let joins = block.pack == pack
                && block.run.start <= run.end
                && block.run.end <= run.end.max(run.start + RUN_BYTES);
            run.end = if joins { run.end.max(block.run.end) } else { run.end };
            joins
        };
        let len = rest.iter().take_while(joins).count();
        let (joined, later) = rest.split_at_mut(len);
        joined.iter_mut().for_each(|block| block.run = run.clone());
        rest = later;
    }
    Ok(blocks)
}
