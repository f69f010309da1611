//! Text encodings, as a revision's properties name them.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use xudanu_engine::{Revise, Revision};

const ENCODING: &str = "encoding";
const BOM: &str = "bom";

/// How a text was saved. It lies in a revision's properties, unless it is plain UTF-8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    /// Its encoding.
    pub encoding: &'static Encoding,
    /// Whether it starts with a byte-order mark.
    pub bom: bool,
}

impl Format {
    /// UTF-8 without a mark.
    pub fn plain() -> Self {
        Self { encoding: UTF_8, bom: false }
    }

    /// The format that a revision notes.
    pub fn of(revision: &Revision) -> Self {
        let label = revision.properties.get(ENCODING);
        Self {
            encoding: label.and_then(|name| Encoding::for_label(name.as_bytes())).unwrap_or(UTF_8),
            bom: revision.properties.get(BOM).is_some_and(|bom| bom == "true"),
        }
    }

    /// Notes this format in a new revision.
    pub fn mark(self, mut revise: Revise<'_>) -> Revise<'_> {
        if self.encoding != UTF_8 {
            revise = revise.property(ENCODING, self.encoding.name());
        }
        if self.bom { revise.property(BOM, "true") } else { revise }
    }

    /// Whether it is a code page, which nothing in a file can prove.
    pub fn is_legacy(self) -> bool {
        ![UTF_8, UTF_16LE, UTF_16BE].contains(&self.encoding)
    }

    /// The bytes of a file that holds `text`; none if the encoding cannot express it.
    pub fn encode(self, text: &str) -> Option<Cow<'_, [u8]>> {
        let mark = if self.bom { "\u{feff}" } else { "" };
        let utf16 = |bytes: fn(u16) -> [u8; 2]| {
            Some(mark.encode_utf16().chain(text.encode_utf16()).flat_map(bytes).collect())
        };
        // encoding_rs follows the web, which reads UTF-16 but never writes it.
        if self.encoding == UTF_16LE {
            utf16(u16::to_le_bytes)
        } else if self.encoding == UTF_16BE {
            utf16(u16::to_be_bytes)
        } else if self.bom {
            Some([mark, text].concat().into_bytes().into())
        } else {
            let (bytes, _, replaced) = self.encoding.encode(text);
            (!replaced).then_some(bytes)
        }
    }
}
