//! A work's revisions as Graphviz.

use anyhow::Result;
use serde_json::json;
use xudanu_engine::{Availability, Store};

use crate::{
    cli::listings::{revision_row, state},
    console::{Row, printable, words},
};

/// Lines as a quoted DOT string. Graphviz reads backslash escapes and HTML entities in labels.
fn quoted(lines: &[&str]) -> String {
    let escape = |line: &&str| {
        printable(line).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
    };
    let lines = Vec::from_iter(lines.iter().filter(|line| !line.is_empty()).map(escape));
    format!("\"{}\"", lines.join("\\n"))
}

pub fn dot(store: &Store, name: &str) -> Result<Row> {
    let snapshot = store.snapshot();
    let revisions = snapshot.revisions(name)?;
    let heads = snapshot.work(name)?.map_or(Vec::new(), |work| work.heads);
    let mut lines = vec![
        "digraph revisions {".into(),
        format!("  label={}; labelloc=t;", quoted(&[name])),
        "  node [shape=box, fontname=\"sans-serif\", fontsize=10];".into(),
    ];
    let mut nodes = Vec::new();
    for revision in revisions {
        let revision = revision?;
        let rev = revision.number;
        let (about, style) = match revision.availability {
            Availability::Readable if heads.contains(&rev) => (&*revision.message, ", style=bold"),
            Availability::Readable => (&*revision.message, ""),
            _ => (state(&revision), ", style=dashed"),
        };
        let title = format!("{rev}  {}", words::time(revision.time_ms));
        let label =
            quoted(&[&title, &words::excerpt(&revision.author, 40), &words::excerpt(about, 40)]);
        lines.push(format!("  r{rev} [label={label}{style}];"));
        lines.extend(revision.parents.iter().map(|parent| format!("  r{parent} -> r{rev};")));
        nodes.push(revision_row(&revision).json);
    }
    for (index, branch) in snapshot.branches(name)?.iter().enumerate() {
        lines.push(format!("  b{index} [label={}, shape=note];", quoted(&[&branch.name])));
        lines.extend(
            branch
                .heads
                .iter()
                .map(|head| format!("  r{head} -> b{index} [style=dotted, arrowhead=none];")),
        );
    }
    lines.push("}".into());
    Ok(Row { json: json!({"work": name, "heads": heads, "revisions": nodes}), lines })
}
