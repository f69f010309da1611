//! Answering from a backup's guides. A name's page is fetched when the name is looked up, and what
//! follows from the name is then known without a request.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use parking_lot::RwLock;
use xudanu_format::{Stream, wire::Reader};
use xudanu_recovery::{Context, disk::File};

use super::guide_format::{Page, SHARD_BYTES, SLOT_BYTES, place};
use crate::{
    Error, Result,
    indexing::keys,
    settings::guide::{Guide, Holder},
    storage::small::decode,
};

/// Beyond this, all pages are forgotten. A read that is under way then goes on without them.
const KNOWN_BYTES: usize = 16 << 20;
/// About what one entry of a map takes.
const ENTRY_BYTES: usize = 96;

#[derive(Debug)]
pub(super) struct Guides {
    /// One for each pack, oldest first.
    files: Vec<Arc<dyn File>>,
    known: RwLock<Known>,
}

#[derive(Debug, Default)]
struct Known {
    values: HashMap<Vec<u8>, Option<Vec<u8>>>,
    /// The works of which `values` has all revisions that are gone.
    homes: HashSet<u32>,
    crums: HashMap<(u32, u32), u64>,
    /// By where each starts, with where it ends.
    holders: BTreeMap<(Stream, u64), (u64, Holder)>,
    bytes: usize,
}

fn read(file: &dyn File, offset: u64, len: u64) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len as usize];
    file.read_at(offset, &mut bytes).during("read", "a guide")?;
    Ok(bytes)
}

fn page_in(file: &dyn File, name: &[u8]) -> Result<Option<Page>> {
    let unsound = |problem: &dyn ToString| Error::invalid("a guide", problem.to_string());
    let count = Reader::new(&read(file, 0, 8)?).u64().map_err(|error| unsound(&error))?;
    let (shard, bits) = place(name, count);
    let slot = read(file, shard.saturating_mul(SLOT_BYTES).saturating_add(8), SLOT_BYTES)?;
    let from = &mut Reader::new(&slot);
    let mut parse = || {
        xudanu_format::Result::Ok((from.u64()?, from.u64()?, u128::from_le_bytes(from.array()?)))
    };
    let (offset, len, filter) = parse().map_err(|error| unsound(&error))?;
    if filter & bits != bits {
        return Ok(None);
    }
    let packed = read(file, offset, len.min(SHARD_BYTES as u64))?;
    let size = zstd::zstd_safe::get_frame_content_size(&packed).ok().flatten().unwrap_or(0);
    let raw = zstd::bulk::decompress(&packed, SHARD_BYTES.min(size as usize))
        .map_err(|error| unsound(&error))?;
    let pages: Vec<Page> = decode(&raw).map_err(|problem| unsound(&problem))?;
    Ok(pages.into_iter().find(|page| page.name.as_bytes() == name))
}

impl Known {
    fn add(&mut self, name_key: &[u8], page: Page) {
        if self.bytes > KNOWN_BYTES {
            *self = Self::default();
        }
        let entries =
            1 + page.values.len() + page.crums.len() + page.copies.len() + page.blocks.len();
        self.bytes += name_key.len() + entries * ENTRY_BYTES;
        self.values.insert(name_key.into(), None);
        self.values.extend(
            page.values.into_iter().map(|(key, value)| (key.into_vec(), Some(value.into_vec()))),
        );
        self.homes.extend(page.homes);
        self.crums.extend(page.crums.into_iter().map(|(home, rev, number)| ((home, rev), number)));
        for (start, bytes) in page.copies {
            let Some(extent) = start.extent(bytes.len() as u64) else { continue };
            self.bytes += bytes.len();
            let holder = Holder::Copy(extent, bytes.into_vec().into());
            self.holders.insert((extent.stream, extent.offset), (extent.end(), holder));
        }
        for block in page.blocks {
            let Some(extent) = block.start.extent(block.len) else { continue };
            let holder =
                Holder::Block { pack: block.pack, position: block.position, run: block.run };
            self.holders.insert((extent.stream, extent.offset), (extent.end(), holder));
        }
    }

    fn value(&self, key: &[u8]) -> Option<Option<Vec<u8>>> {
        let is_not_gone =
            || key.starts_with(keys::GONE) && self.homes.contains(&keys::home_in(key));
        self.values.get(key).cloned().or_else(|| is_not_gone().then_some(None))
    }
}

impl Guides {
    pub fn new(files: Vec<Arc<dyn File>>) -> Self {
        Self { files, known: RwLock::default() }
    }
}

impl Guide for Guides {
    fn value(&self, key: &[u8]) -> Result<Option<Option<Vec<u8>>>> {
        let known = self.known.read().value(key);
        let (None, Some(name)) = (&known, key.strip_prefix(keys::NAMES)) else { return Ok(known) };
        let newest = self.files.iter().rev().find_map(|file| page_in(&**file, name).transpose());
        match newest.transpose() {
            Ok(page) => {
                let mut known = self.known.write();
                known.add(key, page.unwrap_or_default());
                Ok(known.value(key))
            }
            // A guide is only a cache, so its damage must not keep the packs from being read.
            Err(error @ (Error::BadObject { .. } | Error::Invalid { .. } | Error::Io { .. })) => {
                tracing::warn!(%error, "passing over a guide");
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    fn crum_number(&self, work: u32, rev: u32) -> Option<u64> {
        self.known.read().crums.get(&(work, rev)).copied()
    }

    fn holder(&self, stream: Stream, offset: u64) -> Option<Holder> {
        let known = self.known.read();
        let (_, (end, holder)) = known.holders.range((stream, 0)..=(stream, offset)).next_back()?;
        (offset < *end).then(|| holder.clone())
    }
}
