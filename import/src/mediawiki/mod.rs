//! A MediaWiki XML export: what Special:Export, `dumpBackup.php` and Wikimedia's dumps give.
//!
//! It is read once, as a stream. A page is saved only when all of it has been read.

mod export;
mod ledger;
mod naming;
mod saving;
mod unpack;
mod xml;

use std::{
    cell::Cell,
    io::{self, Read},
};

use anyhow::Result;

pub use self::unpack::{START_BYTES, is_export};
use self::{export::Export, saving::Gaps, xml::Xml};
use crate::job::Job;

/// `len` is the number of bytes that `from` gives, if that is known.
pub fn import(job: &Job<'_>, from: impl Read, len: Option<u64>) -> Result<()> {
    let done = Cell::new(0);
    let from = Counting { from, done: &done };
    let text = job.cancellable(unpack::open(from, job.decoding)?);
    let mut export = Export::new(Xml::new(text));
    // Before the store is opened, so that a file that is no export creates none.
    let mut next = export.next_page()?;
    let mut gaps = Gaps::default();
    let filled = job.fill(|store| {
        while let Some(page) = next {
            saving::save(job, store, page, &mut gaps)?;
            match len {
                Some(len) => job.progress("importing", done.get().min(len), len)?,
                None => job.check_cancelled()?,
            }
            next = export.next_page()?;
        }
        Ok(())
    });
    gaps.tell(job);
    export.tell_what_was_left_out(job);
    filled
}

struct Counting<'c, R> {
    from: R,
    done: &'c Cell<u64>,
}

impl<R: Read> Read for Counting<'_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.from.read(into)?;
        self.done.update(|done| done + len as u64);
        Ok(len)
    }
}
