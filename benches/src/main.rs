//! Measures the engine against its targets, beside SQLite, redb, fjall and git.
#![forbid(unsafe_code)]

mod bench;
mod child;
mod contenders;
mod files;
mod git;
mod measure;
mod report;
mod scenarios;
mod workload;

use std::{fs, path::PathBuf, process::ExitCode, time::Instant};

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::{
    bench::Bench,
    report::{Findings, Report, Section},
};

/// Measures the engine against its targets, beside SQLite, redb, fjall and git.
///
/// It fails if an answer is wrong, not if a target is missed.
#[derive(Parser)]
#[command(after_help = scenarios::help())]
struct Args {
    /// A git repository, or JSON Lines of {"work", "text", "time_ms"} [default: generated]
    #[arg(long, value_name = "GIT_REPO_OR_JSONL")]
    history: Option<PathBuf>,
    /// A git repository of many small files [default: generated]
    #[arg(long, value_name = "GIT_REPO")]
    small_files: Option<PathBuf>,
    /// One person's editing trace, as JSON or gzipped JSON [default: generated]
    #[arg(long, value_name = "TRACE.json.gz")]
    trace: Option<PathBuf>,
    /// Runs only these scenarios
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    only: Vec<String>,
    /// How many turns each contender gets
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Multiplies every size; below 1 it also cuts a given history and trace short
    #[arg(long, value_name = "F", default_value_t = 1.0)]
    scale: f64,
    /// Where the stores go, which decides the disk that is measured [default: the temporary folder]
    #[arg(long, value_name = "D")]
    dir: Option<PathBuf>,
    /// Writes the tables here
    #[arg(long, value_name = "FILE")]
    markdown: Option<PathBuf>,
    /// Writes a chart of results against targets here
    #[arg(long, value_name = "FILE.svg")]
    chart: Option<PathBuf>,
    /// One task in a process of its own, as JSON
    #[arg(long, hide = true)]
    child: Option<String>,
}

fn main() -> Result<ExitCode> {
    let args = Args::parse();
    if let Some(task) = &args.child {
        return child::serve(task).map(|()| ExitCode::SUCCESS);
    }
    ensure!(args.scale.is_finite() && args.scale > 0.0, "--scale must be above 0");
    let chosen = scenarios::choose(&args.only)?;
    let bench = Bench::new(&args)?;
    let mut report = Report { setting: report::setting(&bench), sections: Vec::new() };
    report.setting.iter().for_each(|line| println!("{line}"));

    for scenario in chosen {
        let start = Instant::now();
        let mut findings = Findings::default();
        let failure = (scenario.run)(&bench, &mut findings).err().map(|error| format!("{error:#}"));
        let section = Section { name: scenario.name, findings, failure };
        println!("\n{} ({:.1} s)\n{section}", scenario.name, start.elapsed().as_secs_f64());
        report.sections.push(section);
    }
    println!("{}", report.summary());

    for (path, content) in [(&args.markdown, report.markdown()), (&args.chart, report.chart())] {
        if let Some(path) = path {
            fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))?;
        }
    }
    Ok(if report.failed().is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
