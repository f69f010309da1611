use crate::{
    FileId, FormatError, Result, StoreId, VERSION, checksum, error::require, wire::Reader,
};

const MAGIC: [u8; 8] = *b"XUDANU\r\n";

/// Which kind of file a header starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// The list of a store's files.
    Manifest = 1,
    /// A log of commits.
    Tail = 2,
    /// A sealed file.
    Pack = 3,
}

/// The start of every file. Its layout is the same in every version, so that any reader can tell
/// a newer file from a damaged one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The kind of file.
    pub kind: FileKind,
    /// The store that it belongs to.
    pub store: StoreId,
    /// The file; zero for the manifest.
    pub file: FileId,
}

impl Header {
    /// Its size in bytes.
    pub const SIZE: usize = 48;

    /// The encoding.
    pub fn encode(&self) -> Vec<u8> {
        let version = VERSION.to_le_bytes();
        let kind = (self.kind as u32).to_le_bytes();
        let mut out = [&MAGIC[..], &version, &kind, &self.store.0, &self.file.0, &[0; 4]].concat();
        checksum::append(&mut out, 0, &[], 0);
        out
    }

    /// The format version of the file that starts with `bytes`, which are a sound header.
    pub fn version(bytes: &[u8]) -> Result<u32> {
        Reader::new(bytes.get(MAGIC.len()..).unwrap_or_default()).u32()
    }

    /// Reads the header at the start of `bytes`, which must be one of this `kind`.
    pub fn decode(bytes: &[u8], kind: FileKind) -> Result<Self> {
        let bytes = Reader::new(bytes).take(Self::SIZE as u64)?;
        require(bytes.starts_with(&MAGIC), "the magic number is missing")?;
        let from = &mut Reader::new(checksum::strip(bytes, &[], 0)?);
        // The magic number, which is checked above.
        let _ = from.u64()?;
        let version = from.u32()?;
        if !(1..=VERSION).contains(&version) {
            return Err(FormatError::Unsupported(format!("format version {version}")));
        }
        require(from.u32()? == kind as u32, "the file is of another kind")?;
        Ok(Self { kind, store: StoreId(from.array()?), file: FileId(from.array()?) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_file_is_told_from_a_damaged_one() {
        let header = Header { kind: FileKind::Tail, store: StoreId([1; 16]), file: FileId([2; 8]) };
        let mut bytes = header.encode();
        assert_eq!(Header::decode(&bytes, FileKind::Tail), Ok(header));
        assert!(Header::decode(&bytes, FileKind::Pack).is_err());
        bytes[MAGIC.len()] += 1;
        assert!(matches!(Header::decode(&bytes, FileKind::Tail), Err(FormatError::Malformed(_))));
        bytes.truncate(Header::SIZE - 4);
        checksum::append(&mut bytes, 0, &[], 0);
        assert!(matches!(Header::decode(&bytes, FileKind::Tail), Err(FormatError::Unsupported(_))));
    }
}
