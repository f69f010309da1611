//! The server `xudanu-cxdb`, through its binary protocol on loopback.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Result, ensure};
use xudanu_tests::cxdb::{Append, Client, Server};

use crate::{
    bench::Bench,
    contenders::{bare_writes, xudanu},
    files,
    measure::{Memory, Samples, timed, together},
    report::{Findings, Quantity, Row, Target},
    workload::{Prose, Revision},
};

const TEXT_BYTES: usize = 10_000;
const CLIENTS: usize = 32;
const LAST: u32 = 64;

/// A message of new prose. No two share a passage, so all of each is stored and indexed.
fn payload(seed: usize) -> Result<Vec<u8>> {
    let mut text = Prose::new(seed as u64).text(TEXT_BYTES);
    text.truncate(text.floor_char_boundary(TEXT_BYTES));
    Ok(rmp_serde::to_vec(&BTreeMap::from([(1, "assistant"), (2, &text)]))?)
}

fn start(store: &Path) -> Result<Server> {
    Ok(Server::start(&xudanu::program_path("xudanu-cxdb")?, store, &[])?)
}

fn stop(server: Server) -> Result<()> {
    let status = server.stop()?;
    ensure!(status.success(), "the server ended with {status}");
    Ok(())
}

/// Appends the payloads to a new context, and returns it with the time of each.
fn converse(client: &mut Client, payloads: &[Vec<u8>]) -> Result<(u64, Samples)> {
    let context = client.create()?;
    let mut latency = Samples::default();
    for payload in payloads {
        latency.time(|| client.append(&Append::new(context, payload)))?;
    }
    Ok((context, latency))
}

/// Reads the last turns of a context, which must be the last of `payloads`.
fn read_last(
    client: &mut Client,
    context: u64,
    payloads: &[Vec<u8>],
    times: &mut Samples,
) -> Result<()> {
    let turns = times.time(|| client.last(context, LAST, true))?;
    let expected = &payloads[payloads.len().saturating_sub(LAST as usize)..];
    ensure!(turns.iter().map(|turn| &turn.payload).eq(expected), "context {context} reads wrong");
    Ok(())
}

#[derive(Default)]
struct Tally {
    latency: Samples,
    /// Of each pass, the time divided by the appends.
    cost: Samples,
    first_reads: Samples,
    reads: Samples,
    size: u64,
}

impl Tally {
    /// `clients` connections share the payloads, in a new store.
    fn pass(&mut self, bench: &Bench, payloads: &[Vec<u8>], clients: usize) -> Result<()> {
        let folder = bench.folder()?;
        let server = start(folder.path())?;
        let shares = Vec::from_iter(payloads.chunks(payloads.len().div_ceil(clients)));
        let (made, seconds) =
            together(shares.len(), |index| converse(&mut server.connect()?, shares[index]))?;
        self.cost.push(seconds / payloads.len() as f64);
        let client = &mut server.connect()?;
        for ((context, latency), share) in made.into_iter().zip(shares) {
            self.latency.append(latency);
            read_last(client, context, share, &mut self.first_reads)?;
            (0..640 / clients)
                .try_for_each(|_| read_last(client, context, share, &mut self.reads))?;
        }
        stop(server)?;
        self.size = files::size(folder.path())?;
        Ok(())
    }

    fn rate(&self) -> Quantity {
        Quantity::rate(1, self.cost.median())
    }
}

pub fn speed(bench: &Bench, out: &mut Findings) -> Result<()> {
    let payloads = (0..bench.scaled(6400)).map(payload).collect::<Result<Vec<_>>>()?;
    let as_text = |bytes: &Vec<u8>| Revision::new("", 0, "x".repeat(bytes.len()));
    let mut bare = Samples::default();
    let mut one = Tally::default();
    let mut many = Tally::default();
    for turn in bench.turns(3) {
        match turn {
            0 => one.pass(bench, &payloads, 1)?,
            1 => many.pass(bench, &payloads, CLIENTS)?,
            _ => bare.append(bare_writes(
                bench.folder()?.path(),
                &Vec::from_iter(payloads.iter().map(as_text)),
            )?),
        }
    }
    let floor = ("a bare write and fdatasync", &bare);
    out.row(Row::of_medians("One client's append", &one.latency, Target::AtMost(3.0), floor));
    let measure = format!("Appends of {CLIENTS} clients: rate");
    let row = Row::new(&measure, many.rate(), Target::AtLeast(5.0), ("one client", one.rate()));
    out.row(row.with_spread(&many.latency));
    out.row(last_turns_row(&one.reads));
    out.detail("one client", &one.latency);
    out.detail(floor.0, &bare);
    out.detail("the first read of the last turns", &many.first_reads);
    let sent = Quantity::bytes(payloads.iter().map(|payload| payload.len() as u64).sum());
    out.detail("on disk", format!("{} for {sent} of payloads", Quantity::bytes(many.size)));
    Ok(())
}

fn last_turns_row(reads: &Samples) -> Row {
    let time = Quantity::Seconds(reads.median());
    let bound = ("the bound", Quantity::Seconds(1e-3));
    Row::new(&format!("The last {LAST} turns, warm"), time, Target::Under(1.0), bound)
        .with_spread(reads)
}

/// A million turns, in conversations of a thousand. After a restart the end of each is read.
pub fn million(bench: &Bench, out: &mut Findings) -> Result<()> {
    const TURNS: usize = 1000;
    const WRITERS: usize = 8;
    let conversation = |index: usize, from: usize| {
        (from..TURNS).map(|turn| payload(index * TURNS + turn)).collect::<Result<Vec<_>>>()
    };
    let folder = bench.folder()?;
    let server = start(folder.path())?;
    let count = bench.scaled(1000);
    let (contexts, seconds) = together(WRITERS, |writer| {
        let client = &mut server.connect()?;
        let write = |index: usize| Ok((index, converse(client, &conversation(index, 0)?)?.0));
        (writer..count).step_by(WRITERS).map(write).collect::<Result<Vec<_>>>()
    })?;
    let while_written = Memory::of(&server.process.id().to_string())?;
    stop(server)?;

    let (server, starting) = timed(|| start(folder.path()))?;
    let client = &mut server.connect()?;
    client.hello("bench")?;
    let mut first_reads = Samples::default();
    let mut reads = Samples::default();
    for (index, context) in contexts.concat() {
        let end = conversation(index, TURNS - LAST as usize)?;
        read_last(client, context, &end, &mut first_reads)?;
        read_last(client, context, &end, &mut reads)?;
    }
    let served = Memory::of(&server.process.id().to_string())?;
    stop(server)?;

    let bound = ("the bound", Quantity::Bytes(512e6));
    for (doing, memory) in [("appending", while_written), ("reading", served)] {
        let measure = format!("Peak memory, {doing} {} turns", count * TURNS);
        out.row(Row::new(&measure, Quantity::bytes(memory.peak), Target::AtMost(1.0), bound));
        out.detail(doing, memory);
    }
    out.row(last_turns_row(&reads));
    out.detail("the first read of the last turns", &first_reads);
    out.detail(
        "appends, while the clients make up their text",
        Quantity::rate(count * TURNS, seconds),
    );
    out.detail("starting", Quantity::Seconds(starting));
    out.detail("on disk", Quantity::bytes(files::size(folder.path())?));
    Ok(())
}
