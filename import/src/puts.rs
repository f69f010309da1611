//! Files of put requests. Each is read twice, so that a bad request stops it before anything is stored.

use std::{
    collections::HashMap,
    fmt,
    fs::File,
    io::{Read, Seek},
};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{
    Deserializer,
    de::{self, IgnoredAny, MapAccess, SeqAccess, Visitor},
};
use serde_json::Value;
use xudanu_engine::limits;

use crate::{
    input::{self, LINE_BYTES, Request},
    job::Job,
    words,
};

/// A request that should be a put, and so has no use for a policy.
type Put<'a> = Request<'a, IgnoredAny>;

/// How the requests lie in a file.
#[derive(Clone, Copy)]
enum Layout {
    /// One on each line.
    Lines,
    /// In one array.
    Array,
    /// One after another, each over several lines, as `jq` prints them.
    Indented,
}

impl Layout {
    fn of(job: &Job<'_>, file: &File) -> Result<Self> {
        let mut bytes = from_start(job, file)?.bytes();
        let first = bytes.find(|byte| !byte.as_ref().is_ok_and(u8::is_ascii_whitespace));
        Ok(match (first.transpose()?, bytes.next().transpose()?) {
            (Some(b'['), _) => Self::Array,
            (Some(b'{'), Some(b'\r' | b'\n')) => Self::Indented,
            _ => Self::Lines,
        })
    }

    fn place(self, number: u64) -> String {
        match self {
            Self::Lines => format!("line {number}"),
            Self::Array | Self::Indented => format!("request {number}"),
        }
    }
}

fn from_start<'f>(
    job: &'f Job<'_>,
    mut file: &'f File,
) -> Result<std::io::BufReader<Box<dyn Read + 'f>>> {
    file.rewind()?;
    Ok(input::utf8_reader(job.cancellable(file), job.decoding)?)
}

/// Whether a file starts as one of puts. It goes by the first field that tells, so that a fault
/// further on is reported as that of a request.
pub fn is_of_puts(job: &Job<'_>, file: &File) -> Result<bool> {
    struct Probe<'a>(&'a mut bool);

    impl<'de> Visitor<'de> for Probe<'_> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a request, or an array of them")
        }

        fn visit_seq<S: SeqAccess<'de>>(self, _: S) -> Result<(), S::Error> {
            *self.0 = true;
            Ok(())
        }

        fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<(), M::Error> {
            while let Some(key) = map.next_key::<String>()? {
                *self.0 = matches!(&*key, "op" | "work" | "text");
                if *self.0 || matches!(&*key, "format_version" | "works") {
                    break;
                }
                map.next_value::<IgnoredAny>()?;
            }
            Ok(())
        }
    }

    let mut is_of_puts = false;
    // The parser objects to being stopped early, which is of no interest.
    serde_json::Deserializer::from_reader(from_start(job, file)?)
        .deserialize_any(Probe(&mut is_of_puts))
        .ok();
    Ok(is_of_puts)
}

/// Passes on the items of an array one at a time, until the callback returns false.
struct Items<F>(F);

impl<'de, F: FnMut(Value) -> bool> Visitor<'de> for Items<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of requests")
    }

    fn visit_seq<S: SeqAccess<'de>>(mut self, mut items: S) -> Result<(), S::Error> {
        while let Some(item) = items.next_element()? {
            if !self.0(item) {
                return Err(de::Error::custom("stopped"));
            }
        }
        Ok(())
    }
}

/// Calls `take` with each request, and the number of its place.
fn each_request(
    job: &Job<'_>,
    file: &File,
    layout: Layout,
    mut take: impl FnMut(u64, Put<'_>) -> Result<()>,
) -> Result<()> {
    if let Layout::Lines = layout {
        let mut lines = job.lines(file, LINE_BYTES)?;
        while let Some((number, line)) = lines.next_line()? {
            let taken = line.and_then(|line| take(number, Put::parse(line)?));
            taken.with_context(|| layout.place(number))?;
        }
        return Ok(());
    }
    let mut number = 0;
    let mut taken = Ok(());
    let mut take_item = |item: Value| {
        number += 1;
        let line = item.to_string();
        // A column would be one of this line, which the file does not have.
        let request = Put::parse(&line).map_err(|error| {
            let problem = error.to_string();
            anyhow!("{}", problem.rsplit_once(" at column ").map_or(&*problem, |(start, _)| start))
        });
        taken =
            request.and_then(|request| take(number, request)).with_context(|| layout.place(number));
        taken.is_ok()
    };
    let mut parser = serde_json::Deserializer::from_reader(from_start(job, file)?);
    let parsed = match layout {
        Layout::Array => parser.deserialize_seq(Items(take_item)).and_then(|()| parser.end()),
        _ => parser.into_iter().try_for_each(|item| {
            take_item(item?).then_some(()).ok_or_else(|| de::Error::custom("stopped"))
        }),
    };
    taken?;
    parsed.map_err(|error| match error.is_io() {
        true => std::io::Error::from(error).into(),
        false => anyhow!(input::json_problem(&error, "")),
    })
}

/// Refuses all that the engine would, but for parents that do not exist.
fn check(request: &Put<'_>) -> Result<()> {
    let op = request.op.as_deref().unwrap_or("put");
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

pub fn import(job: &Job<'_>, file: &File) -> Result<()> {
    let layout = Layout::of(job, file)?;
    let mut first_in_seconds = None;
    let mut in_seconds = 0u64;
    let mut total = 0;
    let mut puts = HashMap::<String, u32>::new();
    let mut needs = Vec::new();
    each_request(job, file, layout, |number, request| {
        check(&request)?;
        if let Some(doubt) = request.time_note() {
            first_in_seconds.get_or_insert((number, doubt));
            in_seconds += 1;
        }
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
                "{}: the work {work:?} has no revision {parent}",
                layout.place(number)
            );
        }
    }
    if let Some((number, doubt)) = first_in_seconds {
        let all = words::count(in_seconds, "such time");
        job.note(format_args!("{}: {doubt} ({all} in all)", layout.place(number)));
    }
    job.fill(|store| {
        each_request(job, file, layout, |number, request| {
            let mut tx = store.transaction()?;
            job.count(request.describe(tx.revise(request.work()?)).put(request.text()?)?);
            job.commit(tx)?;
            Ok(job.progress("importing", number, total)?)
        })
    })
}
