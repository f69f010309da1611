//! The lines of a new text in which words changed, with the changes marked in them.

use std::{io::Write, ops::Range};

use anyhow::Result;
use xudanu_engine::Difference;

use crate::console::{Out, printable};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Same,
    Removed,
    Added,
}

/// One line of the output.
#[derive(Default)]
struct Line {
    shown: String,
    is_changed: bool,
    /// Its number in the new text, from 0.
    number: usize,
}

struct Lines {
    lines: Vec<Line>,
    is_coloured: bool,
}

impl Lines {
    fn add(&mut self, kind: Kind, text: &str) {
        let (open, close, colour) = match kind {
            Kind::Same => ("", "", 0),
            Kind::Removed => ("[-", "-]", 31),
            Kind::Added => ("{+", "+}", 32),
        };
        for part in text.split_inclusive('\n') {
            let Some(line) = self.lines.last_mut() else { return };
            let content = part.strip_suffix('\n').map_or(part, |rest| rest.trim_end_matches('\r'));
            let marked = format!("{open}{}{close}", printable(content));
            line.is_changed |= kind != Kind::Same;
            match kind {
                _ if content.is_empty() => {}
                Kind::Removed | Kind::Added if self.is_coloured => {
                    line.shown += &format!("\x1b[{colour}m{marked}\x1b[0m")
                }
                _ => line.shown += &marked,
            }
            if part.ends_with('\n') {
                let number = line.number + usize::from(kind != Kind::Removed);
                self.lines.push(Line { number, ..Line::default() });
            }
        }
    }
}

/// Takes the next `range` of code points from the front of `rest`.
fn take<'a>(rest: &mut &'a str, range: Range<i64>) -> &'a str {
    let end = rest.char_indices().nth((range.end - range.start) as usize);
    let (taken, after) = rest.split_at(end.map_or(rest.len(), |(at, _)| at));
    *rest = after;
    taken
}

/// `differences` are in code points of the old and the new of `texts`.
pub fn print(
    out: &mut Out,
    texts: &[String; 2],
    differences: &[Difference],
    context: usize,
) -> Result<()> {
    let mut lines = Lines { lines: vec![Line::default()], is_coloured: terminal::colors_enabled() };
    let [mut old, mut new] = texts.each_ref().map(String::as_str);
    let mut done = 0;
    for difference in differences {
        take(&mut old, done..difference.new.start);
        lines.add(Kind::Same, take(&mut new, done..difference.new.start));
        let removed = take(&mut old, difference.old.clone());
        let added = take(&mut new, difference.new.clone());
        if removed.trim().is_empty() && added.trim().is_empty() {
            lines.add(Kind::Same, added);
        } else {
            lines.add(Kind::Removed, removed);
            lines.add(Kind::Added, added);
        }
        done = difference.new.end;
    }
    lines.add(Kind::Same, new);
    let mut lines = lines.lines;
    lines.pop_if(|last| last.shown.is_empty());

    let changed = Vec::from_iter((0..lines.len()).filter(|&index| lines[index].is_changed));
    if changed.is_empty() {
        return out.line("Only white space differs.");
    }
    for group in changed.chunk_by(|a, b| b - a <= 2 * context + 1) {
        let shown = &lines[group[0].saturating_sub(context)
            ..lines.len().min(group[group.len() - 1] + context + 1)];
        out.line(format_args!("@@ line {} @@", shown[0].number + 1))?;
        shown.iter().try_for_each(|line| writeln!(out, "{}", line.shown))?;
    }
    Ok(())
}
