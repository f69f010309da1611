//! Files as people save them. The reading is done by `xudanu-import`; here is the user's part in it.

pub use xudanu_files::{Format, blob_in};
pub use xudanu_import::input::{Content, Incoming, Lines, decode, label, open};

use crate::console::note;

/// What the user says of an input.
#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct Decoding {
    /// The encoding of text that has no byte-order mark, such as windows-1252 [default: detected]
    #[arg(long, value_parser = xudanu_import::input::Decoding::named)]
    encoding: Option<xudanu_import::input::Decoding>,
}

impl Decoding {
    pub fn get(self) -> xudanu_import::input::Decoding {
        self.encoding.unwrap_or_default()
    }

    /// Tells the user if the encoding of `what` was a guess.
    pub fn note_guess(self, what: &str, format: &Format) {
        if let Some(guess) = self.get().guess_note(what, format) {
            note(format_args!("note: {guess}"));
        }
    }
}
