//! The report as Markdown tables.

use super::{Report, Row};

fn line(cells: &[&str]) -> String {
    let cells: Vec<String> =
        cells.iter().map(|cell| cell.replace('|', "\\|").replace('\n', " ")).collect();
    format!("| {} |\n", cells.join(" | "))
}

fn row_line(scenario: &str, row: &Row) -> String {
    let [median, p99] =
        row.spread.map(|both| both.map(|time| time.to_string())).unwrap_or_default();
    line(&[
        scenario,
        &row.measure,
        &row.ours.to_string(),
        &median,
        &p99,
        &row.against,
        &row.theirs.to_string(),
        &row.ratio_text(),
        &row.target.to_string(),
        if row.is_met() { "met" } else { "**missed**" },
    ])
}

impl Report {
    pub fn markdown(&self) -> String {
        let mut targets = String::from(
            "| Scenario | Measure | Xudanu | Median | p99 | Against | Its figure | Ratio | Target | Result |\n\
             |---|---|--:|--:|--:|---|--:|--:|--:|---|\n",
        );
        let mut details = String::from("| Scenario | Of | Figures |\n|---|---|---|\n");
        for section in &self.sections {
            let name = format!("`{}`", section.name);
            targets.extend(section.findings.rows.iter().map(|row| row_line(&name, row)));
            let figures = section.findings.details.iter();
            details.extend(figures.map(|(of, figure)| line(&[&name, of, figure])));
            details.extend(section.failure.iter().map(|why| line(&[&name, "**failed**", why])));
        }
        let setting = self.setting.join("\n- ");
        let summary = self.summary();
        format!("- {setting}\n\n## Targets\n\n{summary}.\n\n{targets}\n## Details\n\n{details}")
    }
}
