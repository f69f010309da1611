//! What `revert` and `workspace merge` share: their byline, and how they tell of conflicts.

use anyhow::Result;
use serde_json::{Value, json};
use xudanu_engine::{Byline, Clash, ClashKind, Error, Landed};

use super::{args::Signature, branches::conflict_line};
use crate::{
    console::{Out, Row, note},
    edits,
};

#[derive(clap::Args)]
pub struct Landing {
    #[command(flatten)]
    signature: Signature,
}

impl Landing {
    pub fn byline(&self, default_message: &str) -> Byline {
        let Signature { author, message, time } = &self.signature;
        let byline = Byline::new()
            .author(author.as_deref().unwrap_or_default())
            .message(message.as_deref().unwrap_or(default_message));
        time.iter().copied().fold(byline, Byline::time_ms)
    }

    /// Prints the commit and its conflicts, or the conflicts for which it was refused.
    pub fn report(outcome: Result<Landed>, done: &str, out: &mut Out) -> Result<()> {
        let error = match outcome {
            Ok(Landed { lsn, clashes, .. }) => {
                let (conflicts, mut lines) = describe(&clashes)?;
                lines.insert(0, format!("{done}; the last commit is {lsn}"));
                out.receipt(Row { json: json!({"lsn": lsn, "conflicts": conflicts}), lines });
                return Ok(());
            }
            Err(error) => error,
        };
        if let Some(Error::Clashed { clashes }) = error.downcast_ref() {
            let (conflicts, lines) = describe(clashes)?;
            lines.into_iter().for_each(note);
            note("note: edit either side and try again, or let --policy settle them");
            if out.wants_json() {
                // Not `row`: a closed pipe must not turn this refusal into a success.
                out.receipt(Row::new(json!({"lsn": null, "conflicts": conflicts}), ""));
            }
        }
        Err(error)
    }
}

/// Each conflict in JSON, and in words.
fn describe(clashes: &[Clash]) -> Result<(Vec<Value>, Vec<String>)> {
    let mut all = Vec::new();
    let mut lines = Vec::new();
    for Clash { work, kind, .. } in clashes {
        let mut add = |kind: &str, mut json: Value, words: String| {
            json["work"] = (**work).into();
            json["kind"] = kind.into();
            all.push(json);
            lines.push(format!("{work}: {words}"));
        };
        match kind {
            ClashKind::Text { conflicts } => {
                for conflict in conflicts {
                    let json = edits::conflict_json(conflict)?;
                    let words = conflict_line(&json);
                    add("text", json, words);
                }
            }
            ClashKind::EditAndDeletion => {
                let words = "conflict: one side edited it, and the other deleted it";
                add("edit_and_deletion", json!({}), words.into())
            }
            ClashKind::TwoNames { source_name } => {
                let words = format!("conflict: the source calls it {source_name}");
                add("two_names", json!({"source_name": source_name}), words)
            }
            ClashKind::NameTaken { given_name } => {
                let words =
                    format!("conflict: two works want this name; the source's gets {given_name}");
                add("name_taken", json!({"given_name": given_name}), words)
            }
            other => add("other", json!({}), format!("conflict: {other:?}")),
        }
    }
    Ok((all, lines))
}
