//! Turning records into index entries. A transaction, a replay and a rebuild all come through here,
//! so memory can hold nothing that the logs do not.

use smallvec::SmallVec;
use xudanu_format::{
    Extent, StreamKind,
    catalog::{Change, HeadsEntry},
    content::{Delta, PieceKind},
    records::{Crum, EditionRecord, Form, State, Totals, Trace},
};

use super::{anchors, anchors::pack_place, keys};
use crate::{
    Result,
    catalog::Numbers,
    error::unless_damaged,
    search::{INDEXED_RUN, summary},
    storage::View,
};

/// A key or value of the sorted index.
pub(crate) type Bytes = SmallVec<[u8; 24]>;

/// The hashed tables. Each maps 32 bits of a hash to candidates, which the caller confirms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Table {
    /// From a revision's id to its crum.
    Revisions,
    /// From the hash of an edition that was saved whole to its record.
    Editions,
    /// From an encoded element to its place.
    Elements,
    /// From an anchor to its place in a text stream.
    TextAnchors,
    /// From an anchor to its place in a blob stream.
    BlobAnchors,
    /// From a sample of a passage, or the fingerprint of an element, to the homes that hold it.
    Passages,
}

impl Table {
    pub const ALL: [Self; 6] = {
        use Table::*;
        [Revisions, Editions, Elements, TextAnchors, BlobAnchors, Passages]
    };

    pub fn anchors(kind: StreamKind) -> Self {
        if kind == StreamKind::Blob { Self::BlobAnchors } else { Self::TextAnchors }
    }
}

pub(crate) fn short_hash(hash: &[u8; 32]) -> u32 {
    u32::from_le_bytes([hash[0], hash[1], hash[2], hash[3]])
}

/// Index entries, in the order of the log.
#[derive(Clone, Default)]
pub(crate) struct Entries {
    pub keys: Vec<(Bytes, Bytes)>,
    pub hashes: Vec<(Table, u32, u64)>,
}

impl Entries {
    pub fn extend(&mut self, later: Self) {
        if self.keys.is_empty() && self.hashes.is_empty() {
            *self = later;
            return;
        }
        self.keys.extend(later.keys);
        self.hashes.extend(later.hashes);
    }

    /// Adds the anchors of bytes that were appended at `extent`.
    pub fn add_anchors(&mut self, extent: Extent, bytes: &[u8]) {
        let kind = extent.stream.kind;
        if kind >= StreamKind::Text {
            self.hashes.extend(anchors(kind, bytes).filter_map(|(at, hash)| {
                let place = pack_place(extent.stream.home, extent.offset + at as u64)?;
                Some((Table::anchors(kind), hash, place))
            }));
        }
    }

    /// Adds what the logs hold between two totals, which lie within one commit.
    pub fn add_records(&mut self, view: &View, from: Totals, to: Totals) -> Result<()> {
        (from.editions..to.editions).try_for_each(|number| self.add_edition(view, number))?;
        (from.crums..to.crums).try_for_each(|number| self.add_crum(view, number))?;
        for (extent, change) in view.changes_between(from, to)? {
            self.add_change(view, extent, change)?;
        }
        Ok(())
    }

    /// Ends the entries of a pack whose last commit is `lsn`.
    pub fn ending_at(mut self, lsn: u64) -> Self {
        self.put(keys::LAST_COMMIT.into(), [lsn]);
        self
    }

    fn put(&mut self, key: Bytes, numbers: impl IntoIterator<Item = u64>) {
        self.keys.push((key, Numbers::encode(numbers)));
    }

    fn add_fork(&mut self, from: u32, to: u32) {
        self.put(keys::forks(from), []);
        self.put(keys::with_number(keys::forks(from), to), []);
    }

    fn add_edition(&mut self, view: &View, number: u64) -> Result<()> {
        let edition: EditionRecord = view.record(number)?;
        if let Some(hash) = edition.hash {
            self.hashes.push((Table::Editions, short_hash(&hash.0), number));
        }
        // A fork's crum says this too, unless it is lost.
        if let Some(base) =
            edition.base.map(|base| view.record::<EditionRecord>(base)).transpose()?
            && base.home != edition.home
        {
            self.add_fork(base.home, edition.home);
        }
        if edition.plain || edition.state != State::Live {
            return Ok(());
        }
        // These entries only save space, so what cannot be read is passed over.
        let delta: Option<Delta> = unless_damaged(view.decode(edition.delta(), Delta::decode))?;
        for piece in delta.iter().flat_map(Delta::pieces) {
            if let (PieceKind::Element(_), Some(place)) =
                (piece.kind, pack_place(piece.at.home, piece.at.offset))
                && let Some(bytes) = unless_damaged(view.read(piece.at.extent(piece.len.into())))?
            {
                self.hashes.push((Table::Elements, crc32fast::hash(&bytes), place));
            }
        }
        Ok(())
    }

    fn add_crum(&mut self, view: &View, number: u64) -> Result<()> {
        let crum: Crum = view.record(number)?;
        let Crum { work, rev, .. } = crum;
        if (number + 1).is_multiple_of(INDEXED_RUN) {
            self.put(keys::canopy(number), summary(view, number, crum.canopy));
        }
        if work == 0 {
            return Ok(());
        }
        self.put(keys::with_number(keys::revisions(work), rev), [number, crum.time as u64]);
        self.hashes.push((Table::Revisions, short_hash(&crum.id.0), number));
        if crum.restores {
            self.put(keys::with_number(keys::gone(work), rev), []);
        }
        if crum.sole_head {
            self.add_heads(&HeadsEntry::sole(work, rev));
        }
        if let Some(parent) = crum.first_parent.filter(|parent| parent.wrapping_add(1) != rev)
            && view.record::<Trace>(number)?.step > 0
        {
            self.put(keys::with_number(keys::extended(work), parent), []);
        }
        if crum.form == Form::Forked && crum.state != State::Lost {
            let home = view.record::<EditionRecord>(crum.edition)?.home;
            self.add_fork(home, work);
        }
        Ok(())
    }

    fn add_heads(&mut self, heads: &HeadsEntry) {
        let lists = [&heads.main, &heads.leaves, &heads.buried].into_iter();
        let lists =
            lists.flat_map(|list| [list.len() as u32].into_iter().chain(list.iter().copied()));
        self.put(keys::heads(heads.work), [heads.count].into_iter().chain(lists).map(u64::from));
    }

    fn add_change(&mut self, view: &View, extent: Extent, change: Change) -> Result<()> {
        let whole_under = match &change {
            Change::Heads(heads) => {
                self.add_heads(heads);
                if heads.is_deleted() {
                    self.put(keys::with_number(keys::deletions(heads.work), heads.count), []);
                }
                return Ok(());
            }
            Change::Name(name) => {
                self.put(keys::name(&name.name), name.works.iter().map(|&work| work.into()));
                return Ok(());
            }
            Change::Record(record) => {
                let place = [extent.offset, extent.len, record.value.is_some().into()];
                self.put(keys::record(&record.space, &record.key), place);
                return Ok(());
            }
            Change::Gone(gone) => {
                for &rev in &gone.revs {
                    self.put(keys::with_number(keys::gone(gone.work), rev), [gone.lost.into()]);
                }
                return Ok(());
            }
            Change::Work(work) => {
                self.put(keys::work_id(work.id), [work.work.into()]);
                for &id in work.read_clubs.iter().chain(&work.endorsements) {
                    self.put(keys::with_number(keys::marked(id), work.work), []);
                }
                keys::work(work.work)
            }
            Change::Link(link) => {
                for end in &link.ends {
                    self.put(keys::with_id(keys::link_ends(end.work), link.id.0), []);
                }
                keys::link(link.id)
            }
            Change::Standalone(standalone) => {
                let home = view.record::<EditionRecord>(standalone.edition)?.home;
                self.keys.push((keys::standalone_home(home), standalone.hash.0[..].into()));
                keys::standalone(standalone.hash)
            }
            Change::Branch(branch) => {
                self.put(keys::branch(branch.work, ""), []);
                if !branch.tips.is_empty() {
                    let life = keys::branch_life(branch.work, &branch.name, branch.stamp);
                    self.put(life, branch.tips.iter().map(|&tip| tip.into()));
                }
                keys::branch(branch.work, &branch.name)
            }
            Change::Blob(blob) => keys::blob(blob.hash),
            Change::Cursor(cursor) => keys::with_id(keys::cursors(cursor.remote), cursor.writer.0),
        };
        self.keys.push((whole_under, view.read(extent)?.into()));
        Ok(())
    }
}
