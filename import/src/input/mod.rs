//! Files as people save them. Nothing else in the importers or the programs decodes text.
#![allow(missing_docs)]

mod content;
mod detect;
mod irregular;
pub(crate) mod labels;
mod lines;
mod request;

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use anyhow::{Context, Result, ensure};
pub use xudanu_files::{Format, blob_in};

pub use self::{
    content::{Content, Incoming},
    detect::{Decoding, decode},
    lines::{Lines, utf8_reader},
    request::{LINE_BYTES, Request, required},
};
pub(crate) use self::{irregular::code_page, request::json_problem};

/// Opens a file, which may be a pipe but no folder.
pub fn open_file(path: &Path) -> Result<File> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(!file.metadata()?.is_dir(), "{} is a folder, not a file", path.display());
    Ok(file)
}

/// Opens a file, or for `-` standard input, and gives its length if that is known.
pub fn open(path: &Path) -> Result<(Box<dyn Read>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = open_file(path)?;
    let metadata = file.metadata()?;
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

/// How messages name an input.
pub fn label(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

/// Refuses a name that the engine would, before a store is created for it.
pub fn check_name(name: &str) -> Result<()> {
    let limit = xudanu_engine::limits::NAME_BYTES;
    ensure!(!name.is_empty(), "the name of the work is empty");
    ensure!(!name.contains('\0'), "the name of the work holds a NUL character");
    ensure!(
        name.len() as u64 <= limit,
        "the name of the work has {} bytes, and the limit is {limit}",
        name.len()
    );
    Ok(())
}

/// The name of the work for a file's path. Where a part of it is not UTF-8, each such byte, and each
/// `%`, is written as in a URL, so that no two of them get the same name.
pub(crate) fn name_of(path: &[u8]) -> String {
    let escape = |part: &[u8]| {
        let mut name = String::new();
        for chunk in part.utf8_chunks() {
            name.push_str(&chunk.valid().replace('%', "%25"));
            name.extend(chunk.invalid().iter().map(|byte| format!("%{byte:02X}")));
        }
        name
    };
    let parts = path.split(|&byte| byte == b'/');
    Vec::from_iter(
        parts.map(|part| str::from_utf8(part).map_or_else(|_| escape(part), String::from)),
    )
    .join("/")
}

/// Why a file whose name is not UTF-8 is skipped.
pub(crate) const ESCAPED_NAME_IS_TAKEN: &str =
    "its name is not UTF-8, and another file has the name that it would get";

pub(crate) fn escaped_name_note(name: &str) -> String {
    format!("the name of {name} is not UTF-8; each % and its two digits stand for a byte")
}
