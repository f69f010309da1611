//! From an export's bytes to UTF-8, through its compression and its encoding.

use std::io::{self, BufReader, Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use quick_xml::{Reader, events::Event};

use crate::input::{Decoding, utf8_reader};

/// How much of a file's start tells what it is.
pub const START_BYTES: u64 = 4 << 10;
const BUFFER: usize = 256 << 10;
/// The memory that an xz file may ask for. `xz -9` takes 65 MiB.
const XZ_KIB: u32 = 256 << 10;

enum Packing {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    /// An archive keeps its directory at its end, so it cannot be streamed. This command unpacks it.
    Archive(&'static str),
}

fn packing(start: &[u8]) -> Option<Packing> {
    Some(match start {
        [0x1f, 0x8b, ..] => Packing::Gzip,
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Packing::Bzip2,
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Packing::Xz,
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Packing::Zstd,
        [b'7', b'z', 0xbc, 0xaf, 0x27, 0x1c, ..] => Packing::Archive("7z x -so"),
        [b'P', b'K', 3, 4, ..] => Packing::Archive("unzip -p"),
        _ => return None,
    })
}

/// Whether the first visible character is `<`, in UTF-8, UTF-16 or a code page.
fn is_markup(start: &[u8]) -> bool {
    let mark = Encoding::for_bom(start).map_or(0, |(_, len)| len);
    let mut visible = start.iter().skip(mark).filter(|&&it| it != 0 && !it.is_ascii_whitespace());
    visible.next() == Some(&b'<')
}

/// Whether a file that starts so is for this importer. No other takes XML, or compressed files.
pub fn is_export(start: &[u8]) -> bool {
    packing(start).is_some() || is_markup(start)
}

/// The start of `from`, and a reader of all of it.
fn peek<'a>(mut from: impl Read + 'a) -> io::Result<(Vec<u8>, impl Read + 'a)> {
    let mut start = Vec::new();
    let failure = match from.by_ref().take(START_BYTES).read_to_end(&mut start) {
        Err(error) if start.is_empty() => return Err(error),
        read => read.err(),
    };
    Ok((start.clone(), Cursor::new(start).chain(Postponed(failure)).chain(from)))
}

/// Gives an error in its place in the stream, so that the pages before it are not lost.
struct Postponed(Option<io::Error>);

impl Read for Postponed {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

pub fn open<'a>(from: impl Read + 'a, decoding: Decoding) -> Result<impl Read + 'a> {
    let (start, from) = peek(from)?;
    let from = BufReader::with_capacity(BUFFER, from);
    // Each of these goes on after the first stream: Wikimedia's dumps have one for every 100 pages.
    let unpacked: Box<dyn Read + 'a> = match packing(&start) {
        None => Box::new(from),
        Some(Packing::Gzip) => Box::new(flate2::bufread::MultiGzDecoder::new(from)),
        Some(Packing::Bzip2) => Box::new(bzip2::bufread::MultiBzDecoder::new(from)),
        Some(Packing::Xz) => Box::new(lzma_rust2::XzReader::new_mem_limit(from, true, XZ_KIB)),
        Some(Packing::Zstd) => Box::new(zstd::Decoder::with_buffer(from)?),
        Some(Packing::Archive(command)) => bail!(
            "it is an archive; unpack it first, or for a MediaWiki export pipe it in: \
             `{command} FILE | xudanu import STORE -`"
        ),
    };
    let (start, unpacked) = peek(unpacked).context("it is cut off or damaged at its start")?;
    ensure!(
        is_markup(&start),
        "it is compressed, and holds no MediaWiki export; any other source must be unpacked first"
    );
    let encoding =
        decoding.encoding.map_or_else(|| encoding_of(&start), |named| Ok(Some(named)))?;
    Ok(utf8_reader(unpacked, Decoding { encoding })?)
}

/// The encoding of XML that has no byte-order mark; none for UTF-8.
fn encoding_of(start: &[u8]) -> Result<Option<&'static Encoding>> {
    match start {
        [_, 0, ..] => return Ok(Some(UTF_16LE)),
        [0, ..] => return Ok(Some(UTF_16BE)),
        _ => {}
    }
    let Ok(Event::Decl(declaration)) = Reader::from_reader(start.trim_ascii_start()).read_event()
    else {
        return Ok(None);
    };
    let Some(Ok(label)) = declaration.encoding() else { return Ok(None) };
    let label = String::from_utf8_lossy(&label);
    let declared = Decoding::named(&label).with_context(|| format!("the encoding {label:?}"))?;
    // The declaration could be read as ASCII, so one that says UTF-16 is left from before a conversion.
    Ok(declared.encoding.filter(|encoding| encoding.is_ascii_compatible()))
}
