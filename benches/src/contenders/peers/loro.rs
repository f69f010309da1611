//! Loro, a library that merges concurrent edits, and keeps nothing on disk.

use anyhow::Result;
use loro::{ExportMode, LoroDoc};

use crate::{measure::timed, workload::Edit};

const TEXT: &str = "text";

/// Applies each edit as a commit of its own.
pub fn apply(document: &LoroDoc, edits: &[Edit]) -> Result<()> {
    let text = document.get_text(TEXT);
    for Edit(at, delete, insert) in edits {
        text.splice(*at, *delete, insert)?;
        document.commit();
    }
    Ok(())
}

/// The merge of two lines of edits to `base`, and the seconds from importing one into the other to
/// having the text.
pub fn merge(base: &str, sides: &[Vec<Edit>; 2]) -> Result<(String, f64)> {
    let ours = LoroDoc::new();
    apply(&ours, &[Edit(0, 0, base.into())])?;
    let theirs = ours.fork();
    apply(&ours, &sides[0])?;
    apply(&theirs, &sides[1])?;
    let updates = theirs.export(ExportMode::updates(&ours.oplog_vv()))?;
    timed(|| {
        ours.import(&updates)?;
        Ok(ours.get_text(TEXT).to_string())
    })
}
