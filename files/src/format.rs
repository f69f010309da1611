//! Text encodings, as a revision's properties name them.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use xudanu_engine::{Revise, Revision};

use crate::spellings::Spellings;

const ENCODING: &str = "encoding";
const BOM: &str = "bom";
const SPELLINGS: &str = "spellings";

/// How a text was saved. It lies in a revision's properties, unless it is plain UTF-8.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Format {
    /// Its encoding.
    pub encoding: &'static Encoding,
    /// Whether it starts with a byte-order mark.
    pub bom: bool,
    /// Where its bytes are not those that the encoding would give.
    pub spellings: Spellings,
}

impl Format {
    /// UTF-8 without a mark.
    pub fn plain() -> Self {
        Self::new(UTF_8, false)
    }

    /// An encoding, with or without a mark.
    pub fn new(encoding: &'static Encoding, bom: bool) -> Self {
        Self { encoding, bom, spellings: Spellings::default() }
    }

    /// The format that a revision notes.
    pub fn of(revision: &Revision) -> Self {
        let label = revision.properties.get(ENCODING);
        Self {
            encoding: label.and_then(|name| Encoding::for_label(name.as_bytes())).unwrap_or(UTF_8),
            bom: revision.properties.get(BOM).is_some_and(|bom| bom == "true"),
            spellings: Spellings(revision.properties.get(SPELLINGS).cloned().unwrap_or_default()),
        }
    }

    /// Notes this format in a new revision.
    pub fn mark<'t>(&self, mut revise: Revise<'t>) -> Revise<'t> {
        if self.encoding != UTF_8 {
            revise = revise.property(ENCODING, self.encoding.name());
        }
        if !self.spellings.is_empty() {
            revise = revise.property(SPELLINGS, &self.spellings.0);
        }
        if self.bom { revise.property(BOM, "true") } else { revise }
    }

    /// Whether it is a code page, which nothing in a file can prove.
    pub fn is_legacy(&self) -> bool {
        ![UTF_8, UTF_16LE, UTF_16BE].contains(&self.encoding)
    }

    /// The bytes of a file that holds `text`; none if the encoding cannot express it.
    pub fn encode<'t>(&self, text: &'t str) -> Option<Cow<'t, [u8]>> {
        let mark = if self.bom { "\u{feff}" } else { "" };
        let utf16 = |bytes: fn(u16) -> [u8; 2]| {
            Some(mark.encode_utf16().chain(text.encode_utf16()).flat_map(bytes).collect())
        };
        // encoding_rs follows the web, which reads UTF-16 but never writes it.
        if self.encoding == UTF_16LE {
            utf16(u16::to_le_bytes)
        } else if self.encoding == UTF_16BE {
            utf16(u16::to_be_bytes)
        } else if !self.spellings.is_empty() {
            let bytes = self.spellings.encode(self.encoding, text)?;
            // They may have been inherited by an edited text, and no longer fit it.
            let fits =
                !self.is_legacy() || self.encoding.decode_without_bom_handling(&bytes).0 == text;
            fits.then(|| [mark.as_bytes(), &bytes].concat().into())
        } else if self.bom {
            Some([mark, text].concat().into_bytes().into())
        } else {
            let (bytes, _, replaced) = self.encoding.encode(text);
            (!replaced).then_some(bytes)
        }
    }
}
