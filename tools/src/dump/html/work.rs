//! One work in full: its graph, its text coloured by author, and the passages that it shares.

use std::{cmp::Reverse, collections::BTreeMap, fmt::Write, ops::Range};

use anyhow::Result;
use xudanu_engine::{Attribution, Availability, Edition, Revision, Snapshot, Work};

use super::{Text, age_colour, ancestry};
use crate::{console::words, dump::missing::missing_from, input::blob_in};

// These bound a work's share of the page, however large the work is.
const REVISIONS: usize = 300;
const TEXT_CHARS: u64 = 200_000;
const AUTHORS: usize = 24;
const PASSAGES: usize = 8;
const PASSAGE_CHARS: u64 = 1500;
const CONTEXT_CHARS: u64 = 120;

pub fn section(html: &mut String, snapshot: &Snapshot, work: &Work, open: bool) -> Result<()> {
    let mut last: Vec<_> =
        snapshot.revisions(&work.name)?.rev().take(REVISIONS).collect::<Result<_, _>>()?;
    last.reverse();
    writeln!(
        html,
        "<details{}><summary>{} <span class=dim>{}{}</span></summary>\n<h3>Revision graph</h3>",
        if open { " open" } else { "" },
        Text(&work.name),
        words::count(work.revisions, "revision"),
        if work.deleted { ", deleted" } else { "" },
    )?;
    if last.len() < work.revisions as usize {
        writeln!(html, "<p class=dim>The last {} revisions.</p>", last.len())?;
    }
    ancestry::svg(html, work, &last)?;
    let head = work.heads.first().map(|&rev| snapshot.revision((&work.name, rev))).transpose()?;
    match head.filter(|head| head.availability == Availability::Readable) {
        None => *html += "<p class=damaged>Its head is purged or lost.</p>",
        Some(head) => {
            let edition = snapshot.edition(&head)?;
            let missing = missing_from(snapshot, &edition)?;
            for what in &missing {
                writeln!(
                    html,
                    "<p class=damaged>Its head does not read: the {what} is missing.</p>"
                )?;
            }
            match blob_in(&edition)? {
                Some(_) if !missing.is_empty() => {}
                Some(hash) => {
                    let size = words::size(snapshot.blob(hash)?.size());
                    writeln!(html, "<p>A blob of {size}.</p>")?;
                }
                None => {
                    authored_text(html, snapshot, work, &head, &edition)?;
                    shared(html, snapshot, &head, &edition)?;
                }
            }
        }
    }
    *html += "</details>\n";
    Ok(())
}

/// The text with each word in the colour of its author or, if no revision names one, of its age.
fn authored_text(
    html: &mut String,
    snapshot: &Snapshot,
    work: &Work,
    head: &Revision,
    edition: &Edition,
) -> Result<()> {
    let shown = head.text_chars.min(TEXT_CHARS);
    let mut spans = snapshot.blame(head)?;
    spans.retain(|attribution| attribution.span.start < shown);
    let mut authors = BTreeMap::<u32, String>::new();
    let mut totals = BTreeMap::<String, u64>::new();
    for Attribution { span, revision, .. } in &spans {
        if !authors.contains_key(revision) {
            authors.insert(*revision, snapshot.revision((&work.name, *revision))?.author);
        }
        *totals.entry(authors[revision].clone()).or_default() += span.end.min(shown) - span.start;
    }
    let mut totals = Vec::from_iter(totals);
    totals.sort_by_key(|(_, chars)| Reverse(*chars));
    // Turning by the golden angle keeps each hue far from those before it.
    let hues: BTreeMap<&str, usize> = totals
        .iter()
        .zip(0..)
        .map(|((author, _), rank)| (&**author, (225 + 137 * rank) % 360))
        .collect();
    let by_author = totals.iter().any(|(author, _)| !author.is_empty());
    if by_author {
        *html += "<h3>Text by author</h3>\n<p class=aged>";
        for (author, chars) in totals.iter().take(AUTHORS) {
            let name = Text(if author.is_empty() { "no author" } else { author });
            write!(
                html,
                "<span style=\"--h:{}\">{name} {:.0}%</span> ",
                hues[&**author],
                100.0 * *chars as f64 / shown as f64
            )?;
        }
        *html += "</p>\n";
    } else {
        *html +=
            "<h3>Text by age <span class=dim>oldest <span class=scale></span> newest</span></h3>\n";
    }
    *html += "<pre class=aged>";
    let text = edition.text_range(0..shown)?;
    let mut chars = text.chars();
    for Attribution { span, revision, .. } in &spans {
        let part: String = chars.by_ref().take((span.end - span.start) as usize).collect();
        let author = &authors[revision];
        let colour = if by_author {
            format!("--h:{}", hues[&**author])
        } else {
            age_colour(*revision, work.revisions)
        };
        let by = if author.is_empty() { String::new() } else { format!(" by {author}") };
        write!(
            html,
            "<span style=\"{colour}\" title=\"revision {revision}{}\">{}</span>",
            Text(&by),
            Text(&part)
        )?;
    }
    *html += "</pre>\n";
    if shown < head.text_chars {
        writeln!(html, "<p class=dim>The first {shown} of {} characters.</p>", head.text_chars)?;
    }
    Ok(())
}

fn shared(
    html: &mut String,
    snapshot: &Snapshot,
    head: &Revision,
    edition: &Edition,
) -> Result<()> {
    let mut passages = snapshot.reuse(head)?;
    passages.sort_by_key(|passage| Reverse(passage.span.end - passage.span.start));
    let more = if passages.len() > PASSAGES {
        format!(", the longest {PASSAGES} shown")
    } else {
        String::new()
    };
    writeln!(html, "<h3>Shared passages <span class=dim>{}{more}</span></h3>", passages.len())?;
    for passage in passages.iter().take(PASSAGES) {
        let Some(other) = passage.elsewhere.first() else { continue };
        let first = &passage.first;
        writeln!(
            html,
            "<p class=dim>First in {}@{}, {}; now in {}.</p><div class=pair>",
            Text(&first.work),
            first.revision,
            words::time(first.time_ms),
            words::count(passage.elsewhere.len(), "other place"),
        )?;
        quote(html, (&head.work, head.number), edition, &passage.span)?;
        let at = (&*other.work, other.revision);
        quote(html, at, &snapshot.edition(at)?, &other.span)?;
        *html += "</div>\n";
    }
    Ok(())
}

fn quote(
    html: &mut String,
    (work, rev): (&str, u32),
    edition: &Edition,
    span: &Range<u64>,
) -> Result<()> {
    let end = span.end.min(span.start + PASSAGE_CHARS);
    let before = edition.text_range(span.start.saturating_sub(CONTEXT_CHARS)..span.start)?;
    let passage = edition.text_range(span.start..end)?;
    let after = if end < span.end {
        "…".into()
    } else {
        edition.text_range(end..edition.text_chars().min(end + CONTEXT_CHARS))?
    };
    Ok(writeln!(
        html,
        "<figure><figcaption>{}@{rev} <span class=dim>{span:?}</span></figcaption>\
         <pre>{}<mark>{}</mark>{}</pre></figure>",
        Text(work),
        Text(&before),
        Text(&passage),
        Text(&after),
    )?)
}
