//! The commands of `git fast-import`. Whatever users wrote stays data.

use std::io::{self, BufWriter, Write};

use crate::contents::Contents;

/// What a commit says of itself.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Byline {
    pub author: String,
    pub message: String,
    /// Since 1970.
    pub seconds: i64,
}

pub(crate) struct Stream<W: Write>(BufWriter<W>);

impl<W: Write> Stream<W> {
    /// With `feature done`, git refuses a stream that is cut short.
    pub fn start(to: W) -> io::Result<Self> {
        let mut to = BufWriter::with_capacity(64 << 10, to);
        to.write_all(b"feature done\n").map(|()| Self(to))
    }

    pub fn commit(&mut self, byline: &Byline) -> io::Result<()> {
        let signature = format!("{} {} +0000", identity(&byline.author), byline.seconds.max(0));
        let mut message = byline.message.replace('\0', "\u{fffd}");
        if !message.is_empty() && !message.ends_with('\n') {
            message.push('\n');
        }
        writeln!(self.0, "commit refs/heads/main\nauthor {signature}\ncommitter {signature}")?;
        writeln!(self.0, "data {}\n{message}", message.len())
    }

    pub fn remove(&mut self, path: &str) -> io::Result<()> {
        writeln!(self.0, "D {}", quoted(path))
    }

    pub fn write(&mut self, path: &str, contents: &mut Contents) -> io::Result<()> {
        writeln!(self.0, "M 100644 inline {}\ndata {}", quoted(path), contents.len)?;
        contents.drain(|part| self.0.write_all(part))?;
        self.0.write_all(b"\n")
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.0.write_all(b"done\n")?;
        self.0.flush()
    }
}

/// An author as `Name <address>`, without what would end either part early.
fn identity(author: &str) -> String {
    let parts = author.strip_suffix('>').and_then(|rest| rest.rsplit_once('<'));
    let (name, address) = parts.unwrap_or((author, ""));
    let [name, address] = [name, address].map(|part| part.replace(['<', '>', '\n', '\0'], " "));
    let name = if name.trim().is_empty() { "unknown" } else { name.trim() };
    format!("{name} <{}>", address.trim())
}

fn quoted(path: &str) -> String {
    let mut quoted = String::from('"');
    for letter in path.chars() {
        match letter {
            '"' | '\\' => quoted.extend(['\\', letter]),
            _ if letter.is_ascii_control() => quoted += &format!("\\{:03o}", letter as u32),
            _ => quoted.push(letter),
        }
    }
    quoted + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_author_or_a_path_cannot_end_its_line() {
        assert_eq!(identity("Ada <ada@example.org>"), "Ada <ada@example.org>");
        assert_eq!(identity(""), "unknown <>");
        assert_eq!(identity("a> 1 +0000\ndone <b"), "a  1 +0000 done  b <>");
        assert_eq!(quoted("a\"\\\nD é"), r#""a\"\\\012D é""#);
    }
}
