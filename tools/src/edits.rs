//! Revisions that are made from others, and so inherit an encoding.

use anyhow::Result;
use serde_json::{Value, json};
use xudanu_engine::{Conflict, Merged, Policy, Revise, Snapshot, Transaction};

use crate::{
    input::{Format, blob_in},
    target::Target,
};

/// Makes a revision in `format`, or in UTF-8 if that cannot express the result. `make` returns
/// its number. The transaction is left for the caller to commit.
pub fn in_format<'s, T>(
    target: Target<'s>,
    name: &str,
    mut format: Format,
    make: impl Fn(Revise<'_>) -> Result<(u32, T)>,
) -> Result<(Transaction<'s>, T)> {
    loop {
        let mut tx = target.transaction()?;
        let (rev, made) = make(format.mark(tx.revise(name)))?;
        if format == Format::plain() || fits(format, &tx.snapshot(), (name, rev))? {
            return Ok((tx, made));
        }
        format = Format::plain();
    }
}

/// Whether `format` can express a revision. A blob has no encoding.
fn fits(format: Format, snapshot: &Snapshot, at: (&str, u32)) -> Result<bool> {
    Ok(blob_in(&snapshot.edition(at)?)?.is_none()
        && (!format.is_legacy() || format.encode(&snapshot.text(at)?).is_some()))
}

/// Merges revision `source` into `target`. The encoding merges too: a side that changed it wins.
pub fn merge<'s>(
    place: Target<'s>,
    name: &str,
    [target, source]: [u32; 2],
    policy: Policy,
    describe: impl Fn(Revise<'_>) -> Revise<'_>,
) -> Result<(Transaction<'s>, Merged)> {
    let snapshot = place.snapshot()?;
    let format_of = |rev: u32| snapshot.revision((name, rev)).map(|revision| Format::of(&revision));
    let mut format = format_of(target)?;
    let theirs = format_of(source)?;
    if format != theirs
        && let Some(&base) = snapshot.fork_points(name, target, source)?.first()
        && format_of(base)? == format
    {
        format = theirs;
    }
    // Against a blob the text wins whole or not at all, so it needs the encoding that it has.
    if blob_in(&snapshot.edition((name, source))?)?.is_some() {
        format = format_of(target)?;
    } else if blob_in(&snapshot.edition((name, target))?)?.is_some() {
        format = theirs;
    }
    in_format(place, name, format, |revise| {
        let merged = describe(revise).merge(target, source, policy)?;
        Ok((merged.revision, merged))
    })
}

/// A side that is a blob has no text, so `target_blob` or `source_blob` gives its hash.
pub fn conflict_json(conflict: &Conflict) -> Result<Value> {
    let took = match (conflict.kept_both, conflict.took_source) {
        (true, _) => "both",
        (false, true) => "source",
        (false, false) => "target",
    };
    let mut json = json!({
        "at": conflict.at,
        "target": conflict.target.text()?,
        "source": conflict.source.text()?,
        "took": took,
    });
    for (field, side) in [("target_blob", &conflict.target), ("source_blob", &conflict.source)] {
        if let Some(hash) = blob_in(side)? {
            json[field] = hash.to_string().into();
        }
    }
    Ok(json)
}

/// Who wins where both sides of a merge changed the same thing.
#[derive(Clone, Copy, Debug, Default, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MergePolicy {
    /// The side with the later time; but lines that both added at one place all stay
    #[default]
    KeepBoth,
    /// The side with the later time
    LastWriter,
    /// The revision that is merged in
    Source,
    /// The revision that it is merged into
    Target,
    /// Nobody: the merge fails
    Refuse,
}

impl From<MergePolicy> for Policy {
    fn from(policy: MergePolicy) -> Self {
        match policy {
            MergePolicy::KeepBoth => Self::KeepBoth,
            MergePolicy::LastWriter => Self::LastWriter,
            MergePolicy::Source => Self::Source,
            MergePolicy::Target => Self::Target,
            MergePolicy::Refuse => Self::Refuse,
        }
    }
}
