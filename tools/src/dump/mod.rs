//! The `xudanu-dump` program. It never writes to a store, and carries on past damage.

mod files;
mod graph;
mod html;
mod missing;
mod records;
mod views;

use std::{
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::Result;
use clap::Parser;
use xudanu_engine::{Error, Store};

use self::files::Folder;
use crate::{
    console::{self, Out, note},
    remotes::KeyFile,
    stores,
};

/// Shows what is in a store's files, even beside a writer or past damage
#[derive(Parser)]
#[command(
    name = "xudanu-dump",
    version,
    after_help = "\
Examples:
  xudanu-dump STORE
  xudanu-dump STORE records --json
  xudanu-dump STORE graph essay | dot -Tsvg > essay.svg
  xudanu-dump STORE html > store.html

Exit status: 0, even if there is damage, for which xudanu-fsck is the judge; 2 on an error."
)]
pub struct Dump {
    /// The store's folder, or the URL of a backup
    store: PathBuf,
    #[command(subcommand)]
    view: Option<View>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    key: KeyFile,
}

#[derive(clap::Subcommand)]
enum View {
    /// The files, any damage in them, and where the space goes (the default)
    Summary,
    /// Every record of the logs
    Records,
    /// Every block of the packs and frame of the tails, with what it holds
    Pack,
    /// A work with its branches and revisions
    Work { name: String },
    /// A work's revision graph, for Graphviz
    Graph { name: String },
    /// One self-contained page
    Html {
        /// The works to show in full [default: those with the most revisions]
        names: Vec<String>,
    },
}

pub fn main() -> ExitCode {
    let Dump { store, view, json, key } = Dump::parse();
    console::run(json, 2, |out| {
        key.load()?;
        show(&store, view.unwrap_or(View::Summary), out).map(|()| 0)
    })
}

fn show(path: &Path, view: View, out: &mut Out) -> Result<()> {
    match view {
        View::Summary => out.row(views::summary(path)?),
        View::Records => {
            let folder = Folder::open(path)?;
            out.list_from(|emit| records::list(&folder, emit)).map(drop)
        }
        View::Pack => {
            let folder = Folder::open(path)?;
            out.list_from(|emit| views::pack(&folder, emit)).map(drop)
        }
        View::Work { name } => out.row(with_engine(path, |store| views::work(store, &name))?),
        View::Graph { name } => out.row(with_engine(path, |store| graph::dot(store, &name))?),
        View::Html { names } => {
            let page = html::page(path, &names)?;
            if out.wants_json() {
                return out.row(console::Row::new(serde_json::json!({"html": page}), ""));
            }
            Ok(out.write_all(page.as_bytes())?)
        }
    }
}

fn is_damage(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Error::Damaged { .. }))
}

/// Runs `job` on the store as it is and, if that meets damage, on what a repair would save of it.
fn with_engine<T>(path: &Path, job: impl Fn(&Store) -> Result<T>) -> Result<T> {
    match stores::with(stores::reading(), path, &job) {
        Err(error) if is_damage(&error) => {
            note(format_args!("damage: {error}"));
            stores::with(stores::reading().salvage(true), path, job)
        }
        outcome => outcome,
    }
}
