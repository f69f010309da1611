//! Events as JSON Lines, between a first and a last line that show an export to be whole.

use std::io::{BufRead, BufWriter, Read, Write};

use serde::{Deserialize, Serialize};
use xudanu_format::StoreId;

use super::{
    event::Event,
    export::Exporter,
    import::{Imported, Importer},
};
use crate::{
    Error, Result,
    catalog::{attachment::Attachment, lens::Lens, scope::ScopedView},
    runtime::open_store::OpenStore,
    search::attachments,
    settings::limits,
};

const VERSION: u32 = 1;
/// An import commits whenever it has this much.
const BATCH_BYTES: u64 = 2 << 20;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Frame {
    XudanuExport { version: u32, store: StoreId, lsn: u64 },
    End { events: u64 },
}

fn write_line(to: &mut impl Write, value: &impl Serialize) -> Result<()> {
    serde_json::to_writer(&mut *to, value).map_err(Error::stream)?;
    to.write_all(b"\n").map_err(Error::stream)
}

/// See [`crate::Snapshot::export`].
pub(crate) fn export(scope: &ScopedView, to: impl Write) -> Result<()> {
    if scope.clubs.is_some() {
        return Err(Error::invalid("the snapshot to export", "it is limited to some clubs"));
    }
    if scope.lens != Lens::Present {
        return Err(Error::invalid(
            "the snapshot to export",
            "it is of the past, or of a workspace",
        ));
    }
    let view = &scope.view;
    let mut to = BufWriter::new(to);
    let mut events = 0;
    write_line(
        &mut to,
        &Frame::XudanuExport { version: VERSION, store: view.shared().id, lsn: scope.lsn() },
    )?;
    let mut exporter = Exporter::new(view);
    for lsn in 1..=scope.lsn() {
        view.shared().report("exporting", lsn, scope.lsn());
        exporter.commit(lsn, &mut |event| {
            events += 1;
            write_line(&mut to, &event)
        })?;
    }
    write_line(&mut to, &Frame::End { events })?;
    to.flush().map_err(Error::stream)
}

/// See [`crate::Store::import`].
pub(crate) fn import(store: &OpenStore, mut from: impl BufRead) -> Result<Imported> {
    let invalid = |problem: &dyn ToString| Error::invalid("the export", problem.to_string());
    let mut importer = Importer::new(store)?;
    let mut line = Vec::new();
    let mut events = None;
    let mut ended = false;
    for number in 1.. {
        let mut step = || {
            line.clear();
            from.by_ref()
                .take(limits::LINE_BYTES + 1)
                .read_until(b'\n', &mut line)
                .map_err(Error::stream)?;
            limits::check("the length of a line in bytes", line.len(), limits::LINE_BYTES)?;
            let text = line.trim_ascii();
            match (serde_json::from_slice(text), events) {
                _ if line.is_empty() && !ended => return Err(invalid(&"it is cut short")),
                _ if text.is_empty() => {}
                _ if ended => return Err(invalid(&"something follows its last line")),
                (Ok(Frame::XudanuExport { version: VERSION, .. }), None) => events = Some(0),
                (Ok(Frame::XudanuExport { version, .. }), None) => {
                    return Err(Error::Unsupported {
                        file: "the export".into(),
                        feature: format!("version {version}"),
                    });
                }
                (_, None) => {
                    return Err(invalid(&"it does not start with a xudanu_export line"));
                }
                (Ok(Frame::End { events: written }), Some(read)) if written == read => ended = true,
                (Ok(_), Some(_)) => return Err(invalid(&"lines are missing or added")),
                (Err(_), Some(read)) => {
                    importer.apply(
                        serde_json::from_slice::<Event>(text).map_err(|error| invalid(&error))?,
                    )?;
                    events = Some(read + 1);
                }
            }
            importer.commit_from(BATCH_BYTES)
        };
        step().map_err(|cause| Error::AtLine { line: number, cause: cause.into() })?;
        if line.is_empty() {
            break;
        }
    }
    let too_large = std::mem::take(&mut importer.set_aside.too_large);
    let imported = importer.finish()?;
    for attachment in too_large {
        if let Attachment::Blob(hash) = attachment
            && attachments::is_missing(attachment, &store.core.view())?
        {
            return Err(Error::NoSuchBlob { hash });
        }
    }
    Ok(imported)
}
