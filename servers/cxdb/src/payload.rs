//! A payload as the store keeps it: its strings as a text, and the rest as a *mould*.
//!
//! The engine then indexes the words of a turn, and stores a passage once however many turns
//! repeat it. Any bytes come back exactly, whether they are MessagePack or not.
//!
//! ```text
//! text  := (string, SEPARATOR)*
//! mould := (bin: the bytes before a string, uint: the string's length)*, bin: the last bytes
//! ```

use std::{io::Read, ops::Range};

use crate::{
    Error, Result, limits,
    metadata::Metadata,
    msgpack::{Item, Reader},
};

/// The BLAKE3 of a payload or a blob.
pub type Hash = [u8; 32];

/// Ends each string, so that no passage is found across two. Each also starts and ends a line.
pub const SEPARATOR: &str = "\n\u{1e}\n";

pub fn hash_of(bytes: &[u8]) -> Hash {
    blake3::hash(bytes).into()
}

pub fn check_hash(bytes: &[u8], declared: Hash) -> Result<()> {
    let actual = hash_of(bytes);
    if actual == declared {
        return Ok(());
    }
    let [declared, actual] = [declared, actual].map(hex::encode);
    Err(Error::Mismatch(format!("content hash mismatch: {declared} was given for {actual}")))
}

/// Unpacks zstd a part at a time, so that a small input cannot fill the memory. `admit` learns the
/// size so far, and can refuse it.
pub fn unpack(packed: &[u8], mut admit: impl FnMut(usize) -> Result<()>) -> Result<Vec<u8>> {
    let invalid = |error| Error::Invalid(format!("zstd decode failed: {error}"));
    let mut decoder = zstd::Decoder::with_buffer(packed).map_err(invalid)?;
    let mut bytes = Vec::new();
    while decoder.by_ref().take(256 << 10).read_to_end(&mut bytes).map_err(invalid)? > 0 {
        limits::check("a payload's size", bytes.len(), limits::FRAME_BYTES)?;
        admit(bytes.len())?;
    }
    Ok(bytes)
}

/// A payload that is ready to be stored.
pub struct Payload {
    pub hash: Hash,
    pub len: u32,
    pub text: String,
    pub mould: Vec<u8>,
    /// It counts if the turn is a root.
    pub metadata: Option<Metadata>,
}

impl Payload {
    /// Takes apart `bytes`, whose hash the caller has worked out.
    pub fn split(bytes: &[u8], hash: Hash) -> Result<Self> {
        limits::check("a payload's size", bytes.len(), limits::FRAME_BYTES)?;
        let mut text = String::new();
        let mut mould = Vec::new();
        let mut done = 0;
        for (place, string) in strings(bytes).take(limits::STRINGS) {
            rmp::encode::write_bin(&mut mould, &bytes[done..place.start]).ok();
            rmp::encode::write_uint(&mut mould, string.len() as u64).ok();
            text.reserve(string.len() + SEPARATOR.len());
            text.extend([string, SEPARATOR]);
            done = place.end;
        }
        rmp::encode::write_bin(&mut mould, &bytes[done..]).ok();
        Ok(Self { hash, len: bytes.len() as u32, text, mould, metadata: Metadata::of(bytes) })
    }
}

/// The strings in a payload, without its tags. A payload that is all UTF-8 is one string, since no
/// map or array starts as that does.
fn strings(bytes: &[u8]) -> impl Iterator<Item = (Range<usize>, &str)> {
    let plain = str::from_utf8(bytes).ok();
    let mut reader = Reader(if plain.is_some() { &[] } else { bytes });
    let items = std::iter::from_fn(move || Some((reader.item().ok()?, reader.0.len())));
    let packed = items.filter_map(move |(item, left)| {
        let string = item.text().filter(|string| string.len() > 3 || item.tag().is_none())?;
        let end = bytes.len() - left;
        Some((end - string.len()..end, string))
    });
    let all = plain.map(|plain| (0..plain.len(), plain)).into_iter().chain(packed);
    all.filter(|(_, string)| !string.is_empty())
}

/// The bytes that were split into `mould` and `text`, if those belong together.
pub fn join(mould: &[u8], text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(mould.len() + text.len());
    let mut text = text.as_bytes();
    let mut reader = Reader(mould);
    while !reader.0.is_empty() {
        match reader.item().ok()? {
            Item::Bytes(between) => bytes.extend_from_slice(between),
            Item::Unsigned(len) => {
                bytes.extend_from_slice(text.split_off(..usize::try_from(len).ok()?)?);
                text = text.strip_prefix(SEPARATOR.as_bytes())?;
            }
            _ => return None,
        }
    }
    Some(bytes)
}
