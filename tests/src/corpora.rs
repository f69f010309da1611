//! The public corpora. Their tests are ignored by default, and take the folder from
//! `XUDANU_CORPORA`.

use std::{
    fs::File,
    path::{Path, PathBuf},
    process::Command,
};

use serde::Deserialize;

/// A file of the corpora.
pub fn path(name: &str) -> PathBuf {
    let folder =
        std::env::var_os("XUDANU_CORPORA").expect("XUDANU_CORPORA names the corpora's folder");
    Path::new(&folder).join(name)
}

/// Runs git in a repository and returns its output.
pub fn git(repository: &Path, arguments: &[&str]) -> Vec<u8> {
    let output =
        Command::new("git").arg("-C").arg(repository).args(arguments).output().expect("git runs");
    assert!(
        output.status.success(),
        "git {arguments:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

/// A bare clone of the RFC repository.
pub fn rfc_repository() -> tempfile::TempDir {
    let folder = tempfile::tempdir().expect("a temporary folder");
    git(
        folder.path(),
        &["clone", "--quiet", "--bare", &path("rfcs.bundle").to_string_lossy(), "."],
    );
    folder
}

/// The texts of some blobs, which must be UTF-8.
pub fn blobs(repository: &Path, ids: &[&str]) -> Vec<String> {
    let list = tempfile::NamedTempFile::new().expect("a temporary file");
    std::fs::write(&list, ids.join("\n") + "\n").expect("the list is written");
    let mut command = Command::new("git");
    command
        .arg("-C")
        .arg(repository)
        .args(["cat-file", "--batch"])
        .stdin(list.reopen().expect("the list opens"));
    let output =
        String::from_utf8(command.output().expect("git runs").stdout).expect("the blobs are UTF-8");
    let mut rest = output.as_str();
    let next = |_| {
        let (header, body) = rest.split_once('\n').expect("a header");
        let len: usize =
            header.rsplit(' ').next().and_then(|len| len.parse().ok()).expect("a length");
        rest = &body[len + 1..];
        body[..len].to_owned()
    };
    ids.iter().map(next).collect()
}

/// The RFC workload: each file's name and text along the first-parent history, oldest first.
pub fn rfc_workload() -> Vec<(String, String)> {
    let repository = rfc_repository();
    let flags = "log --first-parent --reverse --raw --no-abbrev --no-renames --diff-merges=first-parent --diff-filter=AM -z --format=";
    let log = String::from_utf8(git(repository.path(), &Vec::from_iter(flags.split(' '))))
        .expect("the log is UTF-8");
    let fields = Vec::from_iter(log.split('\0').map(str::trim).filter(|field| !field.is_empty()));
    let ids = Vec::from_iter(
        fields.chunks(2).map(|change| change[0].split(' ').nth(3).expect("a blob's id")),
    );
    fields
        .chunks(2)
        .map(|change| change[1].to_owned())
        .zip(blobs(repository.path(), &ids))
        .collect()
}

/// A recording of people typing.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct EditingTrace {
    /// The text at the end.
    pub end_content: String,
    /// The edits.
    pub txns: Vec<TraceStep>,
}

/// One transaction of a trace.
#[derive(Deserialize)]
pub struct TraceStep {
    /// Earlier transactions that it follows; absent where only one person types.
    #[serde(default)]
    pub parents: Vec<usize>,
    /// Position, code points deleted, and text inserted.
    pub patches: Vec<(u64, u64, String)>,
}

/// Reads a trace.
pub fn trace(name: &str) -> EditingTrace {
    let file = flate2::read::GzDecoder::new(File::open(path(name)).expect("the trace opens"));
    serde_json::from_reader(std::io::BufReader::new(file)).expect("the trace is JSON")
}
