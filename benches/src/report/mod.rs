//! Results, for the terminal, as Markdown and as a chart.

mod chart;
mod markdown;
mod quantity;
mod row;
mod setting;

use std::fmt;

pub use self::{
    quantity::Quantity,
    row::{Row, Target},
    setting::setting,
};

/// What a scenario found.
#[derive(Default)]
pub struct Findings {
    rows: Vec<Row>,
    details: Vec<(String, String)>,
}

impl Findings {
    pub fn row(&mut self, row: Row) {
        self.rows.push(row);
    }

    /// A figure that has no target: a peer's, or a count that explains a row.
    pub fn detail(&mut self, of: impl ToString, figure: impl ToString) {
        self.details.push((of.to_string(), figure.to_string()));
    }
}

pub struct Section {
    pub name: &'static str,
    pub findings: Findings,
    pub failure: Option<String>,
}

impl fmt::Display for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.findings.rows.iter().try_for_each(|row| writeln!(f, "  {row}"))?;
        for (of, figure) in &self.findings.details {
            writeln!(f, "         {of}: {figure}")?;
        }
        self.failure.iter().try_for_each(|failure| writeln!(f, "  FAILED {failure}"))
    }
}

pub struct Report {
    pub setting: Vec<String>,
    pub sections: Vec<Section>,
}

impl Report {
    fn rows(&self) -> impl Iterator<Item = &Row> {
        self.sections.iter().flat_map(|section| &section.findings.rows)
    }

    /// The scenarios that ended in an error or a wrong answer.
    pub fn failed(&self) -> Vec<&str> {
        self.sections
            .iter()
            .filter(|section| section.failure.is_some())
            .map(|section| section.name)
            .collect()
    }

    pub fn summary(&self) -> String {
        let met = self.rows().filter(|row| row.is_met()).count();
        let tally = format!("{met} of {} targets met", self.rows().count());
        match self.failed().join(", ") {
            failed if failed.is_empty() => tally,
            failed => format!("{tally}; failed to run: {failed}"),
        }
    }
}
