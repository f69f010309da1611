//! JSON and JSON Lines, whatever program saved them.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, anyhow};
use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE};

use super::Decoding;

const BUFFER: usize = 256 << 10;
const BOM: &[u8] = "\u{feff}".as_bytes();

/// JSON input as UTF-8, without its byte-order mark. It never waits for more than it must, so it
/// serves a conversation too.
pub fn utf8_reader<'a>(
    mut from: impl Read + 'a,
    decoding: Decoding,
) -> io::Result<BufReader<Box<dyn Read + 'a>>> {
    let mut start = Vec::new();
    from.by_ref().take(2).read_to_end(&mut start)?;
    if start == BOM[..2] {
        from.by_ref().take(1).read_to_end(&mut start)?;
    }
    // JSON starts with ASCII, so a zero beside that gives UTF-16 away.
    let (encoding, mark) = match start[..] {
        [0xef, 0xbb, 0xbf] => (UTF_8, 3),
        [0xff, 0xfe] => (UTF_16LE, 2),
        [0xfe, 0xff] => (UTF_16BE, 2),
        [b'{' | b' ' | b'\t' | b'\r' | b'\n', 0] => (UTF_16LE, 0),
        [0, b'{' | b' ' | b'\t' | b'\r' | b'\n'] => (UTF_16BE, 0),
        _ => (decoding.encoding.unwrap_or(UTF_8), 0),
    };
    let from = Cursor::new(start.split_off(mark)).chain(from);
    let from: Box<dyn Read> = if encoding == UTF_8 {
        Box::new(from)
    } else {
        Box::new(Transcoder {
            from: BufReader::new(from),
            decoder: Some(encoding.new_decoder_without_bom_handling()),
            ready: Cursor::default(),
        })
    };
    Ok(BufReader::with_capacity(BUFFER, from))
}

struct Transcoder<R> {
    from: BufReader<R>,
    /// None once the input has ended.
    decoder: Option<Decoder>,
    ready: Cursor<Vec<u8>>,
}

impl<R: Read> Read for Transcoder<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty()
            && let Some(decoder) = &mut self.decoder
        {
            let input = self.from.fill_buf()?;
            let output = self.ready.get_mut();
            output.resize(input.len() * 3 + 16, 0);
            let ended = input.is_empty();
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(input, output, ended);
            output.truncate(written);
            // What cannot be decoded stays invalid, so that its line fails and no other.
            output.extend(matches!(result, DecoderResult::Malformed(..)).then_some(0xff));
            self.ready.set_position(0);
            self.from.consume(read);
            self.decoder.take_if(|_| ended);
        }
        self.ready.read(into)
    }
}

/// The lines of an input that are not blank, in one buffer that is used again and again.
pub struct Lines<'a> {
    from: BufReader<Box<dyn Read + 'a>>,
    line: Vec<u8>,
    /// The bytes read of a line that has not ended yet. They are in `line`, up to the limit.
    begun: u64,
    number: u64,
    limit: u64,
}

/// A line's number, and its text or what is wrong with it.
pub type Line<'a> = (u64, Result<&'a str>);

fn trimmed(line: &[u8]) -> &[u8] {
    // Files that were joined have their marks in the middle.
    line.strip_prefix(BOM).unwrap_or(line).trim_ascii()
}

impl<'a> Lines<'a> {
    /// Lines of more than `limit` bytes are refused, and never held.
    pub fn new(from: impl Read + 'a, decoding: Decoding, limit: u64) -> io::Result<Self> {
        Ok(Self {
            from: utf8_reader(from, decoding)?,
            line: Vec::new(),
            begun: 0,
            number: 0,
            limit,
        })
    }

    pub fn next_line(&mut self) -> Result<Option<Line<'_>>> {
        self.next_line_after(|| Ok(()))
    }

    /// The next line. `before_waiting` is called ahead of each read that could block. If it
    /// fails, the next call goes on with the same line.
    pub fn next_line_after(
        &mut self,
        mut before_waiting: impl FnMut() -> Result<()>,
    ) -> Result<Option<Line<'_>>> {
        let mut len = self.begun;
        let mut ended = false;
        if len == 0 {
            self.line.clear();
        }
        while !ended {
            if self.from.buffer().is_empty() {
                self.begun = len;
                before_waiting()?;
            }
            self.begun = 0;
            let buffer = match self.from.fill_buf() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                buffer => buffer?,
            };
            if buffer.is_empty() && len == 0 {
                return Ok(None);
            }
            let end = memchr::memchr(b'\n', buffer);
            let part = &buffer[..end.unwrap_or(buffer.len())];
            len += part.len() as u64;
            ended = end.is_some() || buffer.is_empty();
            if len <= self.limit {
                self.line.extend_from_slice(part);
            }
            let used = part.len() + usize::from(end.is_some());
            self.from.consume(used);
            self.number += u64::from(ended);
            if ended && len <= self.limit && trimmed(&self.line).is_empty() {
                self.line.clear();
                len = 0;
                ended = false;
            }
        }
        let text = if len > self.limit {
            Err(anyhow!("the line has {len} bytes, and the limit is {}", self.limit))
        } else {
            str::from_utf8(trimmed(&self.line)).map_err(|error| {
                let at = error.valid_up_to() + 1;
                anyhow!("byte {at} is not valid UTF-8; --encoding names another encoding")
            })
        };
        Ok(Some((self.number, text)))
    }
}
