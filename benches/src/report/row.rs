//! One measure against its target.

use std::fmt;

use super::{Quantity, quantity::digits};
use crate::measure::Samples;

/// A bound on our figure divided by the other.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    Above(f64),
    AtMost(f64),
    Under(f64),
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AtLeast(bound) => write!(f, "≥ {bound}×"),
            Self::Above(bound) => write!(f, "> {bound}×"),
            Self::AtMost(bound) => write!(f, "≤ {bound}×"),
            Self::Under(bound) => write!(f, "< {bound}×"),
        }
    }
}

pub struct Row {
    pub measure: String,
    pub ours: Quantity,
    /// The median and p99 of our single operations.
    pub spread: Option<[Quantity; 2]>,
    pub against: String,
    pub theirs: Quantity,
    pub target: Target,
}

impl Row {
    pub fn new(measure: &str, ours: Quantity, target: Target, against: (&str, Quantity)) -> Self {
        let (against, theirs) = against;
        let against = against.into();
        Self { measure: measure.into(), ours, spread: None, against, theirs, target }
    }

    /// Compares two medians: as rates if the target is a least speed, else as times.
    pub fn of_medians(
        measure: &str,
        ours: &Samples,
        target: Target,
        against: (&str, &Samples),
    ) -> Self {
        let figure = |samples: &Samples| match target {
            Target::AtLeast(_) | Target::Above(_) => Quantity::rate(1, samples.median()),
            Target::AtMost(_) | Target::Under(_) => Quantity::Seconds(samples.median()),
        };
        Self::new(measure, figure(ours), target, (against.0, figure(against.1))).with_spread(ours)
    }

    pub fn with_spread(self, ours: &Samples) -> Self {
        Self { spread: Some([ours.median(), ours.p99()].map(Quantity::Seconds)), ..self }
    }

    pub fn ratio(&self) -> f64 {
        self.ours.value() / self.theirs.value()
    }

    pub fn ratio_text(&self) -> String {
        digits(self.ratio()) + "×"
    }

    /// How many times better than its target it is; below 1 for a miss.
    pub fn margin(&self) -> f64 {
        match self.target {
            Target::AtLeast(bound) | Target::Above(bound) => self.ratio() / bound,
            Target::AtMost(bound) | Target::Under(bound) => bound / self.ratio(),
        }
    }

    pub fn is_met(&self) -> bool {
        match self.target {
            Target::AtLeast(_) | Target::AtMost(_) => self.margin() >= 1.0,
            Target::Above(_) | Target::Under(_) => self.margin() > 1.0,
        }
    }

    pub fn verdict(&self) -> &'static str {
        if self.is_met() { "met" } else { "missed" }
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:6} {}: {}", self.verdict(), self.measure, self.ours)?;
        if let Some([median, p99]) = self.spread {
            write!(f, " (median {median}, p99 {p99})")?;
        }
        let Self { against, theirs, target, .. } = self;
        write!(f, " | {against}: {theirs} | {}, target {target}", self.ratio_text())
    }
}

#[cfg(test)]
mod tests {
    use super::{Quantity::Bytes, Row, Target::*};

    #[test]
    fn a_verdict_follows_the_direction_of_its_target() {
        let met = |ours: f64| {
            let targets = [AtLeast(2.0), Above(2.0), AtMost(2.0), Under(2.0)];
            targets.map(|target| Row::new("", Bytes(ours), target, ("", Bytes(4.0))).is_met())
        };
        assert_eq!(met(7.0), [false, false, true, true]);
        assert_eq!(met(8.0), [true, false, true, false]);
        assert_eq!(met(9.0), [true, true, false, false]);
        assert_eq!(met(f64::NAN), [false; 4]);
    }
}
