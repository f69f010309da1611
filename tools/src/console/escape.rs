//! Keeping stored text from acting on a terminal.

use std::{
    borrow::Cow,
    io::{self, Write},
};

/// Control codes, and the marks that reorder the rest of a line.
fn acts_on_terminal(c: char) -> bool {
    (c.is_control() && c != '\t') || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// One line that shows each control code as an escape, such as `\n` or `\u{1b}`.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(acts_on_terminal) {
        return text.into();
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if acts_on_terminal(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown.into()
}

/// Passes JSON on, escaping the control codes that JSON allows in strings: DEL and the C1 set.
pub struct JsonEscaper<W> {
    to: W,
    /// Whether the last byte was held back, since it may start a C1 code.
    held: bool,
}

/// The first byte of U+0080 to U+00BF, whose second is the code point itself.
const LEAD: u8 = 0xc2;
const DEL: u8 = 0x7f;

impl<W> JsonEscaper<W> {
    pub fn new(to: W) -> Self {
        Self { to, held: false }
    }
}

impl<W: Write> Write for JsonEscaper<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(&first) = bytes.first() else { return Ok(0) };
        match (std::mem::take(&mut self.held), first) {
            (true, 0x80..=0x9f) | (false, DEL) => write!(self.to, "\\u{first:04x}")?,
            (true, _) => self.to.write_all(&[LEAD, first])?,
            (false, LEAD) => self.held = true,
            (false, _) => {
                let plain = memchr::memchr2(LEAD, DEL, bytes).unwrap_or(bytes.len());
                return self.to.write(&bytes[..plain]);
            }
        }
        Ok(1)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.to.flush()
    }
}
