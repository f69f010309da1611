//! zstd, with a context for each thread: one costs more to make than a small block does to code.

use std::cell::RefCell;

use zstd::zstd_safe::{self, CCtx, CDict, DCtx};

use crate::{FormatError, Result};

thread_local! {
    static COMPRESSOR: RefCell<CCtx<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<DCtx<'static>> = RefCell::default();
}

/// The level 0 stands for one that is quicker than 1.
pub(super) fn zstd_level(level: u8) -> i32 {
    if level == 0 { -1 } else { level.into() }
}

fn frame(
    raw: &[u8],
    write: impl FnOnce(&mut CCtx<'static>, &mut Vec<u8>) -> zstd_safe::SafeResult,
) -> Option<Vec<u8>> {
    let mut stored = Vec::with_capacity(zstd_safe::compress_bound(raw.len()));
    COMPRESSOR.with_borrow_mut(|context| write(context, &mut stored)).ok().map(|_| stored)
}

pub(super) fn compress(raw: &[u8], level: u8) -> Option<Vec<u8>> {
    frame(raw, |context, stored| context.compress(stored, raw, zstd_level(level)))
}

pub(super) fn compress_with(raw: &[u8], dictionary: &CDict<'_>) -> Option<Vec<u8>> {
    frame(raw, |context, stored| context.compress_using_cdict(stored, raw, dictionary))
}

/// A frame of at most `len` bytes, which may refer to `prefix` as if that came before it.
pub(super) fn decompress(stored: &[u8], len: usize, prefix: &[u8]) -> Result<Vec<u8>> {
    let mut raw = Vec::with_capacity(len);
    DECOMPRESSOR
        .with_borrow_mut(|context| context.decompress_using_dict(&mut raw, stored, prefix))
        .map_err(|_| FormatError::Malformed("a block does not decompress"))?;
    Ok(raw)
}
