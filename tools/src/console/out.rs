use std::{
    fmt::Display,
    io::{self, BufWriter, StdoutLock, Write},
};

use anyhow::Result;
use serde_json::Value;

use super::{JsonEscaper, note, printable, progress};

/// One result, for programs and for people.
pub struct Row {
    pub json: Value,
    pub lines: Vec<String>,
}

impl Row {
    pub fn new(json: Value, line: impl Into<String>) -> Self {
        Self { json, lines: vec![line.into()] }
    }
}

/// Standard output. Its methods escape control codes; as a [`Write`] it passes bytes unchanged.
pub struct Out {
    to: BufWriter<StdoutLock<'static>>,
    json: bool,
    state: State,
}

enum State {
    Open,
    /// A write failed, for this cause. Every later one fails alike, so no result has a gap.
    Failed(io::Error),
    /// A write failed, and the command has dealt with that. Later writes are dropped.
    Abandoned,
}

impl Out {
    pub(super) fn new(json: bool) -> Self {
        let to = BufWriter::with_capacity(64 << 10, io::stdout().lock());
        Self { to, json, state: State::Open }
    }

    /// Whether `--json` was given.
    pub fn wants_json(&self) -> bool {
        self.json
    }

    /// Whether a write has failed, for whatever cause.
    pub fn is_closed(&self) -> bool {
        matches!(self.state, State::Failed(_))
    }

    /// Whether a write has failed because nobody reads the output any more.
    pub fn reader_left(&self) -> bool {
        matches!(&self.state, State::Failed(cause) if cause.kind() == io::ErrorKind::BrokenPipe)
    }

    /// Gives up on the output, so that its failure has no part in the exit status.
    pub fn abandon(&mut self) {
        self.state = State::Abandoned;
    }

    /// Prints what a command has saved. That stays saved if it cannot be printed, so this does not
    /// fail: a caller who was told of a failure would save it a second time.
    pub fn receipt(&mut self, row: Row) {
        if let Err(error) = self.row(row).and_then(|()| Ok(self.flush()?)) {
            if !self.reader_left() {
                note(format_args!("note: all is done, but {error}"));
            }
            self.abandon();
        }
    }

    pub fn line(&mut self, line: impl Display) -> Result<()> {
        progress::clear();
        Ok(writeln!(self, "{}", printable(&line.to_string()))?)
    }

    /// Prints a result that stands alone.
    pub fn row(&mut self, row: Row) -> Result<()> {
        if !self.json {
            return row.lines.iter().try_for_each(|line| self.line(line));
        }
        self.value(&row.json)?;
        Ok(self.write_all(b"\n")?)
    }

    /// Prints rows as they come, in JSON as one array, and returns their number.
    pub fn list(&mut self, rows: impl IntoIterator<Item = Result<Row>>) -> Result<u64> {
        self.list_from(|emit| rows.into_iter().try_for_each(|row| emit(row?)))
    }

    /// [`Self::list`], for a source that pushes its rows.
    pub fn list_from(
        &mut self,
        source: impl FnOnce(&mut dyn FnMut(Row) -> Result<()>) -> Result<()>,
    ) -> Result<u64> {
        let mut count = 0;
        source(&mut |row| {
            count += 1;
            if !self.json {
                return self.row(row);
            }
            self.write_all(if count == 1 { b"[" } else { b"," })?;
            self.value(&row.json)
        })?;
        if self.json {
            self.write_all(if count == 0 { b"[]\n" } else { b"]\n" })?;
        }
        Ok(count)
    }

    fn value(&mut self, value: &Value) -> Result<()> {
        progress::clear();
        Ok(serde_json::to_writer(JsonEscaper::new(self), value)?)
    }

    /// Does `write`, unless an earlier one has failed. Once the output is abandoned, it gives
    /// `dropped` instead.
    fn attempt<T>(
        &mut self,
        dropped: T,
        write: impl FnOnce(&mut BufWriter<StdoutLock<'static>>) -> io::Result<T>,
    ) -> io::Result<T> {
        let named = |cause: &io::Error| {
            io::Error::new(cause.kind(), format!("cannot write to standard output: {cause}"))
        };
        match &self.state {
            State::Abandoned => Ok(dropped),
            State::Failed(cause) => Err(named(cause)),
            State::Open => write(&mut self.to).map_err(|cause| {
                let error = named(&cause);
                if cause.kind() != io::ErrorKind::Interrupted {
                    self.state = State::Failed(cause);
                }
                error
            }),
        }
    }
}

impl Write for Out {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(bytes.len(), |to| to.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt((), Write::flush)
    }
}
