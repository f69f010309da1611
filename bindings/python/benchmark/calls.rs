//! The Rust side of `run.py`: `calls STORE QUERIES`. For each line of standard input it makes that
//! call for every query, and prints the nanoseconds that it took and a sum of the answers.

use std::{error::Error, hint::black_box, io, time::Instant};

use xudanu_engine::{Result, Search, Snapshot, Store};

struct Query<'a> {
    work: &'a str,
    revision: u32,
    passage: &'a str,
    pattern: &'a str,
}

fn parse(line: &str) -> Option<Query<'_>> {
    let mut fields = line.split('\t');
    let work = fields.next()?;
    let revision = fields.next()?.parse().ok()?;
    Some(Query { work, revision, passage: fields.next()?, pattern: fields.next()? })
}

fn hits(snapshot: &Snapshot, passage: &str, search: &Search) -> Result<usize> {
    Ok(snapshot.find(passage, search)?.collect::<Result<Vec<_>>>()?.len())
}

type Call = fn(&Store, &Snapshot, &Query<'_>) -> Result<usize>;

fn call_named(name: &str) -> Option<Call> {
    Some(match name {
        "head" => |_, snapshot, it| Ok(black_box(snapshot.text(it.work)?).len()),
        "old" | "cold" => {
            |_, snapshot, it| Ok(black_box(snapshot.text((it.work, it.revision))?).len())
        }
        "snapshot" => |store, _, it| Ok(black_box(store.snapshot().text(it.work)?).len()),
        "revision" => {
            |_, snapshot, it| Ok(snapshot.revision((it.work, it.revision))?.text_chars as usize)
        }
        "find" => |_, snapshot, it| hits(snapshot, it.passage, &Search::new()),
        "history" => |_, snapshot, it| hits(snapshot, it.passage, &Search::new().history(true)),
        "regex" => |_, snapshot, it| hits(snapshot, it.pattern, &Search::new().regex(true)),
        _ => return None,
    })
}

fn main() -> std::result::Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let (folder, queries) = arguments.next().zip(arguments.next()).ok_or("calls STORE QUERIES")?;
    let queries = std::fs::read_to_string(queries)?;
    let queries: Vec<_> = queries.lines().map(parse).collect::<Option<_>>().ok_or("a bad query")?;
    let mut store = Store::open(&folder)?;
    for name in io::stdin().lines() {
        let name = name?;
        let call = call_named(&name).ok_or("no such call")?;
        if name == "cold" {
            store.close()?;
            store = Store::open(&folder)?;
        }
        let snapshot = store.snapshot();
        let start = Instant::now();
        let sum: Result<usize> = queries.iter().map(|query| call(&store, &snapshot, query)).sum();
        println!("{} {}", start.elapsed().as_nanos(), sum?);
    }
    Ok(store.close()?)
}
