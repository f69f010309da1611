//! `links`, `link` and `unlink`.

use anyhow::{Context, Result};
use serde_json::json;
use xudanu_engine::{LinkEnd, LinkId, Linked, Snapshot};

use super::args::{Editing, Query, Rev, Span};
use crate::{
    console::{Out, Row},
    names,
};

#[derive(clap::Args)]
pub struct Links {
    #[command(flatten)]
    query: Query,
    /// The work
    name: String,
}

fn link_row(link: xudanu_engine::Link) -> Row {
    let mut lines = vec![format!("{}  {}", link.id, link.kind)];
    let mut ends = Vec::new();
    for Linked { name, work, made_on, span, .. } in link.ends {
        let (state, at) = match span {
            xudanu_engine::Span::Whole => ("whole", None),
            xudanu_engine::Span::At(at) => ("span", Some(at)),
            _ => ("gone", None),
        };
        let place = at.as_ref().map_or(format!(" ({state})"), |at| format!("#{at:?}"));
        lines.push(format!(
            "  {name}={}{place}",
            work.as_deref().unwrap_or("a purged or absent work")
        ));
        let (start, end) = at.map(|at| (at.start, at.end)).unzip();
        ends.push(json!({
            "name": name, "work": work, "made_on": made_on, "state": state,
            "start": start, "end": end,
        }));
    }
    Row { json: json!({"id": link.id, "type": link.kind, "ends": ends}), lines }
}

impl Links {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let links =
            self.query.with(|snapshot| Ok(snapshot.links(&names::work(snapshot, &self.name)?)?))?;
        out.list(links.into_iter().map(link_row).map(Ok)).map(drop)
    }
}

#[derive(clap::Args)]
pub struct Link {
    #[command(flatten)]
    editing: Editing,
    /// The link's type
    #[arg(value_name = "TYPE")]
    kind: String,
    /// ROLE=NAME for a whole work, or ROLE=REV#START..END for a span of its text
    #[arg(required = true)]
    ends: Vec<String>,
}

/// An end, with the name of its work as the store spells it.
fn respelled(snapshot: &Snapshot, end: &str) -> Result<String> {
    let Some((role, place)) = end.split_once('=') else { return Ok(end.into()) };
    let whole = names::work(snapshot, place)?;
    Ok(match place.rsplit_once('#') {
        Some((rev, span)) if snapshot.work(&whole)?.is_none() => {
            format!("{role}={}#{span}", names::rev(snapshot, rev)?)
        }
        _ => format!("{role}={whole}"),
    })
}

fn parse_end<'a>(snapshot: &Snapshot, text: &'a str) -> Result<LinkEnd<'a>> {
    let (role, place) = text
        .split_once('=')
        .with_context(|| format!("{text:?} is neither ROLE=NAME nor ROLE=REV#START..END"))?;
    match place.rsplit_once('#') {
        Some((rev, span)) if snapshot.work(place)?.is_none() => {
            let at = Rev::parse(snapshot, rev)?.at();
            let span: Span = span.parse().with_context(|| format!("the span in {text:?}"))?;
            let chars = snapshot.revision(at)?.text_chars;
            Ok(LinkEnd::span(role, at, span.within(chars, "code points")?))
        }
        _ => Ok(LinkEnd::work(role, place)),
    }
}

impl Link {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let id = self.editing.commit(|tx, snapshot| {
            let ends: Vec<_> =
                self.ends.iter().map(|end| respelled(snapshot, end)).collect::<Result<_>>()?;
            let ends = ends.iter().map(|end| parse_end(snapshot, end));
            Ok(tx.link(&self.kind, &ends.collect::<Result<Vec<_>>>()?)?)
        })?;
        out.receipt(Row::new(json!({"id": id}), id.to_string()));
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Unlink {
    #[command(flatten)]
    editing: Editing,
    /// The link's id, as `links` shows it
    id: LinkId,
}

impl Unlink {
    pub fn run(self, _: &mut Out) -> Result<()> {
        self.editing.commit(|tx, _| Ok(tx.unlink(self.id)?))
    }
}
