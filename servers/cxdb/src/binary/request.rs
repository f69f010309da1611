//! Frames and the requests in them. Numbers are little-endian.

use bytes::Buf;

use crate::{
    Error, Result,
    db::{changes::Append, records::Declared},
    limits,
    memory::FREE_BYTES,
    payload::{Hash, Payload, check_hash, hash_of, unpack},
};

pub const HEADER_BYTES: usize = 16;
pub const ERROR: u16 = 255;
/// The flag of an append that ends with the hash of a tree.
const WITH_TREE: u16 = 1;

#[derive(Clone, Copy)]
pub struct Header {
    pub len: u32,
    pub kind: u16,
    pub flags: u16,
    pub request_id: u64,
}

impl Header {
    pub fn parse(bytes: &[u8; HEADER_BYTES]) -> Self {
        let from = &mut &bytes[..];
        Self {
            len: from.get_u32_le(),
            kind: from.get_u16_le(),
            flags: from.get_u16_le(),
            request_id: from.get_u64_le(),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let Self { len, kind, flags, request_id } = self;
        [
            &len.to_le_bytes()[..],
            &kind.to_le_bytes(),
            &flags.to_le_bytes(),
            &request_id.to_le_bytes(),
        ]
        .concat()
    }
}

pub enum Request<'f> {
    Hello {
        tag: &'f str,
    },
    /// Also a fork.
    Create {
        base: u64,
    },
    GetHead {
        context: u64,
    },
    Append(SentTurn<'f>),
    GetLast {
        context: u64,
        limit: u32,
        with_payloads: bool,
    },
    GetBlob {
        hash: Hash,
    },
    AttachTree {
        turn: u64,
        tree: Hash,
    },
    PutBlob {
        hash: Hash,
        bytes: &'f [u8],
    },
}

/// An append as it was sent, before its payload is checked.
pub struct SentTurn<'f> {
    context: u64,
    parent: u64,
    declared: Declared,
    compression: u32,
    len: u32,
    hash: Hash,
    bytes: &'f [u8],
    key: &'f [u8],
    tree: Option<Hash>,
}

/// The rest of a frame's body.
struct Fields<'f>(&'f [u8]);

impl<'f> Fields<'f> {
    fn take(&mut self, len: usize) -> Result<&'f [u8]> {
        self.0
            .split_off(..len)
            .ok_or_else(|| Error::Malformed("the frame ends amid a field".into()))
    }

    fn u32(&mut self) -> Result<u32> {
        Ok(self.take(4)?.get_u32_le())
    }

    fn u64(&mut self) -> Result<u64> {
        Ok(self.take(8)?.get_u64_le())
    }

    fn hash(&mut self) -> Result<Hash> {
        Ok(self.take(32)?.first_chunk().copied().unwrap_or_default())
    }

    fn counted(&mut self) -> Result<&'f [u8]> {
        let len = self.u32()?;
        self.take(len as usize)
    }
}

fn name<'f>(what: &'static str, bytes: &'f [u8]) -> Result<&'f str> {
    limits::check(what, bytes.len(), limits::NAME_BYTES)?;
    str::from_utf8(bytes).map_err(|_| Error::Invalid(format!("{what} is not UTF-8")))
}

impl<'f> Request<'f> {
    /// Bytes after the last field are ignored, as CXDB does.
    pub fn parse(header: &Header, body: &'f [u8]) -> Result<Self> {
        let from = &mut Fields(body);
        Ok(match header.kind {
            1 if body.is_empty() => Self::Hello { tag: "" },
            1 => {
                let _version = from.take(2)?;
                let len = from.take(2)?.get_u16_le();
                let tag = name("a client's tag", from.take(len.into())?)?;
                let _about_the_client = from.counted()?;
                Self::Hello { tag }
            }
            2 | 3 => Self::Create { base: from.u64()? },
            4 => Self::GetHead { context: from.u64()? },
            5 => Self::Append(SentTurn {
                context: from.u64()?,
                parent: from.u64()?,
                declared: Declared {
                    type_id: name("a type id", from.counted()?)?.into(),
                    version: from.u32()?,
                    encoding: from.u32()?,
                },
                compression: from.u32()?,
                len: from.u32()?,
                hash: from.hash()?,
                bytes: from.counted()?,
                key: from.counted()?,
                tree: (header.flags & WITH_TREE != 0).then(|| from.hash()).transpose()?,
            }),
            6 => Self::GetLast {
                context: from.u64()?,
                limit: from.u32()?,
                with_payloads: from.u32()? != 0,
            },
            9 => Self::GetBlob { hash: from.hash()? },
            10 => Self::AttachTree { turn: from.u64()?, tree: from.hash()? },
            11 => Self::PutBlob { hash: from.hash()?, bytes: from.counted()? },
            kind => return Err(Error::Invalid(format!("unknown msg_type {kind}"))),
        })
    }
}

impl SentTurn<'_> {
    /// Whether checking it takes little time and memory.
    pub fn is_small(&self) -> bool {
        self.compression == 0 && self.bytes.len() <= FREE_BYTES
    }

    /// Unpacks the payload, and checks its length and its hash. `admit` learns the payload's size as
    /// that grows, and can refuse it.
    pub fn verify(&self, mut admit: impl FnMut(usize) -> Result<()>) -> Result<Append> {
        admit(self.bytes.len())?;
        let payload = match self.compression {
            0 => self.check(self.bytes).and_then(|()| Payload::split(self.bytes, self.hash))?,
            1 => {
                let unpacked = unpack(self.bytes, admit)?;
                // CXDB's documents describe the unpacked bytes, and its clients those that they send.
                if self.check(self.bytes).is_err() {
                    self.check(&unpacked)?;
                }
                Payload::split(&unpacked, hash_of(&unpacked))?
            }
            other => return Err(Error::Invalid(format!("unsupported compression {other}"))),
        };
        let &Self { context, parent, key, tree, .. } = self;
        let key = (!key.is_empty()).then(|| hash_of(key));
        Ok(Append { context, parent, declared: self.declared.clone(), payload, key, tree })
    }

    fn check(&self, bytes: &[u8]) -> Result<()> {
        if bytes.len() != self.len as usize {
            let problem = format!("uncompressed length mismatch: {} for {}", self.len, bytes.len());
            return Err(Error::Invalid(problem));
        }
        check_hash(bytes, self.hash)
    }
}
