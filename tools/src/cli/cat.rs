use std::io::{self, Read, Seek, SeekFrom, Write};

use anyhow::{Result, ensure};
use xudanu_engine::Snapshot;

use super::{
    args::{Query, Span, revision},
    put::CACHE_BYTES,
};
use crate::{
    console::{Out, note},
    input::{Format, blob_in},
    stores,
};

#[derive(clap::Args)]
pub struct Cat {
    #[command(flatten)]
    query: Query,
    /// NAME, NAME@7 or NAME@branch
    rev: String,
    /// Only these bytes of the file
    #[arg(long, value_name = "START..END")]
    bytes: Option<Span>,
    /// Only these code points of the text, as UTF-8; `..` is all
    #[arg(long, value_name = "START..END", conflicts_with = "bytes")]
    chars: Option<Span>,
}

impl Cat {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let reading = &self.query.reading;
        stores::with(reading.options().cache_bytes(CACHE_BYTES), &reading.store, |store| {
            self.print(&self.query.snapshot(store)?, out)
        })
    }

    fn print(&self, snapshot: &Snapshot, out: &mut Out) -> Result<()> {
        let revision = revision(snapshot, &self.rev)?;
        let edition = snapshot.edition(&revision)?;
        let range = |len: u64| self.bytes.map_or(Ok(0..len), |span| span.within(len, "bytes"));
        if let Some(hash) = blob_in(&edition)? {
            ensure!(self.chars.is_none(), "{} is a blob, which has only --bytes", self.rev);
            let mut blob = snapshot.blob(hash)?;
            let range = range(blob.size())?;
            blob.seek(SeekFrom::Start(range.start))?;
            io::copy(&mut blob.take(range.end - range.start), out)?;
            return Ok(());
        }
        if let Some(span) = self.chars {
            let text = edition.text_range(span.within(revision.text_chars, "code points")?)?;
            return Ok(out.write_all(text.as_bytes())?);
        }
        if edition.len() > revision.text_chars {
            note("note: elements that are not text are left out; `xudanu export` has them");
        }
        let text = edition.text()?;
        let format = Format::of(&revision);
        let bytes = format.encode(&text).unwrap_or_else(|| {
            note(format_args!(
                "note: {} cannot express this text; here it is as UTF-8",
                format.encoding.name()
            ));
            text.as_bytes().into()
        });
        let range = range(bytes.len() as u64)?;
        Ok(out.write_all(&bytes[range.start as usize..range.end as usize])?)
    }
}
