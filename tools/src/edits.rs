//! Revisions that are made from others, and so inherit an encoding.

use anyhow::Result;
use serde_json::{Value, json};
use xudanu_engine::{Conflict, Merged, Policy, Revise, Transaction};
use xudanu_files::edits;

use crate::{
    input::{Format, blob_in},
    target::Target,
};

/// [`edits::in_format`], in a store or a workspace.
pub fn in_format<'s, T>(
    target: Target<'s>,
    name: &str,
    format: Format,
    make: impl Fn(Revise<'_>) -> Result<(u32, T)>,
) -> Result<(Transaction<'s>, T)> {
    edits::in_format(|| target.transaction(), name, format, make)
}

/// [`edits::merge`], in a store or a workspace.
pub fn merge<'s>(
    place: Target<'s>,
    name: &str,
    revs: [u32; 2],
    policy: Policy,
    describe: impl Fn(Revise<'_>) -> Revise<'_>,
) -> Result<(Transaction<'s>, Merged)> {
    edits::merge(&place.snapshot()?, || place.transaction(), name, revs, policy, describe)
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
