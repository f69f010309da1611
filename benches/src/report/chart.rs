//! The report as an SVG chart: a bar for each row, from its target to its result.

use super::{Report, Row};

const WIDTH: f64 = 1120.0;
const MARGIN: f64 = 20.0;
const LINE: f64 = 17.0;
const ROW: f64 = 24.0;
/// Where a result that equals its target lies.
const TARGET_X: f64 = 570.0;
/// The scale is logarithmic, so that twice as good and half as good look alike.
const DOUBLING: f64 = 46.0;
const DOUBLINGS: i32 = 4;
const FIGURES_X: f64 = 790.0;

/// Blue and orange, which colour-blind readers can tell apart.
const STYLE: &str = "text{font:12px system-ui,sans-serif;fill:#1f2328}.title{font-size:17px;font-weight:600}\
    .note{fill:#59636e}.middle{text-anchor:middle}.end{text-anchor:end}\
    .met{fill:#2166ac}.missed{fill:#c8500a}";

fn text(x: f64, y: f64, class: &str, content: &str) -> String {
    let content = content.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" class=\"{class}\">{content}</text>\n")
}

fn rect(x: f64, y: f64, width: f64, height: f64, paint: &str) -> String {
    format!(
        "<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" {paint}/>\n"
    )
}

fn bar(row: &Row, y: f64) -> String {
    let doublings = row.margin().log2();
    let most = f64::from(DOUBLINGS);
    let length = (doublings.abs().min(most) * DOUBLING).max(2.0);
    let (x, label_x, anchor) = if row.is_met() {
        (TARGET_X, TARGET_X - 6.0, "end")
    } else {
        (TARGET_X - length, TARGET_X + 6.0, "")
    };
    let verdict = row.verdict();
    let baseline = y + 16.0;
    let beyond = if doublings.abs() > most { ", off the scale" } else { "" };
    [
        text(MARGIN, baseline, "", &row.measure),
        rect(x, y + 5.0, length, ROW - 10.0, &format!("class=\"{verdict}\"")),
        text(label_x, baseline, &format!("{verdict} {anchor}"), &format!("{verdict}{beyond}")),
        text(FIGURES_X + 40.0, baseline, "end", &row.ratio_text()),
        text(FIGURES_X + 48.0, baseline, "note", &row.against),
        text(WIDTH - MARGIN, baseline, "end", &row.target.to_string()),
    ]
    .concat()
}

impl Report {
    pub fn chart(&self) -> String {
        let mut body = text(MARGIN, 32.0, "title", &format!("Xudanu: {}", self.summary()));
        let mut top: f64 = 54.0;
        for line in &self.setting {
            body += &text(MARGIN, top, "note", line);
            top += LINE;
        }
        top += 2.0 * LINE;
        let rows = (0..).map(|index: u32| top + f64::from(index) * ROW).zip(self.rows());
        let rows: Vec<(f64, &Row)> = rows.collect();
        let depth = rows.len() as f64 * ROW;

        for (y, _) in rows.iter().step_by(2) {
            body += &rect(MARGIN / 2.0, *y, WIDTH - MARGIN, ROW, "fill=\"#f4f6f8\"");
        }
        let axis = "← times worse than the target  |  times better than the target →";
        body += &text(TARGET_X, top - 8.0 - LINE, "note middle", axis);
        body += &text(FIGURES_X + 40.0, top - 8.0, "note end", "Result");
        body += &text(WIDTH - MARGIN, top - 8.0, "note end", "Target");
        for step in -DOUBLINGS..=DOUBLINGS {
            let x = TARGET_X + f64::from(step) * DOUBLING;
            let (label, paint) = match step {
                0 => ("target".into(), "fill=\"#1f2328\""),
                _ => ((1u32 << step.abs()).to_string(), "fill=\"#dde2e7\""),
            };
            body += &text(x, top - 8.0, "note middle", &label);
            body += &rect(x - 0.5, top, 1.0, depth, paint);
        }
        body.extend(rows.iter().map(|(y, row)| bar(row, *y)));

        let height = top + depth + MARGIN;
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
             viewBox=\"0 0 {WIDTH} {height}\" role=\"img\">\n\
             <title>Benchmark results against their targets</title>\n<style>{STYLE}</style>\n{}{body}</svg>\n",
            rect(0.0, 0.0, WIDTH, height, "fill=\"#fff\""),
        )
    }
}
