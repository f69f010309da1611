//! Walking through XML, element by element, in bounded memory.
//!
//! A document type is passed over. So no entity is ever defined, expanded or fetched.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};
use quick_xml::{
    Reader,
    escape::resolve_xml_entity,
    events::{BytesRef, BytesStart, Event},
};

/// The most bytes in one text or tag. MediaWiki itself allows a page 2 MiB by default.
const PIECE_BYTES: usize = 64 << 20;
const DEPTH: usize = 32;
const BUFFER: usize = 64 << 10;

/// An element that has been entered.
pub struct Tag(BytesStart<'static>);

impl Tag {
    pub fn name(&self) -> &[u8] {
        self.0.local_name().into_inner()
    }

    /// The attribute's value, as it is written.
    pub fn attribute(&self, name: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.0.try_get_attribute(name)?.map(|attribute| attribute.value.into_owned()))
    }
}

pub struct Xml<R> {
    reader: Reader<Meter<R>>,
    buffer: Vec<u8>,
    depth: usize,
    /// Whether this element is like `<minor/>`. The parser has then read past its end already.
    is_empty: bool,
}

/// What [`Xml::advance`] stops at.
enum Stop {
    Start(Tag),
    /// Of an element, or outside all elements, of the input.
    End,
}

impl<R: Read> Xml<R> {
    pub fn new(from: R) -> Self {
        let from = BufReader::with_capacity(BUFFER, from);
        let reader = Reader::from_reader(Meter { from, line: 1, held: 0, has_ended: false });
        Self { reader, buffer: Vec::new(), depth: 0, is_empty: false }
    }

    pub fn line(&self) -> u64 {
        self.reader.get_ref().line
    }

    /// Whether the input has run out. Whatever error that causes, it is the cause.
    pub fn has_ended(&self) -> bool {
        self.reader.get_ref().has_ended
    }

    /// Enters the next element within this one. None leaves this one.
    pub fn child(&mut self) -> Result<Option<Tag>> {
        if !self.is_empty {
            self.reader.get_mut().pass_over_text()?;
        }
        Ok(match self.advance(&mut String::new())? {
            Stop::Start(tag) => Some(tag),
            Stop::End => None,
        })
    }

    /// The text of this element, which it leaves.
    pub fn text(&mut self) -> Result<String> {
        let mut text = String::new();
        match self.advance(&mut text)? {
            Stop::End => Ok(text),
            Stop::Start(tag) => bail!(
                "a text holds the tag <{}>, which XML must write with &lt;",
                tag.name().escape_ascii()
            ),
        }
    }

    /// Leaves this element, whatever it holds.
    pub fn skip(&mut self) -> Result<()> {
        while self.child()?.is_some() {
            self.skip()?;
        }
        Ok(())
    }

    /// Goes to the next tag, and adds the text on the way to `text`.
    fn advance(&mut self, text: &mut String) -> Result<Stop> {
        let not_text = "it is not valid UTF-8; --encoding names another encoding";
        if std::mem::take(&mut self.is_empty) {
            return Ok(Stop::End);
        }
        loop {
            ensure!(text.len() <= PIECE_BYTES, too_large());
            self.buffer.clear();
            self.reader.get_mut().held = 0;
            let event =
                self.reader.read_event_into(&mut self.buffer).map_err(|error| match error {
                    quick_xml::Error::Io(error) => {
                        io::Error::new(error.kind(), error.to_string()).into()
                    }
                    other => anyhow!("{other}"),
                });
            match event? {
                Event::Start(start) => {
                    self.depth += 1;
                    ensure!(self.depth <= DEPTH, "elements are nested more than {DEPTH} deep");
                    return Ok(Stop::Start(Tag(start.into_owned())));
                }
                Event::Empty(start) => {
                    self.is_empty = true;
                    return Ok(Stop::Start(Tag(start.into_owned())));
                }
                Event::End(_) => {
                    self.depth = self.depth.saturating_sub(1);
                    return Ok(Stop::End);
                }
                Event::Eof if self.depth == 0 => return Ok(Stop::End),
                Event::Eof => bail!("an element is not closed"),
                Event::Text(part) => text.push_str(&part.xml10_content().ok().context(not_text)?),
                Event::CData(part) => text.push_str(&part.xml10_content().ok().context(not_text)?),
                Event::GeneralRef(reference) => resolve(&reference, text)?,
                _ => {}
            }
        }
    }
}

fn resolve(reference: &BytesRef<'_>, text: &mut String) -> Result<()> {
    if let Some(character) = reference.resolve_char_ref().map_err(|error| anyhow!("{error}"))? {
        text.push(character);
        return Ok(());
    }
    let name = String::from_utf8_lossy(reference);
    text.push_str(resolve_xml_entity(&name).with_context(|| {
        format!("&{name:.40}; is none of XML's own five entities, and no other is ever expanded")
    })?);
    Ok(())
}

fn too_large() -> String {
    format!("a text or a tag has more than {} MiB, which is the limit", PIECE_BYTES >> 20)
}

/// Counts lines, and keeps the parser from buffering without end.
struct Meter<R> {
    from: BufReader<R>,
    line: u64,
    /// What the parser has taken for its current event.
    held: usize,
    has_ended: bool,
}

impl<R: Read> Meter<R> {
    /// Drops all up to the next `<`. That may be an uploaded file of any size.
    fn pass_over_text(&mut self) -> io::Result<()> {
        loop {
            self.held = 0;
            let buffer = self.fill_buf()?;
            let len = memchr::memchr(b'<', buffer).unwrap_or(buffer.len());
            if len == 0 {
                return Ok(());
            }
            self.consume(len);
        }
    }
}

impl<R: Read> BufRead for Meter<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.held > PIECE_BYTES {
            return Err(io::Error::new(io::ErrorKind::InvalidData, too_large()));
        }
        let buffer = self.from.fill_buf();
        self.has_ended = match &buffer {
            Ok(buffer) => buffer.is_empty(),
            Err(error) => error.kind() == io::ErrorKind::UnexpectedEof,
        };
        buffer
    }

    fn consume(&mut self, len: usize) {
        let taken = self.from.buffer().get(..len).unwrap_or_default();
        self.line += memchr::memchr_iter(b'\n', taken).count() as u64;
        self.held += len;
        self.from.consume(len);
    }
}

impl<R: Read> Read for Meter<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(into)?;
        self.consume(len);
        Ok(len)
    }
}
