//! What compaction erases.
//!
//! Addresses never change: dead bytes become zeros, which take no room. The deltas of a purged
//! revision stay for as long as a live one builds on them; they hold sizes and addresses, no content.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::HashSet;
use xudanu_format::{
    Extent, Stream, StreamKind,
    catalog::{BlobEntry, Change, LinkEntry, StandaloneEntry, WorkEntry},
    records::{Crum, DETAILS, EditionRecord, Record, State, Totals},
};

use crate::{
    Result,
    catalog::{lookup, marks, revision::remnant},
    edition::load,
    error::unless_missing,
    indexing::{index, keys, numbers::Numbers},
    streams::{
        erasure::Erasure,
        extent_set::{ExtentSet, ExtentSetBuilder},
        gather::Gather,
        view::View,
    },
};

#[derive(Default)]
pub(crate) struct Garbage {
    pub dead: Arc<ExtentSet>,
    /// Streams that are dead whole, and that nothing will append to.
    dropped: HashSet<Stream>,
    /// Records and details that change, by where they start.
    rewritten: BTreeMap<(Stream, u64), Box<[u8]>>,
    /// Whether some of it is there because of a purge.
    pub purged: bool,
    /// Whether a purge is more than the end of a workspace, so that the quarantine must go too.
    pub is_secret: bool,
}

struct Marker<'a> {
    view: &'a View,
    live: ExtentSetBuilder,
    garbage: Garbage,
    purged_works: HashSet<u32>,
    /// Those of them that were shadows.
    purged_shadows: HashSet<u32>,
    /// For each edition: whether its content is wanted.
    wanted: Vec<bool>,
}

impl Marker<'_> {
    fn rewrite<R: Record + PartialEq>(&mut self, number: u64, old: &R, new: &R) {
        if old != new {
            let mut bytes = Vec::with_capacity(R::SIZE);
            new.encode(self.view.shared().id, number, &mut bytes);
            self.garbage.rewritten.insert((R::LOG.log(), R::extent(number).offset), bytes.into());
        }
    }

    fn erase_crum(&mut self, number: u64, old: &Crum, new: &Crum) {
        self.rewrite(number, old, new);
        if old != new {
            self.garbage.purged = true;
            self.garbage.is_secret |= !self.purged_shadows.contains(&old.work);
        }
    }

    /// Notes whether a purged blob or stored edition is still in the files.
    fn note_purged_attachment(&mut self, is_there: bool) {
        self.garbage.purged |= is_there;
        self.garbage.is_secret |= is_there;
    }

    fn want(&mut self, edition: u64) {
        self.wanted.get_mut(edition as usize).into_iter().for_each(|wanted| *wanted = true);
    }

    fn mark_revisions(&mut self) -> Result<()> {
        let view = self.view;
        let mut purged = HashSet::default();
        for entry in index::scan(view, keys::GONE) {
            let (key, value) = entry?;
            purged.extend(
                (Numbers::of(&value).next() == Some(0))
                    .then(|| (keys::home_in(&key), keys::last_number(&key))),
            );
        }
        for number in 0..view.totals.crums {
            let crum: Crum = view.record(number)?;
            if self.purged_works.contains(&crum.work) {
                let erased =
                    Crum { state: State::Erased, details_offset: 0, details_len: 0, ..crum };
                self.erase_crum(number, &crum, &erased);
                continue;
            }
            self.live.add(crum.details());
            if !purged.contains(&(crum.work, crum.rev)) {
                // A made-up crum has no edition.
                (crum.state != State::Lost).then(|| self.want(crum.edition));
            } else if crum.state != State::Erased {
                self.erase_crum(number, &crum, &Crum { state: State::Erased, ..crum });
                let mut bytes = remnant(lookup::details(view, &crum)?).encode();
                bytes.resize(crum.details_len as usize, 0);
                self.garbage.rewritten.extend(
                    (!bytes.is_empty())
                        .then(|| ((crum.details().stream, crum.details().offset), bytes.into())),
                );
            }
        }
        Ok(())
    }

    fn mark_editions(&mut self) -> Result<()> {
        let view = self.view;
        let mut needed = self.wanted.clone();
        for number in (0..view.totals.editions).rev() {
            let (record, index): (EditionRecord, _) = (view.record(number)?, number as usize);
            if needed[index] {
                record
                    .base
                    .filter(|&base| base < number)
                    .into_iter()
                    .for_each(|base| needed[base as usize] = true);
                self.live.add(record.delta());
                self.live.add(record.longest_step().0);
                self.rewrite(
                    number,
                    &record,
                    &EditionRecord { hash: record.hash.filter(|_| self.wanted[index]), ..record },
                );
            } else if record.state == State::Live {
                self.rewrite(
                    number,
                    &record,
                    &EditionRecord {
                        home: record.home,
                        state: State::Erased,
                        ..Default::default()
                    },
                );
            }
        }
        // An edition holds what its base does and what it inserts, so each delta is read once.
        let mut marked = vec![false; needed.len()];
        for number in (0..view.totals.editions).filter(|&number| self.wanted[number as usize]) {
            let Some(record) = unless_missing(load::try_live_edition(view, number))? else {
                continue;
            };
            let by_delta = record
                .base
                .is_none_or(|base| marked[base as usize])
                .then(|| unless_missing(load::try_delta(view, record.delta())));
            let delta = match by_delta.transpose()?.flatten() {
                Some(delta) => Some(delta),
                None => unless_missing(load::try_shape(view, number))?.map(|shape| shape.image()),
            };
            marked[number as usize] = delta.is_some();
            for piece in delta.iter().flat_map(|delta| delta.pieces()) {
                piece
                    .at
                    .address()
                    .into_iter()
                    .for_each(|at| self.live.add(at.extent(piece.len.into())));
            }
        }
        Ok(())
    }

    fn mark_attachments(&mut self) -> Result<()> {
        let view = self.view;
        for blob in lookup::entries::<BlobEntry>(view, keys::BLOBS) {
            let blob = blob?;
            if !blob.purged {
                self.live.add(StreamKind::Shape.of(blob.home).extent(0, blob.list_len));
                lookup::blob_extents(view, &blob)?
                    .into_iter()
                    .for_each(|extent| self.live.add(extent));
            }
        }
        for edition in lookup::entries::<StandaloneEntry>(view, keys::STANDALONES) {
            let StandaloneEntry { edition, purged, lost, .. } = edition?;
            if !purged {
                self.want(edition);
            } else if !lost {
                self.note_purged_attachment(
                    view.record::<EditionRecord>(edition)?.state == State::Live,
                );
            }
        }
        Ok(())
    }

    /// The changes that are overwritten, or that name a purged work.
    fn dead_changes(&mut self) -> Result<ExtentSetBuilder> {
        /// How many commits are read at a time.
        const STRIDE: usize = 256;
        let view = self.view;
        let mut dead = ExtentSetBuilder::default();
        let mut before = Totals::default();
        let mut tainted_names = HashSet::default();
        // A live work has had these, so they are no secret, and its past needs them.
        let mut kept_names = HashSet::default();
        let mut blob_homes = Vec::new();
        let mut names = Vec::new();
        for lsn in (0..view.totals.lsn).step_by(STRIDE).skip(1).chain([view.totals.lsn]) {
            let after = view.totals_at(lsn)?;
            for (extent, change) in
                view.changes_between(std::mem::replace(&mut before, after), after)?
            {
                let is_dead = match change {
                    Change::Work(work)
                        if !work.purged && self.purged_works.contains(&work.work) =>
                    {
                        tainted_names.insert(work.name);
                        true
                    }
                    Change::Work(work) => {
                        kept_names.extend((!self.purged_works.is_empty()).then_some(work.name));
                        false
                    }
                    Change::Dated(dated) => self.purged_works.contains(&dated.work),
                    Change::Name(entry) => {
                        names.push((extent, entry));
                        false
                    }
                    Change::Branch(branch) => self.purged_works.contains(&branch.work),
                    Change::Record(record) => {
                        lookup::first_number(view, &keys::record(&record.space, &record.key))?
                            != Some(extent.offset)
                    }
                    Change::Link(link) => is_dead_link(view, &link)?,
                    Change::Blob(blob) => {
                        let now = lookup::entry::<BlobEntry>(view, &keys::blob(blob.hash))?;
                        blob_homes.extend(
                            now.is_some_and(|now| now.purged && !now.lost).then_some(blob.home),
                        );
                        false
                    }
                    _ => false,
                };
                if is_dead {
                    dead.add(extent);
                }
            }
        }
        // Once a name's last entry is erased, any earlier one that is left would take its place.
        for (extent, entry) in names {
            if tainted_names.contains(&entry.name)
                && !kept_names.contains(&entry.name)
                && (entry.works.iter().any(|work| self.purged_works.contains(work))
                    || lookup::bearers(view, &entry.name)?.is_empty())
            {
                dead.add(extent);
            }
        }
        // The entry that purges a blob has no home.
        for home in blob_homes.into_iter().filter(|&home| home != 0) {
            self.note_purged_attachment(view.stream_end(StreamKind::Shape.of(home))? > 0);
        }
        Ok(dead)
    }
}

/// A link's earlier changes are its past, and stay until a work at one of its ends is purged.
fn is_dead_link(view: &View, link: &LinkEntry) -> Result<bool> {
    if marks::is_dropped(view, link)? {
        return Ok(true);
    }
    if lookup::entry::<LinkEntry>(view, &keys::of_link(link))?.as_ref() == Some(link) {
        return Ok(false);
    }
    for end in &link.ends {
        if lookup::work_by_id(view, end.work)?.is_some_and(|work| work.purged) {
            return Ok(true);
        }
    }
    Ok(link.workspace.is_some())
}

impl Garbage {
    /// What `view` has no use for. `in_flight` is what blobs that are not finished have so far.
    pub fn find(view: &View, in_flight: &[Extent]) -> Result<Self> {
        let mut purged_works = HashSet::default();
        let mut purged_shadows = HashSet::default();
        let mut live_works = HashSet::default();
        for work in lookup::entries::<WorkEntry>(view, keys::WORKS) {
            let work = work?;
            purged_shadows.extend((work.purged && work.is_shadow()).then_some(work.work));
            if work.purged { &mut purged_works } else { &mut live_works }.insert(work.work);
        }
        if let Some(last) = view.totals.editions.checked_sub(1) {
            // The count is not trusted with memory until the log is seen to be that long.
            view.record::<EditionRecord>(last)?;
        }
        let wanted = vec![false; view.totals.editions as usize];
        let mut marker = Marker {
            view,
            live: Default::default(),
            garbage: Self::default(),
            purged_works,
            purged_shadows,
            wanted,
        };
        in_flight.iter().for_each(|&extent| marker.live.add(extent));
        marker.mark_revisions()?;
        marker.mark_attachments()?;
        marker.mark_editions()?;
        let mut dead = marker.dead_changes()?;
        let live = marker.live.finish();
        let mut garbage = marker.garbage;
        for extent in view.extents()?.into_iter().filter(|extent| !extent.stream.kind.is_log()) {
            live.outside(extent).for_each(|extent| dead.add(extent));
            let may_grow = live_works.contains(&extent.stream.home) || extent.stream == DETAILS;
            if !live.has_stream(extent.stream) && !may_grow {
                garbage.dropped.insert(extent.stream);
            }
        }
        Ok(Self { dead: dead.finish().into(), ..garbage })
    }

    /// The bytes of the streams that go whole.
    pub fn dropped_extents(&self) -> Vec<Extent> {
        self.dead.iter().filter(|extent| self.dropped.contains(&extent.stream)).collect()
    }

    /// The dead bytes that are not zeros yet, and those of streams that go whole.
    pub fn reclaimable(&self, view: &View) -> Result<u64> {
        let mut gather = Gather::new(view);
        let mut total = 0;
        for extent in self.dead.iter() {
            if self.dropped.contains(&extent.stream) {
                total += extent.len;
            } else {
                gather.visit(extent, |part| {
                    total += part.iter().filter(|&&byte| byte != 0).count() as u64
                })?;
            }
        }
        Ok(total)
    }

    fn rewrites(&self, extent: Extent) -> impl Iterator<Item = (u64, &[u8])> {
        let earlier = self.rewritten.range((extent.stream, 0)..(extent.stream, extent.end())).rev();
        earlier
            .map(|((_, start), bytes)| (*start, &**bytes))
            .take_while(move |(start, bytes)| start + bytes.len() as u64 > extent.offset)
    }
}

impl Erasure for Garbage {
    fn drops(&self, stream: Stream) -> bool {
        self.dropped.contains(&stream)
    }

    fn touches(&self, extent: Extent) -> bool {
        self.dead.overlaps(extent) || self.rewrites(extent).next().is_some()
    }

    fn apply(&self, extent: Extent, bytes: &mut [u8]) {
        let local = |offset: u64| (offset - extent.offset) as usize;
        self.dead
            .within(extent)
            .for_each(|dead| bytes[local(dead.offset)..local(dead.end())].fill(0));
        for (start, new) in self.rewrites(extent) {
            let from = start.max(extent.offset);
            let to = extent.end().min(start + new.len() as u64);
            bytes[local(from)..local(to)]
                .copy_from_slice(&new[(from - start) as usize..(to - start) as usize]);
        }
    }
}
