//! The most that a store accepts. Anything beyond is refused with [`Error::TooLarge`].
//!
//! A later version may raise a limit, never lower it.

use crate::{Error, Result};

/// Bytes in the name of a work, branch, link type or link end.
pub const NAME_BYTES: u64 = 4 << 10;
/// Bytes of text in one revision.
pub const TEXT_BYTES: u64 = 1 << 30;
/// Bytes in one element. Larger data belongs in a blob, which has no limit.
pub const ELEMENT_BYTES: u64 = xudanu_format::content::MAX_ELEMENT_LEN as u64;
/// Labels around one element, and editions within editions.
pub const NESTING: u64 = xudanu_format::content::MAX_LABEL_DEPTH as u64;
/// Bytes in a revision's author, message, properties, clubs and sources together.
pub const DETAILS_BYTES: u64 = 16 << 20;
/// Parents of one revision, and ends of one link.
pub const FAN_OUT: u64 = 1024;
/// Revisions of one work, and works, blobs and standalone editions in one store.
pub const COUNT: u64 = u32::MAX as u64 - 1;
/// Bytes in the namespace of a server record.
pub const NAMESPACE_BYTES: u64 = 255;
/// Bytes in the key of a server record.
pub const KEY_BYTES: u64 = 4 << 10;
/// Bytes in the value of a server record.
pub const VALUE_BYTES: u64 = 64 << 20;
/// Lists, maps, structs and enums within one another in the value of a server record.
pub const VALUE_NESTING: u64 = 255;
/// New bytes in one transaction.
pub const TRANSACTION_BYTES: u64 = 3 << 29;
/// Bytes in a passage to find.
pub const PASSAGE_BYTES: u64 = 64 << 20;
/// Bytes in a regular expression.
pub const PATTERN_BYTES: u64 = 4 << 10;
/// Bytes in one line of an export: the largest text, with every byte escaped.
pub const LINE_BYTES: u64 = 7 << 30;
/// The distance of a time from 1970, in milliseconds.
pub const TIME_MS: u64 = 1 << 60;

pub(crate) fn check(what: &'static str, found: impl TryInto<u64>, limit: u64) -> Result<()> {
    match found.try_into().unwrap_or(u64::MAX) {
        found if found > limit => Err(Error::TooLarge { what, found, limit }),
        _ => Ok(()),
    }
}

pub(crate) fn check_name(what: &'static str, name: &str) -> Result<()> {
    check("the length of a name in bytes", name.len(), NAME_BYTES)?;
    match name {
        "" => Err(Error::invalid(what, "it is empty")),
        _ if name.contains('\0') => Err(Error::invalid(what, "it holds a NUL character")),
        _ => Ok(()),
    }
}

/// Checks that `start..end` lies within `len` of some unit.
pub(crate) fn check_range(start: u64, end: u64, len: u64, unit: &'static str) -> Result<()> {
    if start <= end && end <= len {
        Ok(())
    } else {
        Err(Error::OutOfRange { start, end, len, unit })
    }
}
