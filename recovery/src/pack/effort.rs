//! How hard a pack is compressed, and how large its blocks are.

use xudanu_format::{
    Stream, StreamKind,
    codec::{is_keystroke, record_size},
    records::DETAILS,
};

/// How hard to compress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Fast enough to keep up with commits, on one thread.
    Quick,
    /// As small as is reasonable, on every core.
    Thorough,
}

impl Effort {
    /// The zstd level for a kind of stream.
    pub fn level(self, kind: StreamKind) -> u8 {
        match (self, kind) {
            (Self::Quick, _) => 1,
            (Self::Thorough, StreamKind::Text | StreamKind::Shape | StreamKind::Changes) => 19,
            // Columns are short, and blobs are large: higher levels gain little on either.
            (Self::Thorough, _) => 9,
        }
    }

    /// The size of a full block. A large one compresses better, and a small one is read sooner and
    /// takes less with it if it is destroyed.
    pub(super) fn block_len(self, stream: Stream) -> usize {
        let [quick, thorough] = match (stream.kind, record_size(stream.kind)) {
            (StreamKind::Commits, Some(size)) => [1024 * size, 4096 * size],
            (StreamKind::Traces, Some(size)) => [512 * size, 2048 * size],
            (_, Some(size)) => [32 * size, 128 * size],
            (StreamKind::Blob, _) => [64 << 10; 2],
            (StreamKind::Text, _) => [24 << 10, 48 << 10],
            _ if stream == DETAILS => [16 << 10, 48 << 10],
            (StreamKind::Changes, _) => [4 << 10, 16 << 10],
            _ => [4 << 10, 12 << 10],
        };
        if self == Self::Quick { quick } else { thorough }
    }

    /// Whether a block that is full goes on all the same. Keystrokes take so little room that the
    /// header of a block of the usual size would outweigh them.
    pub(super) fn goes_on(self, kind: StreamKind, bytes: &[u8]) -> bool {
        let most = if self == Self::Quick { 256 } else { 512 };
        record_size(kind).is_some_and(|size| {
            let keystrokes = bytes.chunks(size).filter(|record| is_keystroke(kind, record)).count();
            bytes.len() < most * size && 2 * keystrokes * size > bytes.len()
        })
    }
}
