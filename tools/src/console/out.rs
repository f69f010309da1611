use std::{
    fmt::Display,
    io::{self, BufWriter, StdoutLock, Write},
};

use anyhow::Result;
use serde_json::Value;

use super::{JsonEscaper, printable, progress};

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
    closed: bool,
}

impl Out {
    pub(super) fn new(json: bool) -> Self {
        Self { to: BufWriter::with_capacity(64 << 10, io::stdout().lock()), json, closed: false }
    }

    /// Whether `--json` was given.
    pub fn wants_json(&self) -> bool {
        self.json
    }

    /// Whether the reader has gone away.
    pub fn is_closed(&self) -> bool {
        self.closed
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

    fn failure(&mut self, error: io::Error) -> io::Error {
        self.closed |= error.kind() == io::ErrorKind::BrokenPipe;
        io::Error::new(error.kind(), format!("cannot write to standard output: {error}"))
    }
}

impl Write for Out {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.to.write(bytes).map_err(|error| self.failure(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.to.flush().map_err(|error| self.failure(error))
    }
}
