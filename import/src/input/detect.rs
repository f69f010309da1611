//! Telling text from binary data, and one encoding from another.

use std::borrow::Cow;

use anyhow::{Result, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{Format, irregular, labels};

/// How much of a file's start the guesses look at.
pub(super) const SAMPLE: usize = 1 << 20;

/// What the user says of an input.
#[derive(Clone, Copy, Debug, Default)]
pub struct Decoding {
    /// The encoding of text that has no byte-order mark; none has it detected.
    pub encoding: Option<&'static Encoding>,
}

impl Decoding {
    pub fn named(label: &str) -> Result<Self> {
        let known = labels::encoding(label);
        ensure!(
            known.is_some(),
            "no such encoding; try one like utf-8, utf-16le, windows-1252, koi8-r, shift_jis or gbk"
        );
        Ok(Self { encoding: known })
    }

    /// What to tell the user, if the encoding of `what` was a guess.
    pub fn guess_note(self, what: &str, format: &Format) -> Option<String> {
        let name = format.encoding.name();
        if format.encoding == UTF_8 && !format.spellings.is_empty() {
            return Some(format!(
                "{what} is UTF-8 with stray bytes, which were read in a code page; --encoding names one for all of it"
            ));
        }
        (self.encoding.is_none() && format.is_legacy()).then(|| {
            format!("{what} is not UTF-8, and was read as {name}; --encoding names another")
        })
    }
}

/// A control code that text files do not hold.
fn is_binary(unit: u16) -> bool {
    matches!(unit, 0..=0x06 | 0x0e..=0x19 | 0x1c..=0x1f)
}

fn has_control_codes(bytes: &[u8]) -> bool {
    bytes.iter().take(SAMPLE).any(|&byte| is_binary(byte.into()))
}

/// ASCII says nothing of an encoding, so this sample starts just before the first byte that is not.
fn telling_sample(bytes: &[u8]) -> &[u8] {
    let telling = &bytes[Encoding::ascii_valid_up_to(bytes).saturating_sub(64)..];
    &telling[..telling.len().min(SAMPLE)]
}

/// UTF-16 without a mark shows by its ASCII, if only spaces and line ends: a zero in every pair.
fn unmarked_utf16(sample: &[u8]) -> Option<&'static Encoding> {
    let pairs = sample.as_chunks().0;
    let score = |read: fn([u8; 2]) -> u16| {
        let mut units = pairs.iter().copied().map(read);
        let ascii = units.try_fold(0, |ascii, unit| {
            (!is_binary(unit) && unit < 0xfffe).then_some(ascii + usize::from(unit < 0x80))
        });
        ascii.filter(|&ascii| ascii > pairs.len() / 200)
    };
    match (score(u16::from_le_bytes), score(u16::from_be_bytes)) {
        (None, None) => None,
        (little, big) => Some(if little >= big { UTF_16LE } else { UTF_16BE }),
    }
}

/// The likely format of a file that starts with `bytes`; none if it is binary.
pub(super) fn guess(bytes: &[u8], decoding: Decoding) -> Option<Format> {
    if let Some((encoding, _)) = Encoding::for_bom(bytes) {
        return Some(Format::new(encoding, true));
    }
    let sample = &bytes[..bytes.len().min(SAMPLE)];
    let encoding = match decoding.encoding {
        Some(named) => named,
        None if memchr::memchr(0, bytes).is_some() => unmarked_utf16(sample)?,
        None if Encoding::utf8_valid_up_to(bytes) == bytes.len() => UTF_8,
        None if has_control_codes(sample) => return None,
        None if irregular::is_partly_utf8(telling_sample(bytes)) => UTF_8,
        None => irregular::code_page(telling_sample(bytes)),
    };
    Some(Format::new(encoding, false))
}

/// A file's text, without its byte-order mark; none if it is binary or wrongly encoded.
pub fn decode(bytes: &[u8], decoding: Decoding) -> Option<(Cow<'_, str>, Format)> {
    let mut format = guess(bytes, decoding)?;
    let body = &bytes[Encoding::for_bom(bytes).map_or(0, |(_, len)| len)..];
    let text = match format.encoding.decode_without_bom_handling_and_without_replacement(body) {
        Some(text) => text,
        None if format.encoding == UTF_8 && !has_control_codes(body) => {
            let (text, spellings) = irregular::decode_with_strays(body, telling_sample(body));
            format.spellings = spellings;
            text.into()
        }
        None => return None,
    };
    (!text.contains('\0')).then_some((text, format))
}
