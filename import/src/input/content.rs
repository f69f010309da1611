//! From a file's bytes to a revision's content: a text if that gives the bytes back, else a blob.

use std::{
    borrow::Cow,
    io::{self, Cursor, Read, Seek},
};

use anyhow::Result;
use xudanu_engine::{
    Blob, BlobHash, Edition, Revise, Revision, Snapshot, Store, Transaction, limits,
};

use super::{Decoding, Format, blob_in, decode, detect};

/// Input of unknown length stays in memory up to this size, and beyond it in a temporary file.
const IN_MEMORY: u64 = 8 << 20;
const MEDIA_TYPE: &str = "application/octet-stream";

/// What a new revision holds.
pub enum Content {
    Text(String, Format),
    Binary(Vec<u8>),
    Stored(Blob),
}

/// An input that has been read as far as it takes to tell what it is.
pub enum Incoming {
    Whole(Content),
    /// A blob that may be too large for memory.
    Stream(Box<dyn Read>),
}

impl Incoming {
    pub fn read(mut from: Box<dyn Read>, len: Option<u64>, decoding: Decoding) -> io::Result<Self> {
        if len.is_some_and(|len| len > limits::TEXT_BYTES) {
            return Ok(Self::Stream(from));
        }
        let mut bytes = Vec::new();
        if from.by_ref().take(IN_MEMORY).read_to_end(&mut bytes)? as u64 == IN_MEMORY {
            if detect::guess(&bytes, decoding).is_none() {
                return Ok(Self::Stream(Box::new(Cursor::new(bytes).chain(from))));
            }
            let room = limits::TEXT_BYTES - IN_MEMORY;
            if len.is_none() {
                let mut spool = tempfile::tempfile()?;
                let spooled = io::copy(&mut from.by_ref().take(room + 1), &mut spool)?;
                spool.rewind()?;
                if spooled > room {
                    return Ok(Self::Stream(Box::new(Cursor::new(bytes).chain(spool).chain(from))));
                }
                from = Box::new(spool);
            }
            from.read_to_end(&mut bytes)?;
        }
        Ok(Self::Whole(Content::of(bytes, decoding)))
    }

    /// Streams a blob into the store. No transaction may be open.
    pub fn settle(self, store: &Store) -> Result<Content> {
        Ok(match self {
            Self::Whole(content) => content,
            Self::Stream(from) => Content::Stored(store.put_blob(from)?),
        })
    }
}

impl Content {
    pub fn of(bytes: Vec<u8>, decoding: Decoding) -> Self {
        let faithful = decode(&bytes, decoding).filter(|(text, format)| {
            text.len() as u64 <= limits::TEXT_BYTES
                && format.encode(text).is_some_and(|again| again == bytes)
        });
        match faithful {
            Some((Cow::Borrowed(text), format)) if text.len() == bytes.len() => String::from_utf8(
                bytes,
            )
            .map_or_else(|error| Self::Binary(error.into_bytes()), |text| Self::Text(text, format)),
            Some((text, format)) => Self::Text(text.into_owned(), format),
            None => Self::Binary(bytes),
        }
    }

    /// Makes it a revision of the work `name`, and returns the number of that.
    pub fn save(
        &self,
        tx: &mut Transaction<'_>,
        name: &str,
        describe: impl FnOnce(Revise<'_>) -> Revise<'_>,
    ) -> Result<u32> {
        let blob = match self {
            Self::Text(text, format) => {
                return Ok(format.mark(describe(tx.revise(name))).put(text)?);
            }
            Self::Binary(bytes) => tx.put_blob(&bytes[..])?,
            Self::Stored(blob) => *blob,
        };
        let edition = Edition::from_elements([blob.element(MEDIA_TYPE)])?;
        Ok(describe(tx.revise(name)).edition(&edition)?)
    }

    /// Whether `revision` stands for the same bytes.
    pub fn is_in(&self, snapshot: &Snapshot, revision: &Revision) -> Result<bool> {
        let blob = blob_in(&snapshot.edition(revision)?)?;
        Ok(match self {
            Self::Text(text, format) => {
                (blob, revision.text_bytes, Format::of(revision))
                    == (None, text.len() as u64, *format)
                    && *snapshot.text(revision)? == **text
            }
            Self::Binary(bytes) => blob == Some(BlobHash(blake3::hash(bytes).into())),
            Self::Stored(stored) => blob == Some(stored.hash),
        })
    }
}
