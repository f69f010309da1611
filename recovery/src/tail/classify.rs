//! The recovery table of `SPEC.md`: what the end of a tail means.

use xudanu_format::{
    StoreId,
    file::{FileKind, Header, TailEntry},
};

use super::{Frame, Item, scan};
use crate::{Error, Result, folder::DataName};

/// What follows a tail's last valid commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Nothing that matters.
    Clean,
    /// This many bytes of writes that nothing shows to have been synced.
    Torn(u64),
}

/// The commits that a tail holds for certain.
#[derive(Debug)]
pub struct Recovered<'a> {
    /// The commits, in order and without a gap.
    pub commits: Vec<Frame<'a>>,
    /// The offset after them.
    pub end: u64,
    /// The offset from which no frame is known to have been synced.
    pub unsynced: u64,
    /// What lies at `end`.
    pub ending: Ending,
}

/// Reads `bytes`, which lie at `start` of `tail` and should begin with commit `next`.
///
/// An invalid frame is a torn write, unless the manifest or a later frame shows that it had been
/// synced. Then it is corruption, and an error.
pub fn recover<'a>(
    bytes: &'a [u8],
    start: u64,
    store: StoreId,
    tail: &TailEntry,
    mut next: u64,
) -> Result<Recovered<'a>> {
    let name = DataName::from(tail).to_string();
    if start == 0 {
        let header =
            Header::decode(bytes, FileKind::Tail).map_err(|e| Error::decoding(&name, 0, e))?;
        if (header.store, header.file) != (store, tail.id) {
            return Err(Error::damaged(&name, 0, "its header is that of another file"));
        }
    }
    let mut items = scan(bytes, start, tail.id).peekable();
    let mut commits = Vec::new();
    let mut synced = 0;
    let first = start.max(Header::SIZE as u64);
    let mut end = first;
    while tail.last.is_none_or(|last| next <= last)
        && let Some(&Item::Frame(frame)) = items.peek()
        && frame.header.lsn == next
    {
        items.next();
        end = frame.offset + frame.header.frame_len();
        synced = frame.header.synced;
        if !frame.payload.is_empty() {
            commits.push(frame);
            next += 1;
        }
    }
    // From the end of the last synced commit, since a mark after it is not synced itself.
    let durable = commits.iter().rfind(|frame| frame.header.lsn <= synced);
    let unsynced = durable.map_or(first, |frame| frame.offset + frame.header.frame_len());
    let mut torn_end = end;
    if tail.last.is_none() {
        for item in items {
            synced = synced.max(item.header().map_or(0, |header| header.synced));
            torn_end = match item {
                Item::Frame(frame) => frame.offset + frame.header.frame_len(),
                Item::Invalid { offset, bytes, .. } => offset + bytes.len() as u64,
            };
        }
    }
    if tail.last.unwrap_or(synced) >= next {
        let problem = format!("commit {next} is invalid or missing, though it had been synced");
        return Err(Error::damaged(&name, end, problem));
    }
    let ending = if torn_end > end { Ending::Torn(torn_end - end) } else { Ending::Clean };
    Ok(Recovered { commits, end, unsynced, ending })
}

#[cfg(test)]
mod tests {
    use xudanu_format::{FileId, StreamKind, file::frame::FrameBuilder};

    use super::*;

    const STORE: StoreId = StoreId([1; 16]);
    const FILE: FileId = FileId([2; 8]);

    /// Three commits; the third says that `synced` of them were durable.
    fn tail(synced: u64) -> (Vec<u8>, Vec<usize>) {
        let mut bytes = Header { kind: FileKind::Tail, store: STORE, file: FILE }.encode();
        let mut frames = FrameBuilder::default();
        let mut offsets = Vec::new();
        for (lsn, synced) in [(1, 0), (2, 0), (3, synced)] {
            offsets.push(bytes.len());
            frames.start();
            frames.append(StreamKind::Text.of(1).extent(lsn * 4, 4), b"text");
            bytes.extend(frames.finish(FILE, bytes.len() as u64, lsn, synced));
        }
        bytes.resize(bytes.len() + 500, 0);
        (bytes, offsets)
    }

    #[test]
    fn every_row_of_the_recovery_table() {
        for synced in 0..3 {
            for closed in [false, true] {
                for damaged in [None, Some(0), Some(1), Some(2)] {
                    for within in [5, 50] {
                        let (mut bytes, offsets) = tail(synced);
                        if let Some(frame) = damaged {
                            bytes[offsets[frame] + within] ^= 1;
                        }
                        let entry = TailEntry { id: FILE, first: 1, last: closed.then_some(3) };
                        let outcome = recover(&bytes, 0, STORE, &entry, 1)
                            .map(|found| (found.commits.len(), found.ending != Ending::Clean));
                        let expected = match damaged {
                            None => Some((3, false)),
                            Some(frame) if closed || (frame as u64) < synced => None,
                            Some(frame) => Some((frame, true)),
                        };
                        assert_eq!(outcome.ok(), expected, "{synced} {closed} {damaged:?}");
                    }
                }
            }
        }
    }
}
