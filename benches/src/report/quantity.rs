//! Figures with their units.

use std::fmt;

#[derive(Clone, Copy)]
pub enum Quantity {
    Seconds(f64),
    PerSecond(f64),
    /// On disk, in powers of 1000.
    Bytes(f64),
    /// In memory, in MiB.
    Memory(f64),
    /// From 0 to 1.
    Share(f64),
}

impl Quantity {
    pub fn bytes(bytes: u64) -> Self {
        Self::Bytes(bytes as f64)
    }

    pub fn memory(bytes: u64) -> Self {
        Self::Memory(bytes as f64)
    }

    pub fn rate(count: usize, seconds: f64) -> Self {
        Self::PerSecond(count as f64 / seconds)
    }

    pub fn value(self) -> f64 {
        let (Self::Seconds(value)
        | Self::PerSecond(value)
        | Self::Bytes(value)
        | Self::Memory(value)
        | Self::Share(value)) = self;
        value
    }
}

/// At least three significant digits, with commas between thousands.
pub fn digits(value: f64) -> String {
    let decimals = [100.0, 10.0, 1.0].iter().filter(|&&bound| value < bound).count();
    let mut text = format!("{value:.decimals$}");
    if decimals == 0 {
        (1..text.len()).rev().skip(2).step_by(3).for_each(|at| text.insert(at, ','));
    }
    text
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units: &[(f64, &str)] = match self {
            Self::Seconds(_) => &[(1e-6, " µs"), (1e-3, " ms"), (1.0, " s")],
            Self::PerSecond(_) => &[(1.0, "/s")],
            Self::Bytes(_) => &[(1.0, " B"), (1e3, " kB"), (1e6, " MB"), (1e9, " GB")],
            Self::Memory(_) => &[(1_048_576.0, " MiB")],
            Self::Share(share) => return write!(f, "{:.2}%", share * 100.0),
        };
        let (size, unit) =
            units.iter().rfind(|(size, _)| self.value() >= *size).unwrap_or(&units[0]);
        write!(f, "{}{unit}", digits(self.value() / size))
    }
}

#[cfg(test)]
mod tests {
    use super::Quantity::{Bytes, PerSecond, Seconds};

    #[test]
    fn figures_get_a_fitting_unit() {
        let figures = [Seconds(4.5e-7), Seconds(0.0176), Bytes(4.22e6), PerSecond(1_234_567.0)];
        assert_eq!(
            figures.map(|f| f.to_string()),
            ["0.450 µs", "17.6 ms", "4.22 MB", "1,234,567/s"]
        );
    }
}
