//! `xudanu batch`: JSON requests in, replies out, a line each.

use std::{
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Result, bail, ensure};
use serde::Serialize;
use xudanu_engine::{At, Search, Snapshot, Store, Transaction};
use xudanu_import::input::{LINE_BYTES, required};

use crate::{
    console::{JsonEscaper, Out, note},
    edits,
    input::{Decoding, Lines, blob_in},
    lifetimes, stores,
    target::Target,
    when::State,
};

type Request<'a> = xudanu_import::input::Request<'a, edits::MergePolicy>;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Durable {
    /// Before its reply is printed
    Each,
    /// When the program exits
    End,
}

#[derive(clap::Args)]
#[command(mut_arg("at", |at| at.requires("read_only")))]
pub struct Batch {
    /// The store's folder; with --read-only, or the URL of a backup
    store: PathBuf,
    /// When a write is durable
    #[arg(long, value_enum, default_value = "each")]
    sync: Durable,
    /// Take no lock and refuse writes; reads follow a running writer
    #[arg(long)]
    read_only: bool,
    /// Read a damaged store as a repair would leave it
    #[arg(long, requires = "read_only")]
    salvage: bool,
    #[command(flatten)]
    state: State,
    #[command(flatten)]
    decoding: Decoding,
}

/// How many requests are looked through for a write, once replies cannot be printed. The input
/// may be endless.
const LOOK_AHEAD: usize = 100_000;

/// With `--sync end`, writes wait in memory until their replies are printed, and at most this long.
const BUFFERING: Duration = Duration::from_millis(100);

/// Replies are printed once they have this many bytes, even if more requests are waiting.
const REPLY_BYTES: usize = 32 << 10;

/// What has become of the requests so far.
#[derive(Default)]
struct Progress {
    /// The line of the last request that was served.
    line: u64,
    any_failed: bool,
    any_read: bool,
    /// Whether the user has been told of a time that looks like seconds, which is done once.
    doubted_time: bool,
}

impl Batch {
    pub fn run(self, out: &mut Out) -> Result<u8> {
        let options = if self.read_only { stores::reading() } else { stores::creating() };
        // A bar would only get in the way of the replies.
        let options = options.salvage(self.salvage).progress(|_| ());
        let options = if self.state.workspace.is_some() { options.create(false) } else { options };
        let options =
            if self.sync == Durable::End { options.buffer_commits(BUFFERING) } else { options };
        let mut progress = Progress::default();
        let mut reader_left = false;
        let cut_off = stores::with(options, &self.store, |store| {
            self.state.of(store.snapshot())?;
            let mut lines = Lines::new(io::stdin(), self.decoding.get(), LINE_BYTES)?;
            match self.serve_all(store, &mut lines, out, &mut progress) {
                Err(cause) if out.is_closed() => {
                    reader_left = out.reader_left();
                    out.abandon();
                    Ok(Some((cause, lines)))
                }
                served => served.map(|()| None),
            }
        })?;
        // The store is closed by now, so waiting for more input keeps no other writer out.
        if let Some((cause, mut rest)) = cut_off {
            if !self.read_only && may_ask_for_a_write(&mut rest, &mut progress)? {
                bail!("the requests after line {} were not served: {cause}", progress.line);
            }
            if !reader_left {
                // A write is done without its reply, but a read is not.
                ensure!(!self.read_only && !progress.any_read, cause);
                note(format_args!("note: every request was served, but {cause}"));
            }
        }
        Ok(if progress.any_failed { 2 } else { 0 })
    }

    /// Serves requests until they end, or a reply cannot be printed.
    fn serve_all(
        &self,
        store: &Store,
        lines: &mut Lines<'_>,
        out: &mut Out,
        progress: &mut Progress,
    ) -> Result<()> {
        let target = Target { store, workspace: self.state.workspace.as_deref() };
        let mut server =
            Server { target, batch: self, reply: Vec::new(), has_buffered: false, stale: false };
        loop {
            let next = lines.next_line_after(|| {
                server.stale = self.read_only && !self.salvage;
                server.print_replies(out)
            });
            let Ok(Some((number, line))) = next else {
                return next.and(server.print_replies(out));
            };
            let start = server.reply.len();
            server.reply.extend(br#"{"ok":true"#);
            let served = line.and_then(|line| {
                let request = Request::parse(line)?;
                if !progress.doubted_time
                    && let Some(doubt) = request.time_note()
                {
                    note(format_args!("note: line {number}: {doubt}"));
                    progress.doubted_time = true;
                }
                server.serve(&request)
            });
            progress.line = number;
            progress.any_read |= matches!(served, Ok(Served::Read));
            if let Err(error) = &served {
                server.reply.truncate(start);
                server.reply.extend(br#"{"ok":false"#);
                server.field("error", &format!("line {number}: {error:#}"))?;
                progress.any_failed = true;
            }
            server.reply.extend(b"}\n");
            // Beside a sync one more write costs nothing, and the client hears at once.
            let is_synced = self.sync == Durable::Each && matches!(served, Ok(Served::Write));
            if is_synced || server.reply.len() >= REPLY_BYTES {
                server.print_replies(out)?;
            }
        }
    }
}

/// Reads on without serving. It is false only if the input ends, and held nothing but reads.
fn may_ask_for_a_write(rest: &mut Lines<'_>, progress: &mut Progress) -> Result<bool> {
    for _ in 0..LOOK_AHEAD {
        let Some((_, line)) = rest.next_line()? else { return Ok(false) };
        let request = line.and_then(Request::parse);
        if !request.is_ok_and(|request| matches!(request.op(), Ok("get" | "find"))) {
            return Ok(true);
        }
        progress.any_read = true;
    }
    Ok(true)
}

enum Served {
    Read,
    Write,
}

struct Server<'a> {
    target: Target<'a>,
    batch: &'a Batch,
    /// The replies that are not printed yet. A failure can still replace the last.
    reply: Vec<u8>,
    /// Whether any of them is for a write that may still be in memory.
    has_buffered: bool,
    /// Whether another process may have committed what the next request expects to see.
    stale: bool,
}

#[derive(Serialize)]
struct Hit<'a> {
    work: &'a str,
    rev: u32,
    start: u64,
}

impl Server<'_> {
    /// A write that has had its reply must survive a kill, so it goes to the system first.
    fn print_replies(&mut self, out: &mut Out) -> Result<()> {
        if self.has_buffered {
            self.target.store.write_buffered()?;
            self.has_buffered = false;
        }
        let printed = JsonEscaper::new(&mut *out).write_all(&self.reply);
        self.reply.clear();
        Ok(printed.and_then(|()| out.flush())?)
    }

    fn serve(&mut self, request: &Request<'_>) -> Result<Served> {
        match request.op()? {
            "put" => {
                let work = request.work()?;
                let text = request.text()?;
                let mut tx = self.target.transaction()?;
                let rev = request.describe(tx.revise(work)).put(text)?;
                self.commit(tx, rev)
            }
            "splice" => {
                let work = request.work()?;
                let at = required(request.at, "at")?;
                let delete = required(request.delete, "delete")?;
                let insert = required(request.insert.as_deref(), "insert")?;
                let mut tx = self.target.transaction()?;
                let rev = request.describe(tx.revise(work)).splice(at, delete, insert)?;
                self.commit(tx, rev)
            }
            "merge" => self.merge(request),
            "get" => self.get(request).map(|()| Served::Read),
            "find" => self.find(request).map(|()| Served::Read),
            op => bail!("unknown op {op:?}; there are put, splice, merge, get and find"),
        }
    }

    fn field(&mut self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        [",\"", name, "\":"].iter().for_each(|part| self.reply.extend(part.as_bytes()));
        Ok(serde_json::to_writer(&mut self.reply, value)?)
    }

    fn commit(&mut self, tx: Transaction<'_>, rev: u32) -> Result<Served> {
        match self.batch.sync {
            Durable::Each => tx.commit()?,
            Durable::End => tx.commit_deferred()?,
        };
        self.has_buffered = self.batch.sync == Durable::End;
        self.field("rev", &rev).map(|()| Served::Write)
    }

    fn snapshot(&mut self) -> Result<Snapshot> {
        let store = self.target.store;
        let present = if self.stale { store.refresh()? } else { store.snapshot() };
        self.stale = false;
        self.batch.state.of(present)
    }

    fn merge(&mut self, request: &Request<'_>) -> Result<Served> {
        let &[target, source] = required(request.revs.as_deref(), "revs")? else {
            bail!("\"revs\" must list two revisions: the target, then the source");
        };
        let work = request.work()?;
        let policy = request.policy.unwrap_or_default().into();
        let (tx, merged) = edits::merge(self.target, work, [target, source], policy, |revise| {
            request.describe(revise)
        })?;
        let conflicts: Vec<_> =
            merged.conflicts.iter().map(edits::conflict_json).collect::<Result<_>>()?;
        let served = self.commit(tx, merged.revision)?;
        self.field("conflicts", &conflicts).map(|()| served)
    }

    fn get(&mut self, request: &Request<'_>) -> Result<()> {
        let work = request.work()?;
        let snapshot = self.snapshot()?;
        let rev =
            request.rev.map_or_else(|| snapshot.revision(work).map(|head| head.number), Ok)?;
        let at = At::from((work, rev));
        let text = snapshot.text(at)?;
        ensure!(
            !text.is_empty() || blob_in(&snapshot.edition(at)?)?.is_none(),
            "revision {rev} of {work:?} is a binary blob, not text; `xudanu cat` gives its bytes"
        );
        self.field("rev", &rev)?;
        self.field("text", &*text)
    }

    fn find(&mut self, request: &Request<'_>) -> Result<()> {
        let mut search = Search::new()
            .history(request.history.unwrap_or(false))
            .exact(request.exact.unwrap_or(false))
            .ignore_case(request.ignore_case.unwrap_or(false))
            .loose(request.loose.unwrap_or(false))
            .regex(request.regex.unwrap_or(false))
            .prefix(request.prefix.as_deref().unwrap_or(""));
        if let Some(limit) = request.limit {
            search = search.limit(limit);
        }
        if request.lifetimes == Some(true) {
            let snapshot = self.snapshot()?;
            let lives = snapshot.lifetimes(request.text()?, &search)?;
            let hits = lives.iter().map(|life| Ok(lifetimes::row(&snapshot, life)?.json));
            return self.field("hits", &hits.collect::<Result<Vec<_>>>()?);
        }
        self.reply.extend(br#","hits":["#);
        for (index, hit) in self.snapshot()?.find(request.text()?, &search)?.enumerate() {
            let hit = hit?;
            self.reply.extend((index > 0).then_some(b','));
            let hit = Hit { work: &hit.work, rev: hit.revision, start: hit.chars.start };
            serde_json::to_writer(&mut self.reply, &hit)?;
        }
        self.reply.push(b']');
        Ok(())
    }
}
