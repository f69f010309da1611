//! Streams: the append-only byte strings that everything in a store is made of.

use std::fmt;

use crate::{
    FormatError, Result,
    error::require,
    wire::{Reader, put_varint},
};

/// No stream grows past this, so sums of offsets and lengths cannot overflow.
pub const MAX_STREAM_LEN: u64 = 1 << 56;

/// What a stream holds. Sealed files keep streams in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum StreamKind {
    /// The log of commit records.
    Commits = 1,
    /// The log of edition records.
    Editions,
    /// The log of crums.
    Crums,
    /// The log of trace positions.
    Traces,
    /// The log of catalog changes.
    Changes,
    /// One home's deltas, or a blob's list of extents. Home 0 has the details of revisions.
    Shape,
    /// One home's text and encoded elements.
    Text,
    /// One home's blob bytes.
    Blob,
}

impl StreamKind {
    /// Every kind, in order.
    pub const ALL: [Self; 8] = {
        use StreamKind::*;
        [Commits, Editions, Crums, Traces, Changes, Shape, Text, Blob]
    };

    /// The kind with this number.
    pub fn from_byte(byte: u8) -> Result<Self> {
        let kind = Self::ALL.get(usize::from(byte).wrapping_sub(1)).copied();
        kind.ok_or_else(|| FormatError::Unsupported(format!("stream kind {byte}")))
    }

    /// The name that `SPEC.md` uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Commits => "commits",
            Self::Editions => "editions",
            Self::Crums => "crums",
            Self::Traces => "traces",
            Self::Changes => "changes",
            Self::Shape => "shape",
            Self::Text => "text",
            Self::Blob => "blob",
        }
    }

    /// Whether a store has one such stream, and not one for each home.
    pub fn is_log(self) -> bool {
        self <= Self::Changes
    }

    /// This kind's stream for a home.
    pub const fn of(self, home: u32) -> Stream {
        Stream { kind: self, home }
    }

    /// This kind's only stream.
    pub const fn log(self) -> Stream {
        self.of(0)
    }
}

/// One stream. Its offsets never change, wherever sealing and compaction put the bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stream {
    /// What it holds.
    pub kind: StreamKind,
    /// The work, standalone edition or blob that appends to it; 0 for a log.
    pub home: u32,
}

impl Stream {
    /// A stretch of this stream.
    pub const fn extent(self, offset: u64, len: u64) -> Extent {
        Extent { stream: self, offset, len }
    }
}

impl fmt::Display for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.kind.name())?;
        if self.kind.is_log() { Ok(()) } else { write!(f, "/{}", self.home) }
    }
}

/// A stretch of a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Extent {
    /// The stream.
    pub stream: Stream,
    /// The offset of the first byte.
    pub offset: u64,
    /// The number of bytes.
    pub len: u64,
}

impl Extent {
    /// The offset after the last byte.
    pub fn end(&self) -> u64 {
        self.offset.saturating_add(self.len)
    }

    /// Appends the encoding.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.stream.kind as u8);
        put_varint(out, self.stream.home.into());
        put_varint(out, self.offset);
        put_varint(out, self.len);
    }

    /// Reads one extent.
    pub fn decode(from: &mut Reader<'_>) -> Result<Self> {
        let stream = StreamKind::from_byte(from.u8()?)?.of(from.narrow()?);
        let extent = stream.extent(from.varint()?, from.varint()?);
        require(extent.len > 0 && extent.end() <= MAX_STREAM_LEN, "an extent is out of range")?;
        Ok(extent)
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}..{}", self.stream, self.offset, self.end())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_extent_decodes_unless_it_is_empty_or_ends_past_the_limit() {
        for kind in StreamKind::ALL {
            for (offset, len, is_sound) in [
                (MAX_STREAM_LEN - 1, 1, true),
                (MAX_STREAM_LEN, 1, false),
                (2, u64::MAX, false),
                (5, 0, false),
            ] {
                let extent = kind.of(u32::MAX).extent(offset, len);
                let mut bytes = Vec::new();
                extent.encode(&mut bytes);
                assert_eq!(
                    Extent::decode(&mut Reader::new(&bytes)).ok(),
                    is_sound.then_some(extent)
                );
            }
        }
    }
}
