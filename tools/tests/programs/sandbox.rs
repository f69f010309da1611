//! A temporary folder to run the programs in. Its store is called `s`.

use std::{
    fs,
    io::{Seek, Write},
    path::PathBuf,
    process::{Command, Output},
};

use serde_json::Value;

pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    /// A line of arguments for `xudanu`, or after `fsck` or `dump` for that program.
    pub fn command(&self, line: &str) -> Command {
        let (program, rest) = match line.split_once(' ') {
            Some(("fsck", rest)) => (env!("CARGO_BIN_EXE_xudanu-fsck"), rest),
            Some(("dump", rest)) => (env!("CARGO_BIN_EXE_xudanu-dump"), rest),
            _ => (env!("CARGO_BIN_EXE_xudanu"), line),
        };
        let mut command = Command::new(program);
        command.args(rest.split(' ')).current_dir(self.0.path());
        command
    }

    pub fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Output {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_ref()).unwrap();
        file.rewind().unwrap();
        self.command(line).stdin(file).output().unwrap()
    }

    #[track_caller]
    pub fn exits(&self, status: i32, line: &str) -> Output {
        let output = self.feed(line, "");
        assert_eq!(output.status.code(), Some(status), "{line}: {output:?}");
        output
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        String::from_utf8(self.exits(0, line).stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// One field of each item of a listing.
    #[track_caller]
    pub fn column(&self, line: &str, field: &str) -> Value {
        self.json(line).as_array().unwrap().iter().map(|row| row[field].clone()).collect()
    }

    #[track_caller]
    pub fn fails(&self, line: &str, cause: &str) {
        let message = String::from_utf8(self.exits(2, line).stderr).unwrap();
        assert!(message.contains(cause), "{line}: {message}");
    }

    /// What a command that succeeds prints on standard error.
    #[track_caller]
    pub fn notes(&self, line: &str) -> String {
        String::from_utf8(self.exits(0, line).stderr).unwrap()
    }

    /// Asserts that a command succeeds, and that its notes have each of `parts`.
    #[track_caller]
    pub fn tells(&self, line: &str, parts: &[&str]) {
        let notes = self.notes(line);
        assert!(parts.iter().all(|part| notes.contains(part)), "{line}: {notes}");
    }

    /// Whether the store has `text`, in a file's bytes or in a record, which may be compressed.
    #[track_caller]
    pub fn keeps(&self, text: &str) -> bool {
        fn holds(path: PathBuf, text: &str) -> bool {
            match fs::read_dir(&path) {
                Ok(mut entries) => entries.any(|entry| holds(entry.unwrap().path(), text)),
                Err(_) => memchr::memmem::find(&fs::read(path).unwrap(), text.as_bytes()).is_some(),
            }
        }
        let store = xudanu_engine::Options::new().read_only(true).open(self.path("s")).unwrap();
        let in_records = |namespace: &str| {
            let records = store.snapshot().records::<Strings>(namespace, b"", None).unwrap();
            records.map(Result::unwrap).any(|(_, value)| value.holds(text))
        };
        holds(self.path("s"), text)
            || self.ok("export s").contains(text)
            || ["git-import/commits", "xudanu-server/works", "xudanu-server/clubs"]
                .into_iter()
                .any(in_records)
    }

    #[track_caller]
    pub fn put(&self, arguments: &str, bytes: impl AsRef<[u8]>) {
        let output = self.feed(&format!("put s {arguments}"), bytes);
        assert!(output.status.success(), "{output:?}");
    }
}

/// Any record's value, as far as it has strings.
#[derive(serde::Deserialize)]
#[serde(untagged)]
enum Strings {
    One(String),
    List(Vec<Strings>),
    Map(std::collections::BTreeMap<String, Strings>),
    Other(serde::de::IgnoredAny),
}

impl Strings {
    fn holds(&self, text: &str) -> bool {
        match self {
            Self::One(own) => own.contains(text),
            Self::List(list) => list.iter().any(|own| own.holds(text)),
            Self::Map(map) => map.values().any(|own| own.holds(text)),
            Self::Other(_) => false,
        }
    }
}

pub fn replies(output: &[u8]) -> Vec<Value> {
    serde_json::Deserializer::from_slice(output).into_iter().map(Result::unwrap).collect()
}

/// Text that compresses badly and shares nothing with that of another seed.
pub fn prose(seed: u64, len: usize) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..len).map(|at| if at % 9 == 4 { ' ' } else { rng.alphanumeric() }).collect()
}

pub fn put_request(work: &str, text: &str) -> String {
    format!("{}\n", serde_json::json!({"op": "put", "work": work, "text": text}))
}

pub fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}
