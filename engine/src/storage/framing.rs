//! An object in frames, each of which can be verified, and decrypted, without the others.
//!
//! ```text
//! object := 8 bytes of magic, 8 bytes of the key's id, frame+
//! frame  := up to 4 KiB, 16 bytes of their hash         without a key
//!         | a random nonce, up to 4 KiB, their tag      XChaCha20-Poly1305
//! ```
//!
//! A frame's hash or tag covers its number, and the object's name and length. So no frame can be
//! moved, and no object renamed, cut short or lengthened.

use std::ops::Range;

use chacha20poly1305::{
    KeyInit, XChaCha20Poly1305, XNonce,
    aead::{Aead, Generate, Payload},
};
use xudanu_format::BlobHash;

use super::key::Key;
use crate::{Error, Result};

/// A multiple of a pack's units, so that parity can make up for one frame.
pub(crate) const FRAME: u64 = 4096;
pub(crate) const HEADER: u64 = 16;
pub(super) const ENCRYPTED: &[u8; 8] = b"XUDANUE1";
const CHECKSUMMED: &[u8; 8] = b"XUDANUC1";
const TAG: usize = 16;
const NONCE: usize = 24;

#[derive(Clone)]
pub(crate) enum Framing {
    Checksummed,
    Encrypted { cipher: XChaCha20Poly1305, for_names: [u8; 32], id: [u8; 32] },
}

/// The object that a frame belongs to.
#[derive(Clone, Copy)]
pub(crate) struct Whole<'a> {
    pub name: &'a str,
    /// Its length without the framing.
    pub len: u64,
}

impl Whole<'_> {
    /// Even an empty object has one.
    pub fn frames(self) -> u64 {
        self.len.div_ceil(FRAME).max(1)
    }

    fn context(self, frame: u64) -> Vec<u8> {
        [&frame.to_le_bytes(), &self.len.to_le_bytes(), self.name.as_bytes()].concat()
    }
}

fn checksum(context: &[u8], bytes: &[u8]) -> [u8; TAG] {
    let mut sum = [0; TAG];
    let mut hasher = blake3::Hasher::new();
    hasher.update(blake3::hash(context).as_bytes()).update(bytes).finalize_xof().fill(&mut sum);
    sum
}

impl Framing {
    pub fn encrypted(key: &Key) -> Self {
        Self::Encrypted {
            cipher: XChaCha20Poly1305::new(&key.derive("xudanu 2026 object content").into()),
            for_names: key.derive("xudanu 2026 object names"),
            id: key.derive("xudanu 2026 key id"),
        }
    }

    pub fn header(&self) -> Vec<u8> {
        match self {
            Self::Checksummed => [&CHECKSUMMED[..], &[0; 8]].concat(),
            Self::Encrypted { id, .. } => [&ENCRYPTED[..], &id[..8]].concat(),
        }
    }

    /// What stands for a hash in a name. A plain one would confirm a guess at the content.
    pub fn hide(&self, hash: BlobHash) -> BlobHash {
        match self {
            Self::Checksummed => hash,
            Self::Encrypted { for_names, .. } => {
                BlobHash(blake3::keyed_hash(for_names, &hash.0).into())
            }
        }
    }

    fn overhead(&self) -> u64 {
        (if matches!(self, Self::Checksummed) { TAG } else { NONCE + TAG }) as u64
    }

    /// The stored length of every frame but the last.
    pub fn stride(&self) -> usize {
        (FRAME + self.overhead()) as usize
    }

    pub fn stored_len(&self, len: u64) -> u64 {
        HEADER + len + Whole { name: "", len }.frames() * self.overhead()
    }

    /// Where some frames of an object of `len` bytes lie.
    pub fn stored_range(&self, len: u64, frames: &Range<u64>) -> Range<u64> {
        let start = |frame: u64| HEADER + frame * self.stride() as u64;
        start(frames.start)..start(frames.end).min(self.stored_len(len))
    }

    pub fn seal(&self, name: &str, bytes: &[u8]) -> Result<Vec<u8>> {
        let whole = Whole { name, len: bytes.len() as u64 };
        let mut stored = self.header();
        stored.reserve_exact((self.stored_len(whole.len) - HEADER) as usize);
        let mut parts = bytes.chunks(FRAME as usize);
        for frame in 0..whole.frames() {
            let part = parts.next().unwrap_or_default();
            let context = whole.context(frame);
            match self {
                Self::Checksummed => stored.extend(part.iter().chain(&checksum(&context, part))),
                Self::Encrypted { cipher, .. } => {
                    let failed =
                        |error: &dyn ToString| Error::invalid("encryption", error.to_string());
                    let nonce = XNonce::try_generate().map_err(|error| failed(&error))?;
                    let sealed = cipher.encrypt(&nonce, Payload { msg: part, aad: &context });
                    stored.extend_from_slice(&nonce);
                    stored.extend(sealed.map_err(|error| failed(&error))?);
                }
            }
        }
        Ok(stored)
    }

    /// The bytes of one frame; none unless it is the one that was sealed for this place.
    pub fn open_frame(&self, whole: Whole<'_>, frame: u64, stored: &[u8]) -> Option<Vec<u8>> {
        let context = whole.context(frame);
        match self {
            Self::Checksummed => {
                let (part, sum) = stored.split_last_chunk()?;
                (checksum(&context, part) == *sum).then(|| part.into())
            }
            Self::Encrypted { cipher, .. } => {
                let (nonce, msg) = stored.split_first_chunk::<NONCE>()?;
                cipher.decrypt(nonce.into(), Payload { msg, aad: &context }).ok()
            }
        }
    }

    /// The bytes of frames in a row, from number `first` on.
    pub fn open_frames(&self, whole: Whole<'_>, first: u64, stored: &[u8]) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity(stored.len());
        for (frame, stored) in (first..).zip(stored.chunks(self.stride())) {
            bytes.extend(self.open_frame(whole, frame, stored)?);
        }
        Some(bytes)
    }

    pub fn open(&self, name: &str, stored: &[u8]) -> Option<Vec<u8>> {
        let frames = stored.strip_prefix(&self.header()[..]).filter(|frames| !frames.is_empty())?;
        let overhead = frames.len().div_ceil(self.stride()) as u64 * self.overhead();
        let len = (frames.len() as u64).checked_sub(overhead)?;
        self.open_frames(Whole { name, len }, 0, frames)
    }
}

/// Why an object that starts so cannot be opened with this framing, if that is a matter of keys.
pub(super) fn key_problem(framing: Option<&Framing>, stored: &[u8]) -> Option<&'static str> {
    let is_encrypted = stored.starts_with(ENCRYPTED) && stored.len() as u64 >= HEADER;
    let is_plain = stored.starts_with(CHECKSUMMED) || stored.starts_with(b"XUDANURM");
    match framing {
        Some(ours @ Framing::Encrypted { .. }) if is_encrypted => {
            (!stored.starts_with(&ours.header())).then_some("it is encrypted with another key")
        }
        Some(Framing::Encrypted { .. }) => {
            is_plain.then_some("it is not encrypted, and a key was given")
        }
        _ => is_encrypted.then_some("it is encrypted, and no key was given"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_sealed_bytes_open_and_only_under_their_name() {
        let folder = tempfile::tempdir().unwrap();
        let key = Key::create(folder.path().join("key")).unwrap();
        for framing in [Framing::Checksummed, Framing::encrypted(&key)] {
            for len in [0, 1, 4095, 4096, 4097, 8192, 9000] {
                let bytes = vec![7; len];
                let stored = framing.seal("name", &bytes).unwrap();
                assert_eq!(stored.len() as u64, framing.stored_len(len as u64));
                assert_eq!(framing.open("name", &stored), Some(bytes));
                assert_eq!(framing.open("other", &stored), None);

                let second = HEADER as usize + framing.stride();
                let cuts = [0, 15, 16, 17, second, second + 1, stored.len() - 1];
                for at in cuts.into_iter().filter(|&at| at < stored.len()) {
                    assert_eq!(framing.open("name", &stored[..at]), None);
                    let mut changed = stored.clone();
                    changed[at] ^= 1;
                    assert_eq!(framing.open("name", &changed), None);
                }
                if len == 8192 {
                    let swapped = [&stored[..16], &stored[second..], &stored[16..second]].concat();
                    assert_eq!(framing.open("name", &swapped), None);
                }
            }
        }
    }
}
