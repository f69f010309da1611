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
pub fn run(json: bool, failure: u8, main: impl FnOnce(&mut Out) -> anyhow::Result<u8>) -> ExitCode {
    survive_file_size_limit();
    let mut out = Out::new(json);
    let outcome = main(&mut out);
    progress::clear();
    let flushed = out.flush();
    ExitCode::from(match (outcome, flushed) {
        (outcome, _) if out.is_closed() => outcome.unwrap_or(0),
        (Ok(status), Ok(())) => status,
        (Err(error), _) => {
            note(format_args!("error: {error:#}"));
            failure
        }
        (_, Err(error)) => {
            note(format_args!("error: {error}"));
            failure
        }
    })
}

/// With SIGXFSZ handled, a write past `ulimit -f` fails like any other and does not kill.
fn survive_file_size_limit() {
    #[cfg(unix)]
    signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default()).ok();
}
