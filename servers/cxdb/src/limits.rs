//! What the server accepts. `docs/cxdb.md` lists these for its users.

use std::time::Duration;

use crate::{Error, Result};

/// Bytes in the body of a frame, and in a payload once it is unpacked. CXDB has the same.
pub const FRAME_BYTES: usize = 64 << 20;
/// Bytes in a binary reply: the largest payload, with what describes it.
pub const BINARY_REPLY_BYTES: usize = FRAME_BYTES + (64 << 10);
/// Bytes in the body of an HTTP request.
pub const HTTP_BODY_BYTES: usize = 8 << 20;
/// Bytes in a type id, a bundle id or a client's tag.
pub const NAME_BYTES: usize = 1 << 10;
/// Bytes of a root turn that are read as its context's metadata.
pub const METADATA_BYTES: usize = 64 << 10;
/// Bytes in all bundles together, since the registry is kept in memory.
pub const REGISTRY_BYTES: usize = 32 << 20;
/// Bytes in a query for contexts.
pub const QUERY_BYTES: usize = 16 << 10;
/// Maps and arrays within one another in a typed view, and brackets in a query.
pub const NESTING: usize = 100;
/// The strings of one payload that a search can find.
pub const STRINGS: usize = 1 << 20;

/// The memory for requests that are being read or carried out.
pub const REQUEST_MEMORY: usize = 128 << 20;
/// The memory for replies that are being built or sent. It also bounds an HTTP reply.
pub const REPLY_MEMORY: usize = 256 << 20;
/// The longest that a request or a reply may stand still, once it has begun.
pub const STALL: Duration = Duration::from_secs(15);
/// How long an idempotency key gives the same turn.
pub const IDEMPOTENCY_MS: u64 = 24 * 60 * 60 * 1000;

pub fn check(what: &'static str, found: usize, limit: usize) -> Result<()> {
    if found > limit { Err(Error::TooLarge { what, limit }) } else { Ok(()) }
}
