//! Who made a commit, when and why, as `git log` shows it.

use std::{borrow::Cow, collections::BTreeMap, fs};

use encoding_rs::{EUC_KR, UTF_8};
use gix::{ObjectId, Repository, bstr::ByteSlice};
use xudanu_engine::{Revise, limits};

use super::commit::{Commit, Person};
use crate::{
    input::{self, Decoding, labels},
    job::Job,
    words,
};

/// The property that names a revision's commit.
pub const COMMIT: &str = "git.commit";
const PATH: &str = "git.path";

/// What each revision of a commit says.
pub struct Byline {
    pub id: ObjectId,
    author: String,
    message: String,
    time_ms: i64,
}

impl Byline {
    pub fn time_only(&self) -> xudanu_engine::Byline {
        xudanu_engine::Byline::new().time_ms(self.time_ms)
    }

    pub fn of_change(&self) -> xudanu_engine::Byline {
        self.time_only().author(&self.author).message(&self.message)
    }

    pub fn describe<'t>(&self, revise: Revise<'t>, path: &str) -> Revise<'t> {
        revise
            .author(&self.author)
            .message(&self.message)
            .time_ms(self.time_ms)
            .property(COMMIT, &self.id.to_string())
            .property(PATH, path)
    }
}

/// Reads the bylines of a repository, and collects what is odd about them.
pub struct Bylines {
    mailmap: gix_mailmap::Snapshot,
    decoding: Decoding,
    /// For each oddity, the first commit that has it and how many do. A converted repository can
    /// have thousands, which get one note.
    oddities: BTreeMap<String, (ObjectId, u64)>,
}

/// ISO-2022-KR is EUC-KR in seven bits: between a shift out and a shift in, the eighth is left off.
fn iso_2022_kr_as_euc(bytes: &[u8]) -> Vec<u8> {
    let mut is_shifted = false;
    let mut euc = Vec::new();
    for byte in bytes.replace(b"\x1b$)C", b"") {
        match byte {
            0x0e | 0x0f => is_shifted = byte == 0x0e,
            0x21..=0x7e if is_shifted => euc.push(byte | 0x80),
            _ => euc.push(byte),
        }
    }
    euc
}

/// None if the encoding is unknown, or the bytes are not in it.
fn decode_as(label: &str, bytes: &[u8]) -> Option<String> {
    let (encoding, bytes) = match &*labels::bare(label) {
        "iso2022kr" => (EUC_KR, Cow::from(iso_2022_kr_as_euc(bytes))),
        // A commit's headers are ASCII, so it cannot be in UTF-16, whatever it says.
        _ => (labels::encoding(label)?.output_encoding(), bytes.into()),
    };
    let (text, is_malformed) = encoding.decode_with_bom_removal(&bytes);
    (!is_malformed).then(|| text.into_owned())
}

/// The sources of the mailmap, of which a later one overrules the earlier.
fn mailmaps(repo: &Repository, head_tree: ObjectId, job: &Job<'_>) -> Vec<Vec<u8>> {
    let config = repo.config_snapshot();
    if config.boolean("log.mailmap") == Some(false) {
        return Vec::new();
    }
    let at_head = |path: &[u8]| {
        let entry = repo.find_tree(head_tree).ok()?.lookup_entry(path.split_str("/")).ok()??;
        Some(repo.find_blob(entry.object_id()).ok()?.take_data())
    };
    // Like git, this follows no link out of the repository.
    let checked_out = repo.workdir().map(|folder| folder.join(".mailmap"));
    let checked_out =
        checked_out.filter(|path| path.symlink_metadata().is_ok_and(|file| file.is_file()));
    let mut sources = Vec::from_iter(
        checked_out.and_then(|path| fs::read(path).ok()).or_else(|| at_head(b".mailmap")),
    );
    if let Some(blob) = config.string("mailmap.blob") {
        match blob.strip_prefix(b"HEAD:") {
            Some(path) => sources.extend(at_head(path)),
            None => job.skip(format!("the mailmap {blob}"), "only a file of HEAD is looked for"),
        }
    }
    if let Ok(Some(path)) = config.trusted_path("mailmap.file") {
        sources.extend(fs::read(repo.workdir().unwrap_or(repo.git_dir()).join(path)).ok());
    }
    sources
}

impl Bylines {
    pub fn new(repo: &Repository, head_tree: ObjectId, job: &Job<'_>) -> Self {
        let mut mailmap = gix_mailmap::Snapshot::default();
        for bytes in mailmaps(repo, head_tree, job) {
            if let Some((text, _)) = input::decode(&bytes, Decoding::default()) {
                mailmap.merge(gix_mailmap::parse_ignore_errors(text.as_bytes()));
            }
        }
        Self { mailmap, decoding: job.decoding, oddities: BTreeMap::new() }
    }

    /// The byline of a commit that is being imported.
    pub fn of_new(&mut self, id: ObjectId, commit: &Commit) -> Byline {
        let (byline, mut oddities) = self.read(id, commit);
        oddities.dedup();
        for oddity in oddities {
            self.oddities.entry(oddity).or_insert((id, 0)).1 += 1;
        }
        byline
    }

    /// A commit's byline, and what is odd about it.
    pub fn read(&self, id: ObjectId, commit: &Commit) -> (Byline, Vec<String>) {
        let mut authors = commit.headers("author");
        let person = authors.next().map(Person::parse).unwrap_or_default();
        let mut oddities = Vec::new();
        let [name, address, message] = self.decode(
            commit,
            [person.name, person.address.unwrap_or_default(), commit.message()],
            &mut oddities,
        );
        let checks = [
            (authors.next().is_some(), "has several authors, and the first is taken"),
            (person.address.is_none(), "has no author's address"),
            (
                person.seconds.is_none(),
                "has no author's time, and is dated as it was committed, or else 1970",
            ),
            (message.is_empty(), "has no message"),
        ];
        oddities.extend(
            checks.iter().filter(|(is_odd, _)| *is_odd).map(|(_, oddity)| oddity.to_string()),
        );

        let author = match person.address {
            Some(_) => self.mapped(&name, &address),
            None => name,
        };
        let limit = limits::TIME_MS as i64;
        let seconds = person.seconds.or_else(|| commit.seconds()).unwrap_or(0);
        let time_ms = seconds.saturating_mul(1000).clamp(-limit, limit);
        (Byline { id, author, message, time_ms }, oddities)
    }

    fn mapped(&self, name: &str, address: &str) -> String {
        let written =
            gix::actor::SignatureRef { name: name.into(), email: address.into(), time: "" };
        let proper = self.mailmap.resolve_cow(written);
        // gix gives an address the case that the mailmap has. Git does so only if it is told to.
        let is_only_recased = *proper.email != *address
            && proper.email.eq_ignore_ascii_case(address.as_bytes())
            && !self.mailmap.iter().any(|entry| entry.new_email() == Some(&*proper.email));
        format!(
            "{} <{}>",
            proper.name,
            if is_only_recased { address.into() } else { &*proper.email }
        )
    }

    /// Reads fields in the encoding that the commit names, and failing that in the likeliest.
    fn decode(
        &self,
        commit: &Commit,
        fields: [&[u8]; 3],
        oddities: &mut Vec<String>,
    ) -> [String; 3] {
        let label = commit
            .headers("encoding")
            .next()
            .map_or("UTF-8".into(), |label| label.trim_ascii().to_str_lossy());
        let stated = fields.map(|field| decode_as(&label, field));
        let mut texts = stated.clone().map(Option::unwrap_or_default);
        let unread = Vec::from_iter((0..fields.len()).filter(|&index| stated[index].is_none()));
        if !unread.is_empty() {
            // A name alone is too short to guess from.
            let together =
                unread.iter().map(|&index| fields[index]).collect::<Vec<_>>().join(&b'\n');
            let named = self.decoding.encoding.map(encoding_rs::Encoding::output_encoding);
            let encoding = match str::from_utf8(&together) {
                Ok(_) => UTF_8,
                Err(_) => named
                    .filter(|&named| named != UTF_8)
                    .unwrap_or_else(|| input::code_page(&together)),
            };
            for index in unread {
                texts[index] = encoding.decode_without_bom_handling(fields[index]).0.into();
            }
            if !together.is_ascii() {
                oddities.push(format!(
                    "cannot be read as {label}, and was read as {}; --encoding names another",
                    encoding.name()
                ));
            }
        }
        texts.map(|text| text.trim().to_owned())
    }

    pub fn tell(&self, job: &Job<'_>) {
        for (oddity, &(first, count)) in &self.oddities {
            let others =
                (count > 1).then(|| format!(" (like {})", words::count(count - 1, "other")));
            job.note(format_args!(
                "commit {}{} {oddity}",
                first.to_hex_with_len(7),
                others.unwrap_or_default()
            ));
        }
    }
}
