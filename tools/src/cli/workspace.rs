//! `workspace`: drafts of the whole store.

use anyhow::Result;
use serde_json::json;
use xudanu_engine::Drafted;

use super::{
    args::{Member, Reading, Writing},
    changes::mark_row,
    landing::Landing,
};
use crate::{
    console::{Out, Row},
    edits::MergePolicy,
};

#[derive(clap::Args)]
pub struct Workspace {
    #[command(flatten)]
    reading: Reading,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Start a workspace from the store as it is
    Create {
        /// The new workspace
        name: String,
    },
    /// List the workspaces
    List,
    /// List what a workspace has changed since it was made
    Diff {
        /// The workspace
        name: String,
        #[command(flatten)]
        member: Member,
    },
    /// Bring all its changes into the store in one commit, and end it
    Merge {
        /// The workspace
        name: String,
        /// Who wins where both sides changed the same thing: the source is the workspace, and the target the store
        #[arg(long, value_enum, default_value = "refuse")]
        policy: MergePolicy,
        #[command(flatten)]
        landing: Landing,
    },
    /// End it, and erase all that it holds
    Drop {
        /// The workspace
        name: String,
    },
}

fn drafted_row(change: Drafted) -> Row {
    let (kind, mut json, what) = match change {
        Drafted::Added { work, revision, .. } => {
            ("added", json!({"work": work, "rev": revision}), format!("{work}@{revision}"))
        }
        Drafted::Edited { work, base, revision, .. } => {
            let what = format!("{work}@{base} -> {work}@{revision}");
            ("edited", json!({"work": work, "base": base, "rev": revision}), what)
        }
        Drafted::Renamed { work, old_name, .. } => {
            let what = format!("{old_name} -> {work}");
            ("renamed", json!({"work": work, "old_name": old_name}), what)
        }
        Drafted::Deleted { work, base, .. } => {
            ("deleted", json!({"work": work, "base": base}), work)
        }
        Drafted::Linked { id } => ("linked", json!({"id": id}), id.to_string()),
        Drafted::Unlinked { id } => ("unlinked", json!({"id": id}), id.to_string()),
        other => ("other", json!({}), format!("{other:?}")),
    };
    json["kind"] = kind.into();
    Row::new(json, format!("{kind:<8}  {what}"))
}

impl Workspace {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let Self { reading, action } = self;
        let writing = Writing { store: reading.store.clone() };
        match action {
            Action::Create { name } => {
                let lsn = writing.commit(|tx, before| {
                    Ok(tx.create_workspace(&name).map(|()| before.lsn() + 1)?)
                })?;
                out.receipt(Row::new(
                    json!({"name": name, "lsn": lsn}),
                    format!("{name}  lsn:{lsn}"),
                ));
                Ok(())
            }
            Action::List => {
                let all = reading.with(|store| Ok(store.snapshot().workspaces()?))?;
                out.list(all.into_iter().map(mark_row).map(Ok)).map(drop)
            }
            Action::Diff { name, member } => {
                let all = reading
                    .with(|store| Ok(member.snapshot(store).in_workspace(&name)?.drafted()?))?;
                out.list(all.into_iter().map(drafted_row).map(Ok)).map(drop)
            }
            Action::Merge { name, policy, landing } => {
                let byline = landing.byline(&format!("Merge the workspace {name}"));
                let outcome = writing
                    .with(|store| Ok(store.merge_workspace(&name, policy.into(), &byline)?));
                Landing::report(outcome, &format!("merged {name}"), out)
            }
            Action::Drop { name } => writing.commit(|tx, _| Ok(tx.drop_workspace(&name)?)),
        }
    }
}
