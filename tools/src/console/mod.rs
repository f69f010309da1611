//! All that the programs print: results to standard output, messages to standard error.

mod escape;
mod out;
pub mod progress;
pub mod words;

use std::{
    fmt::Display,
    io::{self, Write},
    process::ExitCode,
};

pub use self::{
    escape::{JsonEscaper, printable},
    out::{Out, Row},
};

/// Tells the user something that is no result.
pub fn note(message: impl Display) {
    progress::clear();
    // If standard error is gone, there is nobody left to tell.
    writeln!(io::stderr(), "{}", printable(&message.to_string())).ok();
}

/// Runs a program, and turns its error into a message and the status `failure`.
///
/// A program that is stopped because its reader left ends quietly, with 0. So one that writes must
/// not be stopped by its output: it prints with [`Out::receipt`], or calls [`Out::abandon`].
pub fn run(json: bool, failure: u8, main: impl FnOnce(&mut Out) -> anyhow::Result<u8>) -> ExitCode {
    survive_file_size_limit();
    let mut out = Out::new(json);
    let outcome = main(&mut out);
    progress::clear();
    // This is asked before the flush: a pipe that is found closed only then excuses no error.
    let stopped_by_reader = out.reader_left();
    let flushed = out.flush();
    ExitCode::from(match (outcome, flushed) {
        (Err(_), _) if stopped_by_reader => 0,
        (Err(error), _) => {
            note(format_args!("error: {error:#}"));
            failure
        }
        (Ok(status), Err(error)) if !out.reader_left() => {
            note(format_args!("error: {error}"));
            // Any other status is a verdict, such as that of a repair, and is still true.
            if status == 0 { failure } else { status }
        }
        (Ok(status), _) => status,
    })
}

/// With SIGXFSZ handled, a write past `ulimit -f` fails like any other and does not kill.
fn survive_file_size_limit() {
    #[cfg(unix)]
    signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default()).ok();
}
