//! The scenarios. Each sets up what it needs, so that it can be run and profiled alone.

mod blame;
pub mod blob;
mod bulk;
mod commit;
mod cxdb;
mod find;
mod growth;
mod history_growth;
mod identity_growth;
mod maintenance;
mod merge;
pub mod open;
mod phrases;
mod read;
pub mod replay;
mod size;
mod splice;
mod whole_store;

use anyhow::{Result, ensure};

use crate::{bench::Bench, report::Findings};

const PEERS: bool = cfg!(feature = "peers");

type Run = fn(&Bench, &mut Findings) -> Result<()>;

pub struct Scenario {
    pub name: &'static str,
    pub run: Run,
    about: &'static str,
    /// Whether it has no row without the peers.
    needs_peers: bool,
}

const fn alone(name: &'static str, run: Run, about: &'static str) -> Scenario {
    Scenario { name, run, about, needs_peers: false }
}

const fn versus(name: &'static str, run: Run, about: &'static str) -> Scenario {
    Scenario { name, run, about, needs_peers: true }
}

const ALL: &[Scenario] = &[
    alone("commit", commit::single, "durable commits of one revision each"),
    versus("commit-threads", commit::threads, "16 threads committing small edits"),
    alone("commit-busy", maintenance::run, "commit p99 during sealing and compaction"),
    versus("import", bulk::import, "bulk import, against git fast-import"),
    versus("read-head", read::head, "warm reads of heads"),
    versus("read-old", read::old, "warm reads of old revisions"),
    versus("read-cold", read::cold, "reads of old revisions with empty caches"),
    versus("read-long", read::long, "reads in long histories that outgrow the cache"),
    alone("read-threads", read::threads, "reads on two threads against one"),
    alone("find", find::passages, "finding a passage, against FTS5 and a scan"),
    alone("find-large", find::tenfold, "the same in a store ten times as large"),
    alone("find-words", phrases::words, "three words in any case, against FTS5 and tantivy"),
    alone("find-words-large", phrases::tenfold, "the same in a store ten times as large"),
    versus("find-process", phrases::process, "a whole xudanu find, against ripgrep"),
    versus("lifetimes", phrases::lifetimes, "the lives of a phrase, against git log -S"),
    alone("reuse", phrases::reuse, "the passages that a head shares with others"),
    alone("splice", splice::run, "a one-character splice in a large and a small text"),
    alone("replay", replay::speed, "replay of the trace in the library"),
    versus("replay-batch", replay::batch, "the same through batch, against Loro in Python"),
    alone("identity", blame::accuracy, "how often blame and links are right"),
    alone("identity-growth", identity_growth::run, "merges, blame and links at ten times the size"),
    versus("blame", blame::speed, "a first blame of the longest history, against git blame"),
    alone("merge", merge::run, "merging two lines of splices, against Loro"),
    versus("check", bulk::check, "a full check, against git fsck"),
    alone("size", size::history, "the history and its index on disk"),
    versus("size-small-files", size::small_files, "a git history of many small files on disk"),
    alone("size-trace", replay::size, "the trace on disk"),
    alone("size-elements", size::elements, "texts stored as an element for each character"),
    alone("open", open::run, "opening and serving a million revisions"),
    alone("growth", bulk::growth, "import, check, rebuild and compaction at ten times the size"),
    alone(
        "history-growth",
        history_growth::run,
        "heads, times, elements and forks at ten times as many",
    ),
    alone("old-state", whole_store::old_state, "opening a past state of ten times as many works"),
    versus("workspace", whole_store::workspace, "branching, changing 100 works and merging"),
    versus("checkout", whole_store::checkout, "writing the heads as files, against git"),
    alone("blob", blob::run, "memory while a large blob passes through"),
    alone("cxdb", cxdb::speed, "appends to the CXDB server, and its last turns"),
    alone("cxdb-million", cxdb::million, "its memory with a million turns; writes 10 GB"),
];

pub fn help() -> String {
    let lines = ALL.iter().map(|Scenario { name, about, needs_peers, .. }| {
        format!("  {name:17} {about}{}\n", if *needs_peers { " *" } else { "" })
    });
    format!("Scenarios (* needs --features peers):\n{}", lines.collect::<String>())
}

/// The named scenarios, or all that this build can run.
pub fn choose(names: &[String]) -> Result<Vec<&'static Scenario>> {
    let can_run = |scenario: &Scenario| PEERS || !scenario.needs_peers;
    for name in names {
        let named = ALL.iter().find(|scenario| scenario.name == name);
        ensure!(named.is_some(), "there is no scenario {name:?}\n\n{}", help());
        ensure!(named.is_some_and(can_run), "the scenario {name} needs --features peers");
    }
    let is_chosen =
        |scenario: &Scenario| names.is_empty() || names.iter().any(|name| name == scenario.name);
    Ok(ALL.iter().filter(|scenario| can_run(scenario) && is_chosen(scenario)).collect())
}
