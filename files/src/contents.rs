//! The bytes that a revision stands for.

use std::{
    borrow::Cow,
    io::{self, BufRead, BufReader, Cursor},
};

use xudanu_engine::{BlobHash, Edition, Element, Error, Result, Snapshot};

use crate::{format::Format, report::RemarkKind};

/// The bytes that were put.
pub(crate) struct Contents {
    pub len: u64,
    pub bytes: Box<dyn BufRead>,
    /// How they fall short of the revision.
    pub remark: Option<RemarkKind>,
}

impl Contents {
    pub fn of(snapshot: &Snapshot, name: &str, rev: u32) -> Result<Self> {
        let edition = snapshot.edition((name, rev))?;
        if let Some(hash) = blob_in(&edition)? {
            let blob = snapshot.blob(hash)?;
            let len = blob.size();
            let bytes = Box::new(BufReader::with_capacity(256 << 10, blob));
            return Ok(Self { len, bytes, remark: None });
        }
        let text = edition.text()?;
        let mut remark = (edition.len() > edition.text_chars()).then_some(RemarkKind::OnlyText);
        let bytes = match Format::of(&snapshot.revision((name, rev))?).encode(&text) {
            Some(Cow::Owned(bytes)) => bytes,
            Some(Cow::Borrowed(_)) => text.into_bytes(),
            None => {
                remark = Some(RemarkKind::AsUtf8);
                text.into_bytes()
            }
        };
        Ok(Self { len: bytes.len() as u64, bytes: Box::new(Cursor::new(bytes)), remark })
    }

    /// Passes all the bytes to `take`, a part at a time.
    pub fn drain(&mut self, mut take: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        loop {
            let part = self.bytes.fill_buf()?;
            let len = part.len();
            if len == 0 {
                return Ok(());
            }
            take(part)?;
            self.bytes.consume(len);
        }
    }
}

/// The engine's own error, if a blob could not be read. Any other is that of the output.
pub(crate) fn engine_error(error: io::Error) -> Error {
    error.downcast::<Error>().unwrap_or_else(|cause| Error::Stream { cause: cause.into() })
}

/// The blob that is all of an edition, as a binary file's is.
pub fn blob_in(edition: &Edition) -> Result<Option<BlobHash>> {
    let only = if edition.len() == 1 { edition.get(edition.bounds().start)? } else { None };
    Ok(match only.as_ref().map(Element::unlabelled) {
        Some(Element::Blob { hash, .. }) => Some(*hash),
        _ => None,
    })
}
