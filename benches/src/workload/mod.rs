//! The work that every contender is given.

mod generated;
mod history;
mod prose;
mod sources;
mod trace;

pub use self::{
    history::{History, Revision},
    prose::Prose,
    trace::{Edit, Trace},
};

pub const SEED: u64 = 1965;

pub fn scaled(full: usize, scale: f64) -> usize {
    ((full as f64 * scale).round() as usize).max(1)
}

/// A file's name without its folder, which means nothing to the reader of a report.
fn file_name(path: &std::path::Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into()
}
