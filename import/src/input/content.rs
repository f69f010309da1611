//! From a file's bytes to a revision's content: a text if that gives the bytes back, else a blob.

use std::{
    borrow::Cow,
    io::{self, Cursor, Read, Seek},
};

use anyhow::Result;
use encoding_rs::{GB18030, GBK};
use xudanu_engine::{
    Blob, BlobHash, Edition, Revise, Revision, Snapshot, Store, Transaction, limits,
};

use super::{Decoding, Format, blob_in, decode, detect, irregular};

/// Input of unknown length stays in memory up to this size, and beyond it in a temporary file.
const IN_MEMORY: u64 = 8 << 20;
/// Spellings share the room in a revision's details with its author and its message.
const SPELLINGS_BYTES: usize = limits::DETAILS_BYTES as usize / 2;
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

/// A format in which `text`, which was read in `format`, gives `bytes` again.
fn faithful_format(bytes: &[u8], text: &str, format: Format) -> Option<Format> {
    let is_faithful = |format: &Format| {
        format.spellings.len() <= SPELLINGS_BYTES
            && format.encode(text).is_some_and(|again| again == bytes)
    };
    if is_faithful(&format) {
        return Some(format);
    }
    // The two are read alike, but only one can write all of Unicode.
    let wider = (format.encoding == GBK).then(|| Format::new(GB18030, false));
    wider.filter(is_faithful).or_else(|| {
        let spellings =
            format.is_legacy().then(|| irregular::spellings_in(format.encoding, bytes))?;
        Some(Format { spellings, ..format }).filter(is_faithful)
    })
}

impl Content {
    pub fn of(bytes: Vec<u8>, decoding: Decoding) -> Self {
        let faithful = decode(&bytes, decoding)
            .filter(|(text, _)| text.len() as u64 <= limits::TEXT_BYTES)
            .and_then(|(text, format)| {
                let format = faithful_format(&bytes, &text, format)?;
                Some((text, format))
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

    /// What to tell the user, if `what` may not have been read as it was meant.
    pub fn doubt(&self, what: &str, decoding: Decoding) -> Option<String> {
        match self {
            Self::Text(_, format) => decoding.guess_note(what, format),
            Self::Binary(bytes) => {
                let name = detect::guess(bytes, Decoding::default())
                    .and(detect::guess(bytes, decoding))?
                    .encoding
                    .name();
                Some(format!(
                    "{what} does not read as {name}, and is stored as a blob, which find does not search; --encoding names another encoding"
                ))
            }
            Self::Stored(_) => None,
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

    /// Whether `revision` stands for the same bytes. If the user has named an encoding, it must
    /// have been read in that too.
    pub fn is_in(
        &self,
        snapshot: &Snapshot,
        revision: &Revision,
        decoding: Decoding,
    ) -> Result<bool> {
        let blob = blob_in(&snapshot.edition(revision)?)?;
        let stored_format = Format::of(revision);
        Ok(match self {
            Self::Text(text, format) if blob.is_none() && stored_format == *format => {
                revision.text_bytes == text.len() as u64 && *snapshot.text(revision)? == **text
            }
            Self::Text(..) if decoding.encoding.is_some() => false,
            // Another version may have guessed otherwise, and that is no change of the file.
            Self::Text(text, format) => match (format.encode(text), blob) {
                (Some(bytes), Some(blob)) => blob == BlobHash(blake3::hash(&bytes).into()),
                (Some(bytes), None) => {
                    stored_format.encode(&snapshot.text(revision)?) == Some(bytes)
                }
                (None, _) => false,
            },
            Self::Binary(bytes) => blob == Some(BlobHash(blake3::hash(bytes).into())),
            Self::Stored(stored) => blob == Some(stored.hash),
        })
    }
}

#[cfg(test)]
mod tests {
    use encoding_rs::{BIG5, EUC_JP, EUC_KR, SHIFT_JIS, UTF_8, WINDOWS_1251, WINDOWS_1252};

    use super::*;

    #[test]
    fn whatever_reads_in_an_encoding_is_text_that_gives_its_bytes_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        for encoding in [UTF_8, BIG5, EUC_JP, EUC_KR, GBK, SHIFT_JIS] {
            let decoding = Decoding { encoding: Some(encoding) };
            for _ in 0..200 {
                let mut bytes = b"text ".to_vec();
                for _ in 0..200 {
                    let code = Vec::from_iter((0..rng.usize(1..4)).map(|_| rng.u8(0x30..)));
                    if decode(&code, decoding).is_some_and(|(_, format)| !format.bom) {
                        bytes.extend(code);
                    }
                }
                let Content::Text(text, format) = Content::of(bytes.clone(), decoding) else {
                    panic!("{bytes:x?} in {encoding:?} is a blob");
                };
                assert_eq!(format.encode(&text).unwrap(), bytes);
            }
        }
    }

    /// Parts of these are valid UTF-8 by chance.
    #[test]
    fn a_code_page_is_not_taken_for_utf8_with_stray_bytes() {
        for (encoding, text) in [
            (WINDOWS_1252, "Il a dit “CAFÉ” et “ÉTÉ”, déjà."),
            (WINDOWS_1251, "Він сказав: «Ні», і пішов. Ці слова всі чули."),
            (GBK, "这是一段中文，用来检查编码 1 茅 2 是否正确。我们一起学习。"),
            (SHIFT_JIS, "これは日本語の文章です。ﾃｽﾄ データを確認します。"),
            (BIG5, "這是一段中文 1 簡 2 用來檢查編碼是否正確。"),
            (EUC_KR, "이 책 은 처음 보는 파일을 찾을 수 없습니다. 치명적인 오류가 발생했습니다."),
            (EUC_KR, "이것은 한국어 문장입니다. 책 을 읽고 있습니다."),
        ] {
            for text in [text.into(), text.repeat(40)] {
                let bytes = encoding.encode(&text).0;
                assert_eq!(decode(&bytes, Decoding::default()).unwrap().0, text);
            }
        }
    }
}
