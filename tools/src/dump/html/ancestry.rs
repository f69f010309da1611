//! A work's revision graph as SVG: time runs to the right, and each line of history has a lane.

use std::{collections::HashMap, fmt::Write};

use anyhow::Result;
use xudanu_engine::{Availability, Revision, Work};

use super::{Text, age_colour};
use crate::cli::listings::revision_row;

const STEP: usize = 26;

/// The lane of each revision. A lane is free once the last child of its latest revision is drawn.
fn lanes(revisions: &[Revision]) -> Vec<usize> {
    let mut last_child = HashMap::new();
    for revision in revisions {
        last_child.extend(revision.parents.iter().map(|&parent| (parent, revision.number)));
    }
    let mut tips: Vec<u32> = Vec::new();
    let place = |revision: &Revision| {
        let follows = tips.iter().position(|tip| revision.parents.contains(tip));
        let is_free = |tip: &u32| last_child.get(tip).is_some_and(|&child| child < revision.number);
        let lane = follows.or_else(|| tips.iter().position(is_free)).unwrap_or(tips.len());
        tips.resize(tips.len().max(lane + 1), 0);
        tips[lane] = revision.number;
        lane
    };
    revisions.iter().map(place).collect()
}

/// Draws `revisions`, which are the last of `work`, in order.
pub fn svg(html: &mut String, work: &Work, revisions: &[Revision]) -> Result<()> {
    let lanes = lanes(revisions);
    let first = revisions.first().map_or(0, |revision| revision.number);
    let centre = |index: usize| (index * STEP + STEP / 2, lanes[index] * STEP + STEP / 2);
    let width = revisions.len() * STEP;
    let height = (lanes.iter().max().unwrap_or(&0) + 1) * STEP;
    write!(
        html,
        "<div class=graph><svg width={width} height={height} role=img aria-label=\"Revision graph\">"
    )?;
    for (index, revision) in revisions.iter().enumerate() {
        let (x, y) = centre(index);
        for parent in revision.parents.iter().filter_map(|parent| parent.checked_sub(first)) {
            let (from_x, from_y) = centre(index.min(parent as usize));
            // An edge runs along the outer of its two lanes, where nothing lies in its way.
            let bend = if from_y < y { from_x + STEP } else { x.saturating_sub(STEP) };
            write!(html, "<path d=\"M{from_x} {from_y}L{bend} {}L{x} {y}\"/>", y.max(from_y))?;
        }
    }
    for (index, revision) in revisions.iter().enumerate() {
        let (x, y) = centre(index);
        let rev = revision.number;
        let class = match revision.availability {
            Availability::Readable if work.heads.contains(&rev) => "head",
            Availability::Readable => "rev",
            _ => "gone",
        };
        writeln!(
            html,
            "<g class={class} style=\"{}\"><title>{}</title><circle cx={x} cy={y} r=\"10\"/>\
             <text x={x} y={y}>{}</text></g>",
            age_colour(rev, work.revisions),
            Text(revision_row(revision).lines.concat().trim()),
            rev % 1000,
        )?;
    }
    *html += "</svg></div>\n";
    Ok(())
}
