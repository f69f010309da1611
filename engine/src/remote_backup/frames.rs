//! Getting the verified frames of a backup's files, from the caches or by ranged reads.

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::{
    cache::{CacheFile, FrameKey, Recent},
    root::{FILES, PART_FRAMES, StoredFile},
};
use crate::{
    Error, Result,
    settings::progress::Reporter,
    storage::{
        framing::{FRAME, Framing, Whole},
        objects::{Objects, UNSOUND},
    },
};

/// A read that fails has the engine try each unit around it, for parity, or rebuild an index. So
/// the failure of a request, which was tried many times already, is given again for this long.
const FAILURE_STANDS: Duration = Duration::from_secs(2);
/// Reads that follow one another are fetched ahead by as much as they have covered, up to this.
const MOST_AHEAD: u64 = 512;
/// How many such rows of reads are followed at once. A scan reads several logs side by side.
const ROWS: usize = 8;
const MISSING: &str = "it is missing; if a later backup has replaced it, open the backup again";

type Frame = Arc<[u8]>;

pub(super) struct Frames {
    objects: Objects,
    framing: Framing,
    recent: Mutex<Recent>,
    file: Option<CacheFile>,
    rows: Mutex<Vec<Row>>,
    /// When it was, its object, and the error.
    failure: Mutex<Option<(Instant, u128, Error)>>,
    /// For a check or a salvage: the bad objects so far, with their problems. The bad frames of packs
    /// then read as zeros, which is damage of the kind that those know.
    pub bad_objects: Option<Mutex<BTreeMap<String, String>>>,
    fetched_bytes: AtomicU64,
    /// Takes the bytes so far, and those of the whole backup.
    progress: (Reporter, u64),
}

/// Requests of which each began where the last ended.
struct Row {
    file: xudanu_format::BlobHash,
    frames: Range<u64>,
    requests: u32,
}

/// One object of a file.
struct Part<'f> {
    file: &'f StoredFile,
    name: String,
    key: u128,
    len: u64,
    /// The number in the file of its first frame.
    first: u64,
}

impl Part<'_> {
    fn whole(&self) -> Whole<'_> {
        Whole { name: &self.name, len: self.len }
    }

    fn key(&self, frame: u64) -> FrameKey {
        (self.key, frame)
    }
}

impl Frames {
    pub fn new(
        objects: Objects,
        memory: u64,
        file: Option<CacheFile>,
        is_checking: bool,
        progress: (Reporter, u64),
    ) -> Self {
        Self {
            framing: objects.framing().cloned().unwrap_or(Framing::Checksummed),
            objects,
            recent: Mutex::new(Recent::new(memory)),
            file,
            rows: Mutex::default(),
            failure: Mutex::default(),
            bad_objects: is_checking.then(Mutex::default),
            fetched_bytes: AtomicU64::new(0),
            progress,
        }
    }

    /// Frames of a file, which has them.
    pub fn read(&self, file: &StoredFile, mut wanted: Range<u64>) -> Result<Vec<Frame>> {
        let mut frames = Vec::new();
        // A check is of the objects, and not of the root's copy.
        if wanted.contains(&0)
            && file.head.len() as u64 == FRAME.min(file.len)
            && self.bad_objects.is_none()
        {
            frames.push(file.head[..].into());
            wanted.start = 1;
        }
        while !wanted.is_empty() {
            let number = wanted.start / PART_FRAMES;
            let name = format!("{FILES}/{}", file.part_name(&self.objects, number));
            let key = blake3::hash(name.as_bytes())
                .as_bytes()
                .first_chunk()
                .copied()
                .map_or(0, u128::from_le_bytes);
            let part =
                Part { file, name, key, len: file.part_len(number), first: number * PART_FRAMES };
            let end = wanted.end.min(part.first + PART_FRAMES);
            frames.extend(self.read_in(&part, wanted.start - part.first..end - part.first)?);
            wanted.start = end;
        }
        Ok(frames)
    }

    fn read_in(&self, part: &Part<'_>, wanted: Range<u64>) -> Result<Vec<Frame>> {
        let mut frames = Vec::from_iter(wanted.clone().map(|frame| self.cached(part, frame)));
        let mut problem = UNSOUND.to_owned();
        if let (Some(first), Some(last)) =
            (frames.iter().position(Option::is_none), frames.iter().rposition(Option::is_none))
        {
            match self.fetch(part, wanted.start + first as u64..wanted.start + last as u64 + 1) {
                Ok(fetched) => frames[first..]
                    .iter_mut()
                    .zip(fetched)
                    .for_each(|(frame, new)| *frame = frame.take().or(new)),
                Err(Error::BadObject { problem: found, .. }) => problem = found,
                Err(error) => return Err(error),
            }
        }
        let or_damage = |frame: Option<Frame>| {
            let None = frame else { return Ok(frame.unwrap_or_default()) };
            if let Some(bad_objects) = &self.bad_objects {
                bad_objects.lock().insert(part.name.clone(), problem.clone());
                if part.file.is_pack() {
                    return Ok([0; FRAME as usize].into());
                }
            }
            Err(self.objects.bad(&part.name, &problem))
        };
        frames.into_iter().map(or_damage).collect()
    }

    fn cached(&self, part: &Part<'_>, frame: u64) -> Option<Frame> {
        let recent = self.recent.lock().get(part.key(frame));
        recent.or_else(|| {
            let place = self.framing.stored_range(part.len, &(frame..frame + 1));
            let stored =
                self.file.as_ref()?.get(part.key(frame), (place.end - place.start) as usize)?;
            self.open(part, frame, &stored)
        })
    }

    fn open(&self, part: &Part<'_>, frame: u64, stored: &[u8]) -> Option<Frame> {
        let bytes = Frame::from(self.framing.open_frame(part.whole(), frame, stored)?);
        self.recent.lock().insert(part.key(frame), bytes.clone());
        Some(bytes)
    }

    /// One request. It gives the frames from the first that is needed on, without those that are bad.
    fn fetch(&self, part: &Part<'_>, needed: Range<u64>) -> Result<Vec<Option<Frame>>> {
        if let Some((when, object, error)) = &*self.failure.lock()
            && when.elapsed() < FAILURE_STANDS
            && (*object == part.key || !matches!(error, Error::BadObject { .. }))
        {
            return Err(error.clone());
        }
        let frames = needed.start..self.end_with_ahead(part, &needed);
        let mut place = self.framing.stored_range(part.len, &frames);
        let header = if frames.start == 0 { self.framing.header() } else { Vec::new() };
        place.start -= header.len() as u64;
        let stored = self
            .objects
            .read_stored(&part.name, place)
            .and_then(|stored| stored.ok_or_else(|| self.objects.bad(&part.name, MISSING)));
        let stored = stored.inspect_err(|error| {
            *self.failure.lock() = Some((Instant::now(), part.key, error.clone()))
        })?;
        let so_far = self.fetched_bytes.fetch_add(stored.len() as u64, Relaxed);
        let (reporter, total) = &self.progress;
        if so_far > 1 << 20 {
            reporter.report("fetching", so_far.min(*total), *total);
        }

        let open = |(frame, own): (u64, &[u8])| {
            let bytes = (frame > 0 || stored.starts_with(&header))
                .then(|| self.open(part, frame, own))??;
            self.file.iter().for_each(|file| file.insert(part.key(frame), own));
            Some(bytes)
        };
        let each = stored.get(header.len()..).unwrap_or_default().chunks(self.framing.stride());
        Ok(frames.zip(each).map(open).collect())
    }

    /// Where a request ends. The third in a row, and each after it, takes more than is needed.
    fn end_with_ahead(&self, part: &Part<'_>, needed: &Range<u64>) -> u64 {
        let start = part.first + needed.start;
        let mut rows = self.rows.lock();
        let goes_on = |row: &Row| {
            row.file == part.file.id && (row.frames.end..row.frames.end + 2).contains(&start)
        };
        let row = rows.iter().position(goes_on).map(|index| rows.remove(index));
        let mut row = row.unwrap_or(Row { file: part.file.id, frames: start..start, requests: 0 });
        let ahead = if row.requests < 2 { 0 } else { MOST_AHEAD.min(start - row.frames.start) };
        let end = (needed.end + ahead).min(part.whole().frames());
        row.frames.end = part.first + end;
        row.requests += 1;
        rows.truncate(ROWS - 1);
        rows.insert(0, row);
        end
    }
}
