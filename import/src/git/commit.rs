//! A commit's fields. Old tools and converters have written commits that git shows and that a strict
//! parser refuses, and history cannot be corrected. So all but the tree and the parents is optional.

use anyhow::{Context, Result};
use gix::{ObjectId, Repository, bstr::ByteSlice};

pub struct Commit(Vec<u8>);

/// The value of an `author` or `committer` line.
#[derive(Default)]
pub struct Person<'a> {
    pub name: &'a [u8],
    pub address: Option<&'a [u8]>,
    pub seconds: Option<i64>,
}

fn number(word: &[u8]) -> Option<i64> {
    word.to_str().ok()?.parse().ok()
}

impl<'a> Person<'a> {
    pub fn parse(line: &'a [u8]) -> Self {
        if let Ok(person) = gix::actor::SignatureRef::from_bytes(line) {
            let seconds = person.time.as_bytes().fields().next().and_then(number);
            return Self { name: person.name, address: Some(person.email), seconds };
        }
        // Without an address, the name ends where the time and its zone begin.
        let mut words = line.trim_ascii().rsplitn_str(3, " ");
        match (words.next(), words.next().and_then(number), words.next()) {
            (Some([b'+' | b'-', ..]), seconds @ Some(_), name) => {
                Self { name: name.unwrap_or_default(), address: None, seconds }
            }
            _ => Self { name: line, ..Self::default() },
        }
    }
}

impl Commit {
    pub fn read(repo: &Repository, id: ObjectId) -> Result<Self> {
        Ok(Self(repo.find_commit(id)?.take_data()))
    }

    /// The value of each header that has this name.
    pub fn headers<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
        let lines = self.0.split(|&byte| byte == b'\n').take_while(|line| !line.is_empty());
        lines.filter_map(move |line| line.strip_prefix(name.as_bytes())?.strip_prefix(b" "))
    }

    pub fn message(&self) -> &[u8] {
        self.0.split_once_str("\n\n").map_or(&[], |(_, message)| message)
    }

    pub fn tree(&self) -> Result<ObjectId> {
        let id = self.headers("tree").next().and_then(|hex| ObjectId::from_hex(hex).ok());
        id.context("it names no tree")
    }

    pub fn parents(&self) -> Result<Vec<ObjectId>> {
        let id = |hex| ObjectId::from_hex(hex).ok().context("a parent's id is malformed");
        self.headers("parent").map(id).collect()
    }

    /// When it was committed.
    pub fn seconds(&self) -> Option<i64> {
        Person::parse(self.headers("committer").next()?).seconds
    }
}
