//! A peer's values: the text itself, or one zstd-3 frame of it.

use std::{borrow::Cow, cell::RefCell};

use anyhow::{Context, Result};
use zstd::{
    bulk::{Compressor, Decompressor},
    zstd_safe,
};

use crate::contenders::{Codec, deliver};

thread_local! {
    // Making a context for each value would slow the peers down.
    static COMPRESSOR: RefCell<Compressor<'static>> =
        RefCell::new(Compressor::new(3).expect("3 is a level of zstd"));
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

impl Codec {
    pub(super) fn encode(self, text: &str) -> Result<Cow<'_, [u8]>> {
        Ok(match self {
            Self::Raw => text.as_bytes().into(),
            Self::Zstd => COMPRESSOR.with_borrow_mut(|zstd| zstd.compress(text.as_bytes()))?.into(),
        })
    }

    pub(super) fn decode(self, value: &[u8], into: &mut Vec<u8>) -> Result<()> {
        if self == Self::Raw {
            deliver(value, into);
            return Ok(());
        }
        let size = zstd_safe::get_frame_content_size(value).ok().flatten();
        into.clear();
        into.reserve(size.context("a value is not a zstd frame")? as usize);
        DECOMPRESSOR.with_borrow_mut(|zstd| zstd.decompress_to_buffer(value, into))?;
        Ok(())
    }
}
