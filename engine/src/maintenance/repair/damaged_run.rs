//! Rebuilding a run of damaged files as one pack.
//!
//! Its logs come out whole: a record that is destroyed is taken from the backup, or else replaced by
//! one that says so. Other streams simply lack what is gone, and never get those addresses again
//! for as long as anything readable refers to them.

use std::collections::BTreeMap;

use xudanu_format::{
    Extent, StoreId, Stream, StreamKind,
    catalog::Change,
    records::{CommitRecord, Crum, EditionRecord, Record, State, Totals, Trace},
    wire::Reader,
};

use super::region::{Region, Remains};
use crate::{
    Error, Result,
    catalog::made_up::lost_crum,
    error::unless_damaged,
    graph::dagwood::Placer,
    indexing::{chunks::Chunk, keys},
    streams::{extent_set::ExtentSet, view::View},
    tables::entries::Bytes,
};

/// No pack has logs this long, so totals that say otherwise are damaged too.
const MAX_LOG_BYTES: u64 = 1 << 34;

pub(super) struct DamagedRun {
    store: StoreId,
    pub start: Totals,
    pub end: Totals,
    pub fragments: BTreeMap<(Stream, u64), Vec<u8>>,
    broken_frames: Vec<Vec<u8>>,
    /// The store after commits whose records may be destroyed, where something else tells it.
    milestones: Vec<Totals>,
    /// The sorted index of its packs, as their checkpoints still have it: each value, and the last
    /// commit of its pack.
    pub checkpoint_entries: BTreeMap<Bytes, (Bytes, u64)>,
    /// Whether that covers all of it.
    pub has_all_checkpoints: bool,
    /// The changes that could not be saved.
    pub lost_changes: Vec<Extent>,
    /// Whether commits may have followed the last that is known.
    pub open_ended: bool,
    /// The number of commit records that could not be saved.
    pub lost_commits: u64,
    /// The number of destroyed crums of which it is not known whose they were.
    pub nameless: u64,
    /// In words, what is lost and cannot be named.
    pub unknown: Vec<String>,
}

impl DamagedRun {
    pub fn collect(store: StoreId, start: Totals, regions: &[Region]) -> Result<Self> {
        let mut fragments = BTreeMap::new();
        let mut broken_frames = Vec::new();
        let mut milestones = Vec::from_iter(regions.iter().filter_map(|region| region.totals));
        for region in regions {
            match &region.remains {
                Remains::Pack { pack, intact, .. } => {
                    for block in intact {
                        let bytes = pack.unpack(block)?;
                        let extents = block.extents.iter().map(|(extent, at)| {
                            (
                                (extent.stream, extent.offset),
                                bytes[*at..][..extent.len as usize].to_vec(),
                            )
                        });
                        fragments.extend(extents);
                    }
                }
                Remains::Tail(tail) => {
                    fragments.extend(
                        tail.appends
                            .iter()
                            .map(|(extent, bytes)| ((extent.stream, extent.offset), bytes.clone())),
                    );
                    milestones.extend(&tail.milestones);
                    broken_frames.extend(tail.broken_frames.iter().cloned());
                }
                Remains::Missing => {}
            }
        }
        let (checkpoint_entries, lost_changes, unknown) = Default::default();
        Ok(Self {
            store,
            start,
            end: start,
            fragments,
            broken_frames,
            milestones,
            checkpoint_entries,
            has_all_checkpoints: false,
            open_ended: false,
            lost_commits: 0,
            nameless: 0,
            lost_changes,
            unknown,
        })
    }

    /// The last commit that it can have held.
    pub fn last(&self) -> u64 {
        if self.open_ended { u64::MAX } else { self.end.lsn }
    }

    pub fn extents(&self) -> impl Iterator<Item = (Extent, &[u8])> {
        self.fragments.iter().map(|((stream, offset), bytes)| {
            (stream.extent(*offset, bytes.len() as u64), &bytes[..])
        })
    }

    /// The bytes of `extent` from its start, as far as they are there without a gap.
    fn read(&self, extent: Extent) -> Vec<u8> {
        let first =
            self.fragments.range((extent.stream, 0)..=(extent.stream, extent.offset)).next_back();
        let mut bytes = Vec::new();
        for ((_, offset), held) in self.fragments.range(
            first.map_or((extent.stream, extent.offset), |(key, _)| *key)
                ..(extent.stream, extent.end().max(extent.offset)),
        ) {
            let Some(rest) = (extent.offset + bytes.len() as u64)
                .checked_sub(*offset)
                .and_then(|skip| held.get(skip as usize..))
            else {
                break;
            };
            bytes.extend_from_slice(&rest[..rest.len().min(extent.len as usize - bytes.len())]);
        }
        bytes
    }

    pub fn record<R: Record>(&self, number: u64) -> Option<R> {
        R::decode(&self.read(R::extent(number)), self.store, number).ok()
    }

    /// The least that the store can hold after commit `last`, going by what is left.
    pub fn infer_end(&mut self, last: Option<u64>) -> Totals {
        let len = |kind: StreamKind| {
            self.extents()
                .filter(|(extent, _)| extent.stream.kind == kind)
                .map(|(extent, _)| extent.end())
                .max()
                .unwrap_or(0)
        };
        let lsn = last
            .unwrap_or(len(StreamKind::Commits).div_ceil(CommitRecord::SIZE as u64))
            .max(self.start.lsn);
        let latest =
            (self.start.lsn..lsn).rev().find_map(|number| self.record::<CommitRecord>(number));
        let known = latest.map_or(self.start, |commit| commit.totals);
        let crums = len(StreamKind::Crums)
            .div_ceil(Crum::SIZE as u64)
            .max(len(StreamKind::Traces).div_ceil(Trace::SIZE as u64));
        let mut end = Totals {
            lsn,
            editions: known
                .editions
                .max(len(StreamKind::Editions).div_ceil(EditionRecord::SIZE as u64)),
            crums: known.crums.max(crums),
            changes: known.changes.max(len(StreamKind::Changes)),
            homes: self.extents().map(|(extent, _)| extent.stream.home).fold(known.homes, u32::max),
            // A purge among the changes must be seen, and counting one too many does no harm.
            purges: known.purges.saturating_add(1),
        };
        while let Some(work) = self
            .find_in_broken_frames::<Trace>(end.crums)
            .map(|trace| trace.work)
            .or(self.find_in_broken_frames::<Crum>(end.crums).map(|crum| crum.work))
        {
            end.crums += 1;
            end.homes = end.homes.max(work);
        }
        if last.is_none() {
            let named = self.crums_in_checkpoints();
            let within = self.start.crums..self.start.crums + named.len() as u64;
            for (&number, &(work, _)) in named.range(within) {
                end.lsn = end.lsn.max(self.start.lsn + 1);
                end.crums = end.crums.max(number + 1);
                end.homes = end.homes.max(work);
            }
        }
        end
    }

    /// The work and revision of each crum that the checkpoints know.
    fn crums_in_checkpoints(&self) -> BTreeMap<u64, (u32, u32)> {
        let revisions =
            self.checkpoint_entries.iter().filter(|(key, _)| key.starts_with(keys::REVISIONS));
        let crums = revisions.flat_map(|(key, (value, _))| {
            let places = Chunk::decode(keys::last_number(key), value).places.into_iter();
            places.map(|(rev, crum)| (crum, (keys::home_in(key), rev)))
        });
        crums.collect()
    }

    /// A record that survives in a commit that does not. It still says which revision that was.
    fn find_in_broken_frames<R: Record>(&self, number: u64) -> Option<R> {
        // The logs come first in a frame.
        let starts = self
            .broken_frames
            .iter()
            .flat_map(|bytes| bytes[..bytes.len().min(1 << 16)].windows(R::SIZE));
        starts
            .filter(|bytes| bytes[..8] != [0; 8])
            .find_map(|bytes| R::decode(bytes, self.store, number).ok())
    }

    fn own_or_backup<R: Record>(&self, number: u64, backup: Option<&View>) -> Result<Option<R>> {
        match (self.record(number), backup) {
            (None, Some(backup)) => unless_damaged(backup.record(number)),
            (found, _) => Ok(found),
        }
    }

    fn replace_log(&mut self, kind: StreamKind, bytes: Vec<u8>) {
        self.fragments.retain(|(stream, _), _| stream.kind != kind);
        self.fragments.extend(
            self.start
                .log_len(kind)
                .filter(|_| !bytes.is_empty())
                .map(|offset| ((kind.log(), offset), bytes)),
        );
    }

    fn replace_records<R: Record>(&mut self, first: u64, records: &[R]) {
        let mut bytes = Vec::with_capacity(records.len() * R::SIZE);
        (first..)
            .zip(records)
            .for_each(|(number, record)| record.encode(self.store, number, &mut bytes));
        self.replace_log(R::LOG, bytes);
    }

    /// Makes the logs whole from `start` to `end`. `earlier` is the store before them.
    pub fn complete_logs(&mut self, earlier: &View, backup: Option<&View>) -> Result<()> {
        let start = self.start;
        let end = self.end;
        let too_long = |kind: &StreamKind| {
            end.log_len(*kind)
                .zip(start.log_len(*kind))
                .is_some_and(|(end, start)| end - start > MAX_LOG_BYTES)
        };
        if !start.precedes(&end) || StreamKind::ALL.iter().any(too_long) {
            return Err(Error::inconsistent(format!(
                "the totals after commit {} are impossible",
                end.lsn
            )));
        }
        let commits = self.complete_commits(backup)?;
        self.complete_changes(&commits, backup)?;
        let lost = EditionRecord { state: State::Lost, ..EditionRecord::default() };
        let editions = (start.editions..end.editions)
            .map(|number| Ok(self.own_or_backup(number, backup)?.unwrap_or(lost)));
        self.replace_records(start.editions, &editions.collect::<Result<Vec<_>>>()?);
        self.complete_crums(&commits, earlier, backup)
    }

    fn complete_commits(&mut self, backup: Option<&View>) -> Result<Vec<CommitRecord>> {
        let mut commits = Vec::new();
        let mut before = self.start;
        let mut lost = 0;
        for lsn in self.start.lsn + 1..=self.end.lsn {
            let fits = |commit: &CommitRecord| {
                commit.totals.lsn == lsn
                    && before.precedes(&commit.totals)
                    && commit.totals.precedes(&self.end)
            };
            let mut commit =
                self.own_or_backup(lsn - 1, backup)?.filter(fits).unwrap_or_else(|| {
                    lost += 1;
                    let unknown = CommitRecord {
                        totals: Totals { lsn, ..before },
                        ..CommitRecord::default()
                    };
                    let mut stated =
                        self.milestones.iter().map(|&totals| CommitRecord { totals, ..unknown });
                    stated.find(fits).unwrap_or(unknown)
                });
            commit.totals = if lsn == self.end.lsn { self.end } else { commit.totals };
            before = commit.totals;
            commits.push(commit);
        }
        self.lost_commits = lost;
        self.replace_records(self.start.lsn, &commits);
        Ok(commits)
    }

    fn complete_changes(&mut self, commits: &[CommitRecord], backup: Option<&View>) -> Result<()> {
        let mut log = Vec::new();
        for commit in commits {
            let offset = self.start.changes + log.len() as u64;
            let extent = StreamKind::Changes.log().extent(offset, commit.totals.changes - offset);
            let mut bytes = self.read(extent);
            if let Some(backup) = backup.filter(|backup| {
                bytes.len() < extent.len as usize && extent.end() <= backup.totals.changes
            }) {
                bytes = unless_damaged(backup.read(extent))?.unwrap_or(bytes);
            }
            let mut reader = Reader::new(&bytes);
            let mut sound = 0;
            while Change::decode(&mut reader).is_ok() {
                sound = bytes.len() - reader.rest().len();
            }
            self.lost_changes.extend(
                (sound < extent.len as usize).then(|| {
                    extent.stream.extent(offset + sound as u64, extent.len - sound as u64)
                }),
            );
            bytes.truncate(sound);
            bytes.resize(extent.len as usize, 0);
            log.extend(bytes);
        }
        if !self.lost_changes.is_empty() && !self.has_all_checkpoints {
            let bytes: u64 = self.lost_changes.iter().map(|extent| extent.len).sum();
            self.unknown.push(format!(
                "{bytes} bytes of changes in the commits {} to {} are destroyed, and nothing tells what they were. Names, deletions, branches, clubs, links, purges and server records may be as they were before.",
                self.start.lsn + 1,
                self.end.lsn
            ));
        }
        self.replace_log(StreamKind::Changes, log);
        Ok(())
    }

    fn complete_crums(
        &mut self,
        commits: &[CommitRecord],
        earlier: &View,
        backup: Option<&View>,
    ) -> Result<()> {
        let named = self.crums_in_checkpoints();
        let mut crums = Vec::new();
        let mut traces = Vec::new();
        let mut nameless = 0;
        for number in self.start.crums..self.end.crums {
            let trace = self
                .own_or_backup::<Trace>(number, backup)?
                .or_else(|| self.find_in_broken_frames(number));
            let crum = self
                .own_or_backup::<Crum>(number, backup)?
                .or_else(|| self.find_in_broken_frames(number));
            crums.push(crum.filter(|crum| crum.edition < self.end.editions).unwrap_or_else(|| {
                let name = trace
                    .map(|trace| (trace.work, trace.rev))
                    .or(crum.map(|crum| (crum.work, crum.rev)))
                    .or(named.get(&number).copied());
                let commit =
                    commits.get(commits.partition_point(|commit| commit.totals.crums <= number));
                nameless += u64::from(name.is_none());
                let (work, rev) = name.unwrap_or_default();
                lost_crum(
                    self.store,
                    work,
                    rev,
                    commit.map_or(self.end.lsn, |commit| commit.totals.lsn),
                )
            }));
            traces.push(trace);
        }
        self.nameless = nameless;
        let traces = retrace(earlier, &crums, traces)?;
        self.replace_records(self.start.crums, &crums);
        self.replace_records(self.start.crums, &traces);
        Ok(())
    }

    /// Adds the content that `backup` has and that is not in `held`.
    pub fn fill_content(&mut self, held: &ExtentSet, backup: &View) -> Result<()> {
        let content = backup
            .extents()?
            .into_iter()
            .filter(|extent| !extent.stream.kind.is_log() && extent.stream.home <= self.end.homes);
        for extent in content.flat_map(|extent| held.outside(extent)).collect::<Vec<_>>() {
            self.fragments.extend(
                unless_damaged(backup.read(extent))?
                    .map(|bytes| ((extent.stream, extent.offset), bytes)),
            );
        }
        Ok(())
    }
}

/// Works out the trace positions that are missing, which follow from the crums.
fn retrace(earlier: &View, crums: &[Crum], traces: Vec<Option<Trace>>) -> Result<Vec<Trace>> {
    let mut placer = Placer::default();
    let mut place = |crum: &Crum, known: Option<Trace>| {
        // Which revision was the head then is known only where it was this one alone.
        let head = if crum.sole_head { crum.rev } else { u32::MAX };
        placer.place(crum, known, head)
    };
    if traces.iter().any(Option::is_none) {
        for number in 0..earlier.totals.crums {
            place(&earlier.record(number)?, Some(earlier.record(number)?));
        }
    }
    Ok(crums.iter().zip(traces).map(|(crum, known)| place(crum, known)).collect())
}
