//! The scanner only reports. Open, check, repair and dump each decide what its findings mean.

use xudanu_format::{
    FileId,
    file::{
        Header,
        frame::{ALIGNMENT, FrameHeader, MAGIC},
    },
};

/// A frame whose header and payload are sound.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// Where it starts in the file.
    pub offset: u64,
    /// Its header.
    pub header: FrameHeader,
    /// Its payload; empty for a mark.
    pub payload: &'a [u8],
}

/// One stretch of a tail.
#[derive(Clone, Copy, Debug)]
pub enum Item<'a> {
    /// A commit or a mark.
    Frame(Frame<'a>),
    /// Bytes that are no frame, up to the next frame or to the zeros that end the file.
    Invalid {
        /// Where they start in the file.
        offset: u64,
        /// The bytes.
        bytes: &'a [u8],
        /// Their header, if that much is sound.
        header: Option<FrameHeader>,
    },
}

impl<'a> Item<'a> {
    /// The frame, if this is a commit.
    pub fn commit(self) -> Option<Frame<'a>> {
        match self {
            Self::Frame(frame) if !frame.payload.is_empty() => Some(frame),
            _ => None,
        }
    }

    /// The frame header, if that much is sound.
    pub fn header(&self) -> Option<FrameHeader> {
        match self {
            Self::Frame(frame) => Some(frame.header),
            Self::Invalid { header, .. } => *header,
        }
    }
}

/// Walks `bytes`, which lie at `start` of the tail `file`, past any damage. It skips the file's
/// header.
pub fn scan(bytes: &[u8], start: u64, file: FileId) -> impl Iterator<Item = Item<'_>> {
    let header_at = move |at: usize| {
        let rest = bytes.get(at..).filter(|rest| rest.starts_with(&MAGIC))?;
        FrameHeader::decode(rest, file, start + at as u64).ok()
    };
    let used = used_len(bytes);
    let mut at = (Header::SIZE as u64).saturating_sub(start) as usize;
    std::iter::from_fn(move || {
        if at >= used {
            return None;
        }
        let from = at;
        let offset = start + at as u64;
        let header = header_at(at);
        if let Some(header) = header {
            at += header.frame_len() as usize;
            let payload =
                bytes.get(from + FrameHeader::SIZE..at).map(|rest| &rest[..header.len as usize]);
            if let Some(payload) = payload.filter(|payload| header.matches(payload)) {
                return Some(Item::Frame(Frame { offset, header, payload }));
            }
        } else {
            let mut later = (from..used).step_by(ALIGNMENT as usize);
            at = later.find(|&at| header_at(at).is_some()).unwrap_or(used);
        }
        Some(Item::Invalid { offset, bytes: &bytes[from..at.min(bytes.len())], header })
    })
}

/// The length without the zeros at the end.
fn used_len(bytes: &[u8]) -> usize {
    let is_zero = |chunk: &&[u8]| chunk.iter().fold(0, |any, byte| any | byte) == 0;
    let zeros: usize = bytes.rchunks(256).take_while(is_zero).map(<[u8]>::len).sum();
    bytes[..bytes.len() - zeros].iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)
}
