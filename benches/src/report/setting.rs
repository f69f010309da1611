//! The hardware and the work, without which a figure means nothing.

use std::{fs, path::Path, thread};

use super::{Quantity, quantity::digits};
use crate::{bench::Bench, git, measure::proc_field, workload::Revision};

/// The type of the innermost mount that holds `path`.
fn file_system(path: &Path) -> Option<String> {
    let path = path.canonicalize().ok()?;
    let mounts = fs::read_to_string("/proc/mounts").ok()?;
    let mounts = mounts.lines().filter_map(|line| {
        let mut fields = line.split(' ').skip(1);
        Some((fields.next()?.replace("\\040", " "), fields.next()?))
    });
    let around = mounts.filter(|(point, _)| path.starts_with(point));
    around.max_by_key(|(point, _)| point.len()).map(|(_, kind)| kind.into())
}

fn volume<'a>(revisions: impl IntoIterator<Item = &'a Revision>) -> Quantity {
    Quantity::bytes(revisions.into_iter().map(|revision| revision.text.len() as u64).sum())
}

pub fn setting(bench: &Bench) -> Vec<String> {
    let cpu = proc_field("/proc/cpuinfo", "model name").unwrap_or("an unknown CPU".into());
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let disk = file_system(bench.root()).unwrap_or("an unknown file system".into());
    let history = &bench.history;
    let heads = bench.history.heads();
    let count = |count: usize| if count < 100 { count.to_string() } else { digits(count as f64) };
    let mut lines = vec![
        format!("Hardware: {cpu}, {cores} cores, {disk}"),
        format!(
            "History: {}, {} revisions of {} works, {}, of which {} in heads",
            history.name,
            count(history.revisions.len()),
            count(heads.len()),
            volume(&history.revisions),
            volume(heads.iter().copied()),
        ),
        format!("Trace: {}, {} edits", bench.trace.name, count(bench.trace.edits.len())),
        format!("Rounds: {}, scale: {}", bench.rounds, bench.scale),
    ];
    if !cfg!(feature = "peers") {
        lines.push("Built without the feature `peers`: the rows that need one are left out".into());
    } else if let Ok(version) = git::output(git::command(bench.root(), &["--version"])) {
        lines[3] += &format!(", {}", String::from_utf8_lossy(&version).trim());
    }
    if cfg!(debug_assertions) {
        lines.push("Warning: this is not a release build, so its times mean little".into());
    }
    if disk == "tmpfs" {
        lines.push("Warning: a sync costs nothing on tmpfs; choose a disk with --dir".into());
    }
    lines
}
