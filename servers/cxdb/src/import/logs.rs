//! The files of a CXDB data folder. All are logs of little-endian records.
//!
//! CXDB never syncs, so after a crash any of them may end early, and they need not agree.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, BufRead, BufReader, Read},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use bytes::Buf;

use crate::{
    db::records::Declared,
    limits,
    payload::{Hash, check_hash, unpack},
};

pub const TURNS: &str = "turns/turns.log";
const TYPES: &str = "turns/turns.meta";
pub const HEADS: &str = "turns/heads.tbl";
const TREES: &str = "fs/roots.idx";
const BLOBS: &str = "blobs/blobs.pack";

const BLOB_MAGIC: [u8; 4] = 0x4253_4C42_u32.to_le_bytes();
const BLOB_HEADER_BYTES: usize = 48;

pub struct LoggedTurn {
    pub id: u64,
    pub parent: u64,
    pub hash: Hash,
    pub time_ms: u64,
}

/// A context was made, or its head moved.
pub struct LoggedHead {
    pub context: u64,
    pub turn: u64,
    pub time_ms: u64,
}

/// A record, or what is wrong with it. Reading goes on after that.
pub type Logged<T> = Result<T, String>;

pub struct Folder(pub PathBuf);

impl Folder {
    fn open(&self, name: &str) -> Result<File> {
        File::open(self.0.join(name)).with_context(|| format!("cannot read {name}"))
    }

    /// Tells this folder from others.
    pub fn fingerprint(&self) -> Result<String> {
        let mut hasher = blake3::Hasher::new();
        hasher.update_reader(self.open(HEADS)?).with_context(|| format!("cannot read {HEADS}"))?;
        Ok(hasher.finalize().to_string())
    }

    /// Records of `len` bytes and a CRC-32. The outer error is the disk's.
    fn fixed<T>(
        &self,
        name: &'static str,
        len: usize,
        parse: fn(&mut &[u8]) -> T,
    ) -> Result<impl Iterator<Item = Result<Logged<T>>> + use<T>> {
        let mut file = BufReader::new(self.open(name)?);
        Ok((0..).step_by(len + 4).map_while(move |offset: u64| {
            let record = match read_up_to(&mut file, len + 4) {
                Ok(record) if record.is_empty() => return None,
                Ok(record) => record,
                Err(error) => return Some(Err(error).context(format!("cannot read {name}"))),
            };
            Some(Ok(match checked(&record) {
                _ if record.len() < len + 4 => {
                    Err(format!("{name} ends amid a record, at byte {offset}"))
                }
                Some(mut fields) => Ok(parse(&mut fields)),
                None => Err(format!("{name} has a damaged record at byte {offset}")),
            }))
        }))
    }

    pub fn turns(&self) -> Result<impl Iterator<Item = Result<Logged<LoggedTurn>>> + use<>> {
        self.fixed(TURNS, 76, |from| {
            let id = from.get_u64_le();
            let parent = from.get_u64_le();
            from.advance(16); // its depth, its encoding and a tag that is never set
            let hash = take_hash(from);
            from.advance(4); // flags
            LoggedTurn { id, parent, hash, time_ms: from.get_u64_le() }
        })
    }

    pub fn heads(&self) -> Result<impl Iterator<Item = Result<Logged<LoggedHead>>> + use<>> {
        self.fixed(HEADS, 32, |from| {
            let context = from.get_u64_le();
            let turn = from.get_u64_le();
            from.advance(8); // the depth and flags
            LoggedHead { context, turn, time_ms: from.get_u64_le() }
        })
    }

    /// Turns with the trees that were attached to them. Older folders lack this file.
    pub fn trees(&self) -> Result<impl Iterator<Item = Result<Logged<(u64, Hash)>>> + use<>> {
        let read = || self.fixed(TREES, 40, |from| (from.get_u64_le(), take_hash(from)));
        Ok(self.0.join(TREES).try_exists()?.then(read).transpose()?.into_iter().flatten())
    }

    /// The type of each turn. These records have no checksum, so the first bad one is the end.
    pub fn types(
        &self,
        report: &mut impl FnMut(String) -> Result<()>,
    ) -> Result<HashMap<u64, Declared>> {
        let mut file = BufReader::new(self.open(TYPES)?);
        let mut types = HashMap::new();
        let mut offset = 0;
        while !file.fill_buf()?.is_empty() {
            let mut record = read_up_to(&mut file, 12)?;
            let len = record.get(8..).and_then(|mut len| len.try_get_u32_le().ok());
            let len = (len.unwrap_or(0) as usize).min(FIELD_BYTES);
            record.extend(read_up_to(&mut file, len + 16)?);
            let Some((turn, declared)) = parse_type(&record) else {
                report(format!("{TYPES} cannot be read from byte {offset} on"))?;
                break;
            };
            types.insert(turn, declared);
            offset += record.len();
        }
        Ok(types)
    }

    /// Finds the blobs by their own headers. CXDB's index of them could lack some.
    pub fn blobs(&self, report: &mut impl FnMut(String) -> Result<()>) -> Result<Blobs> {
        let file = self.open(BLOBS)?;
        let end = file.metadata()?.len();
        let mut places = HashMap::new();
        let mut offset = 0;
        while offset < end {
            match blob_header(&file, offset, end)? {
                Some((hash, len)) if has_true_length(&file, offset, len, end)? => {
                    places.insert(hash, (offset, len));
                    offset += len as u64;
                }
                _ => {
                    report(format!("{BLOBS} has no whole record at byte {offset}"))?;
                    offset = next_magic(&file, offset + 1, end)?;
                }
            }
        }
        Ok(Blobs { file, places })
    }

    /// The registry's bundles, oldest first.
    pub fn bundles(&self) -> Result<Vec<PathBuf>> {
        let folder = self.0.join("registry");
        let mut files = Vec::new();
        for entry in
            folder.try_exists()?.then(|| folder.read_dir()).transpose()?.into_iter().flatten()
        {
            let path = entry?.path();
            let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes()[0] == b'.');
            if path.extension().is_some_and(|extension| extension == "json") && !is_hidden {
                files.push((path.metadata()?.modified()?, path));
            }
        }
        files.sort();
        Ok(files.into_iter().map(|(_, path)| path).collect())
    }
}

/// The longest type id that is taken for one, and not for damage.
const FIELD_BYTES: usize = 64 << 10;

/// Whether CXDB keeps its data in this folder.
pub fn is_data_folder(path: &Path) -> bool {
    path.join(TURNS).is_file()
}

fn parse_type(mut record: &[u8]) -> Option<(u64, Declared)> {
    let turn = record.try_get_u64_le().ok()?;
    let len = record.try_get_u32_le().ok()?;
    let type_id = str::from_utf8(record.split_off(..len as usize)?).ok()?.into();
    let rest = &mut Some(record).filter(|rest| rest.len() == 16)?;
    Some((turn, Declared { type_id, version: rest.get_u32_le(), encoding: rest.get_u32_le() }))
}

fn read_up_to(from: &mut impl Read, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(len);
    from.take(len as u64).read_to_end(&mut bytes).map(|_| bytes)
}

/// A record without its CRC, if that is right.
fn checked(record: &[u8]) -> Option<&[u8]> {
    let (fields, crc) = record.split_last_chunk()?;
    (crc32fast::hash(fields) == u32::from_le_bytes(*crc)).then_some(fields)
}

fn take_hash(from: &mut &[u8]) -> Hash {
    let mut hash = Hash::default();
    from.copy_to_slice(&mut hash);
    hash
}

/// The hash of the blob at `offset`, and the length of its record, if there is a whole one.
fn blob_header(file: &File, offset: u64, end: u64) -> Result<Option<(Hash, usize)>> {
    let mut header = [0; BLOB_HEADER_BYTES];
    if end - offset < header.len() as u64 {
        return Ok(None);
    }
    file.read_exact_at(&mut header, offset)?;
    let from = &mut &header[12..];
    let len = BLOB_HEADER_BYTES + from.get_u32_le() as usize + 4;
    let is_whole = header.starts_with(&BLOB_MAGIC) && len as u64 <= end - offset;
    Ok(is_whole.then(|| (take_hash(from), len)))
}

/// A damaged length would have the scan pass over sound records. The CRC settles it, but is only
/// needed where no other record follows.
fn has_true_length(file: &File, offset: u64, len: usize, end: u64) -> Result<bool> {
    if blob_header(file, offset + len as u64, end)?.is_some() {
        return Ok(true);
    }
    let mut record = vec![0; len.min(2 * limits::FRAME_BYTES)];
    file.read_exact_at(&mut record, offset)?;
    Ok(checked(&record).is_some())
}

fn next_magic(file: &File, mut offset: u64, end: u64) -> Result<u64> {
    while end - offset >= BLOB_HEADER_BYTES as u64 {
        let mut part = vec![0; (end - offset).min(64 << 10) as usize];
        file.read_exact_at(&mut part, offset)?;
        match part.windows(4).position(|window| window == BLOB_MAGIC) {
            Some(at) => return Ok(offset + at as u64),
            None => offset += part.len() as u64 - 3,
        }
    }
    Ok(end)
}

/// Payloads, files and trees alike.
pub struct Blobs {
    file: File,
    /// Where each record starts, and its length.
    places: HashMap<Hash, (u64, usize)>,
}

impl Blobs {
    /// In the order of the file.
    pub fn hashes(&self) -> Vec<Hash> {
        let mut hashes = Vec::from_iter(self.places.keys().copied());
        hashes.sort_by_cached_key(|hash| self.places[hash]);
        hashes
    }

    pub fn read(&self, hash: Hash) -> Result<Logged<Vec<u8>>> {
        let Some(&(offset, len)) = self.places.get(&hash) else {
            return Ok(Err(format!("{BLOBS} lacks {}", hex::encode(hash))));
        };
        let mut record = vec![0; len.min(2 * limits::FRAME_BYTES)];
        self.file
            .read_exact_at(&mut record, offset)
            .with_context(|| format!("cannot read {BLOBS}"))?;
        Ok(unpack_blob(&record, hash).map_err(|error| format!("{BLOBS} at byte {offset}: {error}")))
    }
}

fn unpack_blob(record: &[u8], hash: Hash) -> Result<Vec<u8>> {
    let fields = checked(record).context("the record is damaged")?;
    let (header, stored) = fields.split_at(BLOB_HEADER_BYTES);
    let from = &mut &header[4..];
    let version = from.get_u16_le();
    ensure!(version == 1, "version {version} is unknown");
    let bytes = match from.get_u16_le() {
        0 => stored.to_vec(),
        1 => unpack(stored, |_| Ok(()))?,
        codec => bail!("codec {codec} is unknown"),
    };
    check_hash(&bytes, hash)?;
    Ok(bytes)
}
