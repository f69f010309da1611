//! The `summary`, `pack` and `work` views.

use std::path::Path;

use anyhow::Result;
use serde_json::{Value, json};
use xudanu_engine::{Error, Store};
use xudanu_format::{Extent, codec::Codec};

use super::{
    files::{Folder, Part, offset_of},
    missing::missing_from,
};
use crate::{
    cli::listings::{revision_row, work_row},
    console::{Row, words},
    stores,
};

pub fn summary(path: &Path) -> Result<Row> {
    let folder = Folder::open(path)?;
    let survey = folder.survey()?;
    let mut json = json!({"store": folder.store});
    let mut lines = vec![format!("store {}", folder.store)];
    match stores::with(stores::reading(), path, |store| Ok((store.usage()?, store.stats().commits)))
    {
        Ok((usage, commits)) => {
            let counts =
                [("work", usage.works), ("revision", usage.revisions), ("commit", commits)];
            counts.iter().for_each(|(noun, count)| json[format!("{noun}s")] = (*count).into());
            lines.push(words::joined(counts.map(|(noun, count)| words::count(count, noun))));
        }
        Err(error) => {
            lines.push(format!("works and revisions cannot be counted: {error}"));
            json["error"] = error.to_string().into();
        }
    }
    lines.push("files:".into());
    for file in &folder.files {
        lines.push(format!("  {}  {:>10}", file.name, words::size(file.len)));
    }
    lines.push("streams, as stored and before compression:".into());
    for (kind, &(raw, stored)) in &survey.streams {
        lines.push(format!("  {kind:<9} {:>10}  {:>10}", words::size(stored), words::size(raw)));
        json["streams"][kind] = json!({"raw_bytes": raw, "stored_bytes": stored});
    }
    json["files"] =
        folder.files.iter().map(|file| json!({"file": file.name, "bytes": file.len})).collect();
    json["damage"] = survey.marks.iter().map(|mark| mark.row().json).collect();
    lines.extend(survey.marks.iter().flat_map(|mark| mark.row().lines));
    Ok(Row { json, lines })
}

/// The extents that a block or frame holds, as JSON and in short.
fn holdings(extents: Vec<Extent>) -> (Value, String) {
    const NAMED: usize = 4;
    let named = extents
        .iter()
        .take(NAMED)
        .map(|extent| format!("{} {}..{}", extent.stream, extent.offset, extent.end()));
    let more = (extents.len() > NAMED).then(|| format!("{} more", extents.len() - NAMED));
    let json = |extent: &Extent| json!({"stream": extent.stream.to_string(), "offset": extent.offset, "len": extent.len});
    (extents.iter().map(json).collect(), words::joined(named.chain(more)))
}

pub fn pack(folder: &Folder, emit: &mut dyn FnMut(Row) -> Result<()>) -> Result<()> {
    folder.marks.iter().try_for_each(|mark| emit(mark.row()))?;
    folder.files.iter().try_for_each(|file| {
        folder.walk(file, &mut |part| {
            let (offset, mut json, line, extents) = match part {
                Part::Mark(mark) => return emit(mark.row()),
                Part::Block { block, intact, .. } => {
                    let header = block.header;
                    let hash = words::hex(&block.header.hash);
                    let codec = match header.codec {
    Codec::Raw => "raw".into(),
    _ => format!("zstd-{}", header.level),
};
let form = header.codec.name();
                    let raw = header.raw_len;
                    let stored = header.stored_len;
                    let state = if intact { "" } else { "DAMAGED " };
                    let line = format!("{state}block {} {form} {codec} {raw} -> {stored}", &hash[..12]);
                    let json = json!({
                        "kind": "block", "intact": intact, "hash": hash, "codec": codec, "form": form,
                        "raw_bytes": raw, "stored_bytes": stored,
                    });
                    (
                        offset_of(block),
                        json,
                        line,
                        block.extents.iter().map(|placed| placed.0).collect(),
                    )
                }
                Part::Frame { frame, appends } => {
                    let lsn = frame.header.lsn;
                    let synced = frame.header.synced;
                    let len = frame.header.len;
                    let json =
                        json!({"kind": "frame", "lsn": lsn, "synced": synced, "stored_bytes": len});
                    let line = format!("frame lsn {lsn} synced {synced} {len}");
                    (frame.offset, json, line, appends.iter().map(|placed| placed.0).collect())
                }
            };
            let holds;
            (json["extents"], holds) = holdings(extents);
            json["file"] = file.name.as_str().into();
            json["offset"] = offset.into();
            emit(Row::new(json, format!("{} {offset:>10}  {line}  {holds}", file.name)))
        })
    })
}

pub fn work(store: &Store, name: &str) -> Result<Row> {
    let snapshot = store.snapshot();
    let work = snapshot.work(name)?.ok_or_else(|| Error::NoSuchWork { name: name.into() })?;
    let Row { mut json, mut lines } = work_row(&work, false);
    lines.extend([format!("id {}", work.id), format!("heads {}", words::joined(&work.heads))]);
    json["branches"] = json!({});
    for branch in snapshot.branches(name)? {
        lines.push(format!("branch {} {}", branch.name, words::joined(&branch.heads)));
        json["branches"][branch.name] = branch.heads.into();
    }
    let mut history = Vec::new();
    for revision in snapshot.revisions(name)? {
        let revision = revision?;
        let mut row = revision_row(&revision);
        let mut facts = format!(
            "id {}  commit {}  {} bytes of text",
            revision.id, revision.lsn, revision.text_bytes
        );
        if let Ok(edition) = snapshot.edition(&revision) {
            facts +=
                &format!("  {} at {:?}", words::count(edition.len(), "element"), edition.bounds());
            row.json["elements"] = edition.len().into();
            let missing = missing_from(&snapshot, &edition)?;
            for what in &missing {
                row.lines.push(format!("       does not read: the {what} is missing"));
            }
            if !missing.is_empty() {
                row.json["missing"] = Value::from_iter(missing);
            }
        }
        lines.extend(row.lines.into_iter().chain([format!("       {facts}")]));
        lines
            .extend(revision.properties.iter().map(|(key, value)| format!("       {key}={value}")));
        history.push(row.json);
    }
    json["history"] = history.into();
    Ok(Row { json, lines })
}
