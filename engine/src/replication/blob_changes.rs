//! Sending only the changed parts of a blob. The store has found what it shares with earlier ones:
//! their lists of extents overlap.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use xudanu_format::{
    BlobHash, Extent, StoreId, Stream,
    catalog::{BlobEntry, Change},
};

use super::{cursors, erased::Erased};
use crate::{
    Result,
    catalog::{attachment::Attachment, lookup},
    exchange::{
        event::{Binary, BlobCopy, Event},
        export::Sink,
    },
    indexing::keys,
    streams::view::View,
};

/// A shorter stretch is not worth making one blob depend on another.
const SHORTEST_COPY: u64 = 1 << 10;
/// The most blobs that one is made from.
const ORIGINALS: usize = 16;

/// Where a blob's extents start in their streams, each with its end there and its start in the blob.
type Layout = BTreeMap<(Stream, u64), (u64, u64)>;

/// The commits that the reader of a stream of events has already.
#[derive(Clone, Copy, Default)]
pub(super) struct Known {
    pub up_to: u64,
    /// And those that were pulled from this remote.
    pub from: Option<StoreId>,
}

/// Turns the bytes in a stream of events into copies, where its reader has them already.
pub(super) struct BlobChanges<'a> {
    view: &'a View,
    erased: &'a Erased,
    known: Known,
    /// The live blobs by home, and the blobs that the other commits store. Few pushes need these.
    survey: Option<(BTreeMap<u32, BlobEntry>, BTreeSet<BlobHash>)>,
    sent: BTreeSet<BlobHash>,
    /// Of the blob that is passing: how much has, and the copies that are left.
    passed: u64,
    copies: VecDeque<BlobCopy>,
}

impl<'a> BlobChanges<'a> {
    pub fn new(view: &'a View, erased: &'a Erased, known: Known) -> Self {
        Self {
            view,
            erased,
            known,
            survey: None,
            sent: BTreeSet::new(),
            passed: 0,
            copies: VecDeque::new(),
        }
    }

    pub fn pass(&mut self, event: Event, sink: Sink<'_>) -> Result<()> {
        let Event::BlobBytes { hash, stamp, bytes: Binary(bytes) } = event else {
            if let Event::Blob { hash, .. } = event {
                self.sent.insert(hash);
                self.passed = 0;
            }
            return sink(event);
        };
        if self.passed == 0 {
            self.copies = self.find_copies(hash, stamp)?;
        }
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let copy = self.copies.front().copied();
            let current = copy.filter(|copy| copy.at <= self.passed);
            let end =
                current.map_or(copy.map_or(u64::MAX, |next| next.at), |copy| copy.at + copy.len);
            let (now, later) = rest.split_at((rest.len() as u64).min(end - self.passed) as usize);
            match current {
                Some(copy) if copy.at == self.passed => sink(Event::BlobCopy(copy))?,
                Some(_) => {}
                None => sink(Event::BlobBytes { hash, stamp, bytes: Binary(now.into()) })?,
            }
            rest = later;
            self.passed += now.len() as u64;
            self.copies.pop_front_if(|copy| copy.at + copy.len == self.passed);
        }
        Ok(())
    }

    fn take_survey(&self) -> Result<(BTreeMap<u32, BlobEntry>, BTreeSet<BlobHash>)> {
        let view = self.view;
        let mut by_home = BTreeMap::new();
        for blob in lookup::entries::<BlobEntry>(view, keys::BLOBS) {
            by_home.extend(Some(blob?).filter(|blob| !blob.purged).map(|blob| (blob.home, blob)));
        }
        let Known { up_to, from: remote } = self.known;
        let mut new = BTreeSet::new();
        for lsn in up_to + 1..=view.totals.lsn {
            let changes = view.changes_between(view.totals_at(lsn - 1)?, view.totals_at(lsn)?)?;
            if !remote.is_some_and(|remote| cursors::has_cursor(&changes, remote)) {
                let blob = |(_, change)| {
                    if let Change::Blob(blob) = change { Some(blob.hash) } else { None }
                };
                new.extend(changes.into_iter().filter_map(blob));
            }
        }
        Ok((by_home, new))
    }

    /// The blobs that the reader has, and in whose homes some of `extents` lie. The latest, which
    /// most likely has all that the others do, comes first.
    fn originals(&mut self, own_home: u32, extents: &[Extent]) -> Result<Vec<(BlobHash, Layout)>> {
        let mut homes = BTreeSet::from_iter(extents.iter().map(|extent| extent.stream.home));
        homes.remove(&own_home);
        if !homes.is_empty() && self.survey.is_none() {
            self.survey = Some(self.take_survey()?);
        }
        let Some((by_home, new)) = &self.survey else { return Ok(Vec::new()) };
        let is_there = |blob: &&BlobEntry| {
            let was_sent = self.sent.contains(&blob.hash) || !new.contains(&blob.hash);
            was_sent && !self.erased.names(Attachment::Blob(blob.hash))
        };
        let blobs = homes.iter().rev().filter_map(|home| by_home.get(home)).filter(is_there);
        let layout = |blob: &BlobEntry| {
            let mut layout = Layout::new();
            let mut start = 0;
            for extent in lookup::blob_extents(self.view, blob)? {
                layout.insert((extent.stream, extent.offset), (extent.end(), start));
                start += extent.len;
            }
            Ok((blob.hash, layout))
        };
        blobs.take(ORIGINALS).map(layout).collect()
    }

    fn find_copies(&mut self, hash: BlobHash, stamp: i64) -> Result<VecDeque<BlobCopy>> {
        let blob = lookup::blob(self.view, hash)?;
        let extents = lookup::blob_extents(self.view, &blob)?;
        let originals = self.originals(blob.home, &extents)?;
        let mut copies = VecDeque::<BlobCopy>::new();
        let mut at = 0;
        for mut extent in extents {
            while extent.len > 0 {
                let (len, source) = next_stretch(&originals, extent);
                if let Some((from, offset)) = source {
                    match copies.back_mut() {
                        Some(last)
                            if (last.from, last.offset + last.len, last.at + last.len)
                                == (from, offset, at) =>
                        {
                            last.len += len
                        }
                        _ => copies.push_back(BlobCopy { hash, stamp, at, from, offset, len }),
                    }
                }
                at += len;
                extent = extent.stream.extent(extent.offset + len, extent.len - len);
            }
        }
        copies.retain(|copy| copy.len >= SHORTEST_COPY);
        Ok(copies)
    }
}

/// How much of the start of `extent` one original has in a row, and where; or how much none has.
fn next_stretch(
    originals: &[(BlobHash, Layout)],
    extent: Extent,
) -> (u64, Option<(BlobHash, u64)>) {
    let Extent { stream, offset, .. } = extent;
    let mut end = extent.end();
    for (hash, layout) in originals {
        if let Some((&(_, start), &(stop, at))) =
            layout.range((stream, 0)..=(stream, offset)).next_back()
            && offset < stop
        {
            return (stop.min(extent.end()) - offset, Some((*hash, at + offset - start)));
        }
        let next = layout.range((stream, offset + 1)..=(stream, u64::MAX)).next();
        end = next.map_or(end, |(&(_, start), _)| start.min(end));
    }
    (end - offset, None)
}
