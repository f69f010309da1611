//! A stream of events, each after its length, cut into compressed objects of bounded size.
//!
//! A cut can fall anywhere, so an event may be far larger than a segment.

use std::collections::VecDeque;

use xudanu_format::{BlobHash, StoreId};

use super::{
    entry::{Segment, decode},
    objects::Objects,
    reactor::Pending,
};
use crate::{Error, Result, exchange::event::Event, settings::limits};

/// The most bytes of events in a segment. It is far below where S3 needs an upload in parts, which
/// could not be an exclusive create.
const RAW_BYTES: usize = 4 << 20;
/// With this many, a segment ends with the commit.
const ENOUGH_BYTES: usize = RAW_BYTES / 2;
/// The most bytes in a segment's object: zstd adds less than 1/128 to what it cannot compress.
const STORED_BYTES: u64 = (RAW_BYTES + RAW_BYTES / 128) as u64;
/// The most bytes in one event, which leaves room for the largest text and the largest transaction.
const EVENT_BYTES: u64 = 2 << 30;
/// Segments on their way at once.
const IN_FLIGHT: usize = 4;
const LEVEL: i32 = 3;

/// Where the segments of a stream lie.
#[derive(Clone, Copy)]
pub(super) enum Folder {
    Log(StoreId),
    Image(StoreId),
}

impl Folder {
    fn name(self, hash: BlobHash) -> String {
        match self {
            Self::Log(writer) => format!("segments/{writer}/{hash}"),
            Self::Image(writer) => format!("images/{writer}/{hash}"),
        }
    }
}

pub(super) struct SegmentWriter<'r> {
    objects: &'r Objects,
    folder: Folder,
    buffer: Vec<u8>,
    uploads: VecDeque<(String, Pending<bool>)>,
    pub segments: Vec<Segment>,
    pub events: u64,
    pub sent_bytes: u64,
}

impl<'r> SegmentWriter<'r> {
    pub fn new(objects: &'r Objects, folder: Folder) -> Self {
        let (buffer, uploads, segments) = Default::default();
        Self { objects, folder, buffer, uploads, segments, events: 0, sent_bytes: 0 }
    }

    pub fn write(&mut self, event: &Event) -> Result<()> {
        let bytes =
            rmp_serde::to_vec_named(event).map_err(|error| Error::invalid("an event", error))?;
        limits::check("the size of an event in bytes", bytes.len(), EVENT_BYTES)?;
        for mut rest in [&(bytes.len() as u32).to_le_bytes()[..], &bytes] {
            while !rest.is_empty() {
                if self.buffer.len() == RAW_BYTES {
                    self.cut(false)?;
                }
                let (now, later) = rest.split_at(rest.len().min(RAW_BYTES - self.buffer.len()));
                self.buffer.extend_from_slice(now);
                rest = later;
            }
        }
        self.events += 1;
        Ok(())
    }

    /// Notes the end of a commit. Returns whether a segment ends there.
    pub fn end_commit(&mut self) -> Result<bool> {
        let is_open = self.segments.last().is_some_and(|last| !last.ends_commit);
        let cuts = is_open || self.buffer.len() >= ENOUGH_BYTES;
        if cuts { self.cut(true).map(|()| true) } else { Ok(false) }
    }

    fn cut(&mut self, ends_commit: bool) -> Result<()> {
        let bytes = zstd::bulk::compress(&self.buffer, LEVEL)
            .ok()
            // The remote may come to be the only copy, and its segments can never be replaced.
            .filter(|bytes| expand(bytes).is_ok_and(|back| back == self.buffer))
            .ok_or_else(|| Error::invalid("a segment", "it does not survive compression"))?;
        self.buffer.clear();
        let hash = BlobHash(blake3::hash(&bytes).into());
        let name = self.folder.name(hash);
        self.segments.push(Segment { hash, ends_commit });
        // History only grows, so an image mostly has the segments of the one before.
        if matches!(self.folder, Folder::Image(_)) && self.objects.exists(&name)? {
            return Ok(());
        }
        self.settle(IN_FLIGHT - 1)?;
        self.sent_bytes += bytes.len() as u64;
        let upload = self.objects.create(&name, bytes, STORED_BYTES);
        self.uploads.push_back((name, upload));
        Ok(())
    }

    /// Waits until at most `left` uploads are under way.
    fn settle(&mut self, left: usize) -> Result<()> {
        for (name, upload) in self.uploads.drain(..self.uploads.len().saturating_sub(left)) {
            if !upload.wait()? {
                return Err(self.objects.bad(&name, "it does not have its hash; delete it"));
            }
        }
        Ok(())
    }

    /// Returns once every segment is at the remote.
    pub fn finish(&mut self) -> Result<()> {
        if !self.buffer.is_empty() {
            self.cut(true)?;
        }
        self.settle(0)
    }
}

fn expand(bytes: &[u8]) -> std::io::Result<Vec<u8>> {
    let claimed = zstd::zstd_safe::get_frame_content_size(bytes).ok().flatten();
    zstd::bulk::decompress(bytes, claimed.unwrap_or(u64::MAX).min(RAW_BYTES as u64) as usize)
}

/// What reading a stream comes upon.
pub(super) enum Item {
    Event(Event),
    /// The end of a segment, with more to come.
    Pause {
        ends_commit: bool,
    },
}

/// Passes a stream to `take`. No byte of a segment is looked at before its hash is checked.
pub(super) fn read_stream(
    objects: &Objects,
    folder: Folder,
    segments: &[Segment],
    mut take: impl FnMut(Item) -> Result<()>,
) -> Result<()> {
    let mut requests = segments.iter().map(|segment| {
        let name = folder.name(segment.hash);
        (segment, objects.read(&name, STORED_BYTES), name)
    });
    let mut ahead = VecDeque::from_iter(requests.by_ref().take(IN_FLIGHT));
    // It grows only as checked bytes arrive, whatever length an event claims.
    let mut buffer = Vec::new();
    while let Some((&Segment { hash, ends_commit }, request, name)) = ahead.pop_front() {
        let bad = |problem: &str| objects.bad(&name, problem);
        let bytes = request.wait()?.ok_or_else(|| bad("it is missing"))?;
        ahead.extend(requests.next());
        if blake3::hash(&bytes) != hash.0 {
            return Err(bad("it does not have its hash"));
        }
        let problem = |error| format!("it does not expand to {RAW_BYTES} bytes or less: {error}");
        buffer.extend(expand(&bytes).map_err(|error| bad(&problem(error)))?);

        let mut rest = &buffer[..];
        while let Some((len, body)) = rest.split_first_chunk() {
            let len = u32::from_le_bytes(*len);
            if u64::from(len) > EVENT_BYTES {
                return Err(bad(&format!("it has an event of more than {EVENT_BYTES} bytes")));
            }
            let Some((event, later)) = body.split_at_checked(len as usize) else { break };
            rest = later;
            let event = decode(event).map_err(|problem| bad(&problem))?;
            take(Item::Event(event)).map_err(|error| match error {
                Error::Invalid { .. } | Error::TooLarge { .. } => bad(&error.to_string()),
                error => error,
            })?;
        }
        buffer.drain(..buffer.len() - rest.len());
        if (ends_commit || ahead.is_empty()) && !buffer.is_empty() {
            return Err(bad("it ends inside an event"));
        }
        if !ahead.is_empty() {
            take(Item::Pause { ends_commit })?;
        }
    }
    Ok(())
}
