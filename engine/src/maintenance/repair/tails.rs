//! What can be saved of a tail.

use xudanu_format::{
    Extent, StoreId, StreamKind,
    file::{FileKind, Header, TailEntry, frame},
    records::{Crum, EditionRecord, Record, Totals},
};
use xudanu_recovery::{
    Error as FileError,
    folder::DataName,
    tail::{self, Ending, Item, Recovered},
};

use crate::{
    Result,
    loading::{
        frames::frame_totals,
        report::{Finding, FindingKind},
    },
};

pub(super) struct TailRemains {
    /// The appends of the commits that are sound or were mended.
    pub appends: Vec<(Extent, Vec<u8>)>,
    /// The bytes of those that are not.
    pub broken_frames: Vec<Vec<u8>>,
    /// The last commit that it should have.
    pub last: u64,
    /// The store after that commit, if it is one of the sound.
    pub totals: Option<Totals>,
    /// The store just before each sound commit that follows a destroyed one.
    pub milestones: Vec<Totals>,
    /// Whether commits after `last` may have been cut off with the file's header.
    pub open_ended: bool,
}

impl TailRemains {
    pub fn of(
        mut bytes: Vec<u8>,
        store: StoreId,
        entry: TailEntry,
        findings: &mut Vec<Finding>,
    ) -> Result<Self> {
        let name = DataName::from(&entry).to_string();
        let mut note = |kind: FindingKind, offset: u64, len: u64, problem: &str| {
            findings.push(Finding::new(kind, &name, offset..offset + len, problem))
        };
        let mut remains = Self {
            appends: Vec::new(),
            broken_frames: Vec::new(),
            last: entry.first - 1,
            totals: None,
            milestones: Vec::new(),
            open_ended: false,
        };
        if let Ok(Recovered { ending: Ending::Torn(_), end, .. }) =
            tail::recover(&bytes, 0, store, &entry, entry.first)
        {
            for offset in tail::mend(&mut bytes, 0, entry.id, end) {
                note(
                    FindingKind::TornTail,
                    offset,
                    0,
                    "the last write before a crash has one wrong bit, which its checksum locates",
                );
            }
        }
        let sound = match tail::recover(&bytes, 0, store, &entry, entry.first) {
            Ok(found) => {
                if let Ending::Torn(len) = found.ending {
                    note(
                        FindingKind::TornTail,
                        found.end,
                        len,
                        "the last write before a crash is unfinished",
                    );
                }
                remains.last += found.commits.len() as u64;
                true
            }
            Err(FileError::Damaged { .. }) => false,
            Err(other) => return Err(other.into()),
        };
        if !sound {
            let header = Header { kind: FileKind::Tail, store, file: entry.id }.encode();
            if !bytes.starts_with(&header) {
                remains.open_ended = entry.last.is_none()
                    && tail::scan(&bytes, 0, entry.id).all(|item| item.header().is_none())
                    && bytes.len() != Header::SIZE;
                let kind = if remains.open_ended {
                    FindingKind::Destroyed
                } else {
                    FindingKind::Correctable
                };
                note(kind, 0, Header::SIZE as u64, "the file's header is wrong or cut off");
            }
            for offset in tail::mend(&mut bytes, 0, entry.id, 0) {
                note(
                    FindingKind::Correctable,
                    offset,
                    0,
                    "a commit has one flipped bit, which its checksum locates",
                );
            }
            let synced = tail::scan(&bytes, 0, entry.id)
                .filter_map(|item| item.header())
                .map(|header| header.synced)
                .max();
            remains.last = entry.last.unwrap_or(synced.unwrap_or(0).max(remains.last));
        }

        // The commits that are in doubt end at `last`. After it, only an unbroken run counts.
        let mut next = entry.first;
        let mut invalid = None;
        let mut lose = |from: u64, to: u64, place: Option<(u64, u64)>| {
            let (offset, len) = place.unwrap_or((bytes.len() as u64, 0));
            note(
                FindingKind::Destroyed,
                offset,
                len,
                &format!(
                    "the commits {from} to {to} are destroyed or cut off, though they had been synced"
                ),
            );
        };
        for item in tail::scan(&bytes, 0, entry.id) {
            let (offset, frame_bytes) = match item {
                Item::Frame(frame) if frame.payload.is_empty() => continue,
                Item::Frame(frame) => (frame.offset, frame.payload),
                Item::Invalid { offset, bytes, .. } => (offset, bytes),
            };
            let commit = item.commit().filter(|frame| frame.header.lsn >= next).and_then(|frame| {
                let appends = frame::appends(frame.payload).ok()?;
                Some((frame_totals(store, frame.header.lsn, &appends)?, appends))
            });
            match commit {
                Some((totals, appends))
                    if totals.lsn <= remains.last + u64::from(entry.last.is_none() && !sound) =>
                {
                    if totals.lsn > next {
                        lose(next, totals.lsn - 1, invalid.or(Some((offset, 0))));
                        remains.milestones.push(totals_before(
                            totals.lsn,
                            appends.iter().map(|(extent, _)| *extent),
                            totals,
                        ));
                    }
                    remains.appends.extend(
                        appends.into_iter().map(|(extent, bytes)| (extent, bytes.to_vec())),
                    );
                    next = totals.lsn + 1;
                    invalid = None;
                    remains.last = remains.last.max(totals.lsn);
                    remains.totals = Some(totals);
                }
                _ if next <= remains.last => {
                    invalid.get_or_insert((offset, frame_bytes.len() as u64));
                    remains.broken_frames.push(frame_bytes.to_vec());
                }
                _ => break,
            }
        }
        if next <= remains.last {
            lose(next, remains.last, invalid);
            remains.totals = None;
        }
        if !sound
            && !findings.iter().any(|finding| finding.file == name && finding.kind.is_damage())
        {
            findings.push(Finding::new(
                FindingKind::Correctable,
                &name,
                0..0,
                "a mark between commits is destroyed",
            ));
        }
        Ok(remains)
    }
}

/// The store before commit `first`, going by where the logs start in `extents`, which are all that
/// was appended from there up to `end`. It counts the homes and purges of `end`, so commit `first`
/// must have as many.
pub(super) fn totals_before(
    first: u64,
    extents: impl Iterator<Item = Extent>,
    end: Totals,
) -> Totals {
    extents.fold(Totals { lsn: first - 1, ..end }, |mut totals, Extent { stream, offset, .. }| {
        match stream.kind {
            StreamKind::Editions => {
                totals.editions = totals.editions.min(offset / EditionRecord::SIZE as u64)
            }
            StreamKind::Crums => totals.crums = totals.crums.min(offset / Crum::SIZE as u64),
            StreamKind::Changes => totals.changes = totals.changes.min(offset),
            _ => {}
        }
        totals
    })
}
