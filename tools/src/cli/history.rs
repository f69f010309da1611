//! Questions about ancestry: `heads`, `order` and `root`.

use std::{cmp::Ordering, path::PathBuf};

use anyhow::Result;
use serde_json::json;
use xudanu_engine::{Error, Snapshot, Work};

use super::{
    args::{Query, pair},
    listings::revision_row,
};
use crate::{
    console::{Out, Row, words},
    names, stores,
};

pub fn work(snapshot: &Snapshot, name: &str) -> Result<Work> {
    Ok(snapshot.work(name)?.ok_or_else(|| Error::NoSuchWork { name: name.into() })?)
}

#[derive(clap::Args)]
pub struct Heads {
    #[command(flatten)]
    query: Query,
    /// The work
    name: String,
}

impl Heads {
    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| {
            let name = names::work(snapshot, &self.name)?;
            let row = |head| Ok(revision_row(&snapshot.revision((&name, head))?));
            out.list(work(snapshot, &name)?.heads.into_iter().map(row)).map(drop)
        })
    }
}

#[derive(clap::Args)]
pub struct Order {
    #[command(flatten)]
    query: Query,
    /// NAME, NAME@7 or NAME@branch
    first: String,
    /// Another revision of the same work
    second: String,
}

impl Order {
    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| {
            let (first, second) = pair(snapshot, &self.first, &self.second)?;
            let name = &first.work;
            let a = first.number;
            let b = second.number;
            let (order, phrase) = match snapshot.order(name, a, b)? {
                Some(Ordering::Less) => ("before", "an ancestor of"),
                Some(Ordering::Equal) => ("same", "the same as"),
                Some(Ordering::Greater) => ("after", "a descendant of"),
                None => ("concurrent", "concurrent with"),
            };
            let forks = snapshot.fork_points(name, a, b)?;
            let distance = snapshot.first_parent_distance(name, a.max(b), a.min(b))?;
            let mut lines = vec![format!("{name}@{a} is {phrase} {name}@{b}")];
            lines.extend(forks.iter().map(|fork| format!("fork point: {name}@{fork}")));
            lines.extend(distance.map(|steps| format!("first-parent distance: {steps}")));
            let json =
                json!({"order": order, "fork_points": forks, "first_parent_distance": distance});
            out.row(Row { json, lines })
        })
    }
}

#[derive(clap::Args)]
pub struct Root {
    #[command(flatten)]
    query: Query,
    /// Only works whose names start with this
    #[arg(default_value = "", hide_default_value = true)]
    prefix: String,
    /// List the works whose heads differ from those that this store has now
    #[arg(long, value_name = "STORE")]
    against: Option<PathBuf>,
}

impl Root {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let tree = self.query.with(|snapshot| Ok(snapshot.heads_tree(&self.prefix)?))?;
        let Some(other) = &self.against else {
            let root = words::hex(&tree.root());
            return out.row(Row::new(json!({"root": root}), root));
        };
        let other = stores::with(stores::reading(), other, |store| {
            Ok(self.query.member.snapshot(store).heads_tree(&self.prefix)?)
        })?;
        let names = tree.differences(&other).into_iter();
        out.list(names.map(|name| Ok(Row::new(json!({"work": name}), name)))).map(drop)
    }
}
