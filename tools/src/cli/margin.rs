//! A text on a terminal, with its authors in colour and in a margin.

use std::{collections::HashMap, io::Write};

use anyhow::Result;
use terminal::{Term, measure_text_width};

use crate::console::{Out, printable, progress, words};

const MARGIN: usize = 24;
/// Cyan, yellow, magenta, green, blue and red, and then their bright forms.
const COLOURS: [u8; 12] = [36, 33, 35, 32, 34, 31, 96, 93, 95, 92, 94, 91];

/// A word or a space, and the number of its author.
type Cell = (usize, String);

struct Page {
    /// Each author's name and how many characters they wrote, the most first.
    authors: Vec<(String, usize)>,
    is_coloured: bool,
    /// The columns that are left for the text.
    width: usize,
}

impl Page {
    /// Whoever wrote the most keeps the terminal's own colour, so that the others stand out.
    fn painted(&self, author: usize, text: &str) -> String {
        match author.checked_sub(1).filter(|_| self.is_coloured) {
            Some(index) => format!("\x1b[{}m{text}\x1b[0m", COLOURS[index % COLOURS.len()]),
            None => text.into(),
        }
    }

    /// The authors of a row's words, as many as fit.
    fn margin(&self, row: &[Cell]) -> String {
        let mut authors = Vec::new();
        for (author, _) in row.iter().filter(|(_, text)| !text.trim().is_empty()) {
            if !authors.contains(author) {
                authors.push(*author);
            }
        }
        authors.truncate(3);
        let room = (MARGIN / authors.len().max(1)).saturating_sub(2);
        let mut margin = String::new();
        let mut used = 0;
        for author in authors {
            let name = terminal::truncate_str(&self.authors[author].0, room, "…");
            used += measure_text_width(&name) + 1;
            margin += &(self.painted(author, &name) + " ");
        }
        margin + &" ".repeat(MARGIN.saturating_sub(used))
    }

    fn print_row(&self, out: &mut Out, row: &[Cell]) -> Result<()> {
        let runs = row
            .chunk_by(|a, b| a.0 == b.0)
            .map(|run| self.painted(run[0].0, &String::from_iter(run.iter().map(|cell| &*cell.1))));
        Ok(writeln!(out, "{}│ {}", self.margin(row), String::from_iter(runs))?)
    }

    /// Prints a line in as many rows as it takes, so that the margin stays clear.
    fn print_line(&self, out: &mut Out, line: &[Cell]) -> Result<()> {
        let mut row = Vec::new();
        let mut used = 0;
        // A word may have several authors, and still stays in one row if it can.
        for word in line.chunk_by(|a, _| !a.1.ends_with(' ')) {
            let width: usize = word.iter().map(|cell| measure_text_width(cell.1.trim_end())).sum();
            let mut must_break = width <= self.width && used + width > self.width;
            for (author, text) in word {
                for letter in text.chars().map(String::from) {
                    let columns = measure_text_width(&letter);
                    if std::mem::take(&mut must_break)
                        || (used + columns > self.width && letter != " ")
                    {
                        self.print_row(out, &std::mem::take(&mut row))?;
                        used = 0;
                    }
                    used += columns;
                    row.push((*author, letter));
                }
            }
        }
        self.print_row(out, &row)
    }
}

/// Prints the parts of a text, each with the name of its author, and then the authors' shares.
pub fn print<'a>(out: &mut Out, parts: impl Iterator<Item = (String, &'a str)>) -> Result<()> {
    let parts = Vec::from_iter(
        parts.map(|(name, text)| (printable(&words::excerpt(&name, 60)).into_owned(), text)),
    );
    let mut totals = HashMap::<&str, usize>::new();
    for (name, text) in &parts {
        *totals.entry(name).or_default() += text.chars().count();
    }
    let mut authors =
        Vec::from_iter(totals.into_iter().map(|(name, chars)| (name.to_owned(), chars)));
    authors.sort_by(|a, b| (b.1, &a.0).cmp(&(a.1, &b.0)));
    let numbers: HashMap<String, usize> =
        authors.iter().map(|(name, _)| name.clone()).zip(0..).collect();
    let columns = usize::from(Term::stdout().size().1);
    let page = Page {
        authors,
        is_coloured: terminal::colors_enabled(),
        width: columns.saturating_sub(MARGIN + 3).max(20),
    };

    progress::clear();
    let mut line = Vec::<Cell>::new();
    for (name, text) in &parts {
        for word in text.split_inclusive([' ', '\n']) {
            let shown = word.trim_end_matches('\n').replace('\t', "    ");
            line.push((numbers[name], shown));
            if word.ends_with('\n') {
                page.print_line(out, &escaped(std::mem::take(&mut line)))?;
            }
        }
    }
    if !line.is_empty() {
        page.print_line(out, &escaped(line))?;
    }
    let all: usize = page.authors.iter().map(|(_, chars)| chars).sum();
    for (author, (name, chars)) in page.authors.iter().enumerate() {
        let gap = if author == 0 { "\n" } else { "" };
        writeln!(
            out,
            "{gap}{:>5.1}%  {}",
            100.0 * *chars as f64 / all as f64,
            page.painted(author, name)
        )?;
    }
    Ok(())
}

/// A line without a carriage return at its end, and with its other control codes escaped.
fn escaped(mut line: Vec<Cell>) -> Vec<Cell> {
    if let Some((_, last)) = line.iter_mut().rfind(|(_, text)| !text.is_empty())
        && last.ends_with('\r')
    {
        last.pop();
    }
    line.into_iter().map(|(author, text)| (author, printable(&text).into_owned())).collect()
}
