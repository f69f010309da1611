//! Files of JSON Lines. Each is read twice, so that a bad line stops it before anything is stored.

use std::{collections::HashMap, fs::File, io::Seek};

use anyhow::{Context, Result, ensure};
use serde::de::IgnoredAny;
use xudanu_engine::limits;

use crate::{
    input::{self, LINE_BYTES, Request},
    job::Job,
};

/// A request that should be a put, and so has no use for a policy.
pub type Put<'a> = Request<'a, IgnoredAny>;

fn each_request(
    job: &Job<'_>,
    file: &File,
    mut take: impl FnMut(u64, Put<'_>) -> Result<()>,
) -> Result<()> {
    let mut lines = job.lines(file, LINE_BYTES)?;
    while let Some((number, line)) = lines.next_line()? {
        let taken = line.and_then(|line| take(number, Put::parse(line)?));
        taken.with_context(|| format!("line {number}"))?;
    }
    Ok(())
}

/// Refuses all that the engine would, but for parents that do not exist.
fn check(request: &Put<'_>) -> Result<()> {
    let op = request.op()?;
    ensure!(op == "put", "import takes only put requests; give {op:?} to `xudanu batch`");
    input::check_name(request.work()?)?;
    request.text()?;
    let time = request.time_ms.unwrap_or(0);
    ensure!(time.unsigned_abs() <= limits::TIME_MS, "the time {time} is too far from 1970");
    let mut parents = request.parents.clone().unwrap_or_default();
    parents.sort_unstable();
    ensure!(parents.is_sorted_by(|a, b| a < b), "a parent is listed twice");
    Ok(())
}

pub fn requests(job: &Job<'_>, file: &File) -> Result<()> {
    let mut total = 0;
    let mut puts = HashMap::<String, u32>::new();
    let mut needs = Vec::new();
    each_request(job, file, |number, request| {
        check(&request)?;
        let work = request.work()?;
        let earlier = puts.entry(work.into()).or_default();
        // A parent that no earlier line makes must be in the store already.
        if let Some(&parent) = request.parents.iter().flatten().max()
            && parent >= *earlier
        {
            needs.push((number, work.to_owned(), parent, parent - *earlier));
        }
        *earlier += 1;
        total = number;
        Ok(())
    })?;
    if !needs.is_empty() {
        let stored = job.destination.contents()?;
        for (number, work, parent, needed) in needs {
            let known = stored.as_ref().map_or(Ok(None), |snapshot| snapshot.work(&work))?;
            ensure!(
                known.is_some_and(|known| needed < known.revisions),
                "line {number}: the work {work:?} has no revision {parent}"
            );
        }
    }
    job.fill(|store| {
        each_request(job, file, |number, request| {
            let mut tx = store.transaction()?;
            job.count(request.describe(tx.revise(request.work()?)).put(request.text()?)?);
            job.commit(tx)?;
            Ok(job.progress("importing", number, total)?)
        })
    })
}

pub fn export(job: &Job<'_>, mut file: &File) -> Result<()> {
    let mut lines = job.lines(file, limits::LINE_BYTES)?;
    let mut ended = false;
    let mut last = 0;
    while let Some((number, line)) = lines.next_line()? {
        let line = line.and_then(|line| Ok(serde_json::from_str(line).map(|IgnoredAny| line)?));
        ended = line.with_context(|| format!("line {number}"))?.starts_with(r#"{"end":"#);
        last = number;
    }
    ensure!(ended, "the export is cut short after line {last}");
    file.rewind()?;
    job.fill(|store| {
        job.count_imported(store.import(input::utf8_reader(job.cancellable(file), job.decoding)?)?);
        Ok(())
    })
}
