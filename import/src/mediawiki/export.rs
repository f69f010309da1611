//! The pages of an export, one at a time. It reads every version of MediaWiki's schema.

use std::{
    collections::BTreeMap,
    io::{BufWriter, Read, Seek, SeekFrom, Write},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use tempfile::SpooledTempFile;
use xudanu_engine::limits;

use super::xml::{Tag, Xml};
use crate::{input, job::Job, words};

/// A page's history stays in memory up to this size, and beyond it in a temporary file.
const IN_MEMORY: usize = 16 << 20;

pub struct Page {
    /// What tells its wiki from others. It is empty if the export does not say.
    pub site: String,
    pub title: String,
    pub id: Option<u64>,
    /// Oldest first, whatever order the export has them in.
    pub entries: Vec<Entry>,
    spool: SpooledTempFile,
}

/// All that stays in memory of a revision.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub time_ms: i64,
    pub id: Option<u64>,
    offset: u64,
    len: usize,
    /// The same in every export that has the revision.
    pub key: u64,
    /// False if its text is absent without being suppressed. A later export may have it.
    pub is_usable: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Revision {
    pub author: String,
    pub comment: String,
    pub is_minor: bool,
    /// None if it is suppressed, or the wiki has lost it.
    pub text: Option<String>,
    /// Which of `contributor`, `comment` and `text` the export withholds.
    pub suppressed: Vec<String>,
}

impl Revision {
    /// Whether this part of it is suppressed.
    pub fn lacks(&self, part: &str) -> bool {
        self.suppressed.iter().any(|suppressed| suppressed == part)
    }
}

impl Page {
    pub fn read(&mut self, entry: &Entry) -> Result<Revision> {
        let mut bytes = vec![0; entry.len];
        self.spool.seek(SeekFrom::Start(entry.offset))?;
        self.spool.read_exact(&mut bytes).context("cannot read a temporary file")?;
        Ok(rmp_serde::from_slice(&bytes)?)
    }
}

pub struct Export<R> {
    xml: Xml<R>,
    /// Whether the reader is within `<mediawiki>`. Files that were joined have several.
    is_inside: bool,
    has_had_root: bool,
    site: String,
    /// The page that is being read, or else the last.
    title: Option<String>,
    is_in_page: bool,
    has_had_text: bool,
    /// How many there were of each thing that is not imported.
    left_out: BTreeMap<&'static str, u64>,
}

impl<R: Read> Export<R> {
    pub fn new(xml: Xml<R>) -> Self {
        Self {
            xml,
            is_inside: false,
            has_had_root: false,
            site: String::new(),
            title: None,
            is_in_page: false,
            has_had_text: false,
            left_out: BTreeMap::new(),
        }
    }

    /// An error names the line and the page.
    pub fn next_page(&mut self) -> Result<Option<Page>> {
        self.find_page().map_err(|error| {
            let place = match (&self.title, self.is_in_page) {
                (Some(title), true) => format!(", in the page {title:?}"),
                (Some(title), false) => format!(", after the page {title:?}"),
                (None, _) => String::new(),
            };
            let error = if self.xml.has_ended() { anyhow!("the export is cut off") } else { error };
            error.context(format!("line {}{place}", self.xml.line()))
        })
    }

    pub fn tell_what_was_left_out(&self, job: &Job<'_>) {
        for (what, &count) in &self.left_out {
            job.skip(words::count(count, what), "only the text of pages is imported");
        }
    }

    fn leave_out(&mut self, what: &'static str) -> Result<()> {
        *self.left_out.entry(what).or_default() += 1;
        self.xml.skip()
    }

    fn find_page(&mut self) -> Result<Option<Page>> {
        loop {
            let Some(tag) = self.xml.child()? else {
                if std::mem::take(&mut self.is_inside) {
                    continue;
                }
                ensure!(self.has_had_root, "it has no element");
                return Ok(None);
            };
            match (self.is_inside, tag.name()) {
                (false, b"mediawiki") => {
                    self.is_inside = true;
                    self.has_had_root = true;
                    self.site.clear();
                }
                (false, other) => bail!(
                    "it is no MediaWiki export: it has <{}> where <mediawiki> belongs",
                    other.escape_ascii()
                ),
                (true, b"siteinfo") => self.site = self.site_info()?,
                (true, b"page") => return self.page().map(Some),
                (true, b"logitem") => self.leave_out("log item")?,
                (true, _) => self.xml.skip()?,
            }
        }
    }

    /// Many wikis have the same name for their database, so the host is part of it.
    fn site_info(&mut self) -> Result<String> {
        let mut database = String::new();
        let mut host = String::new();
        while let Some(tag) = self.xml.child()? {
            match tag.name() {
                b"dbname" => database = self.xml.text()?.trim().into(),
                b"base" => host = self.xml.text()?.split('/').nth(2).unwrap_or_default().into(),
                _ => self.xml.skip()?,
            }
        }
        Ok(format!("{database} {host}").trim().into())
    }

    fn page(&mut self) -> Result<Page> {
        let mut id = None;
        let mut entries = Vec::new();
        let mut spool = BufWriter::new(tempfile::spooled_tempfile(IN_MEMORY));
        let mut offset = 0;
        let no_room =
            "cannot keep the page's history in a temporary file; TMPDIR names their folder";
        while let Some(tag) = self.xml.child()? {
            match tag.name() {
                b"title" => {
                    let title = self.xml.text()?;
                    input::check_name(title.trim())?;
                    self.title = Some(title.trim().into());
                    self.is_in_page = true;
                }
                b"id" => id = self.id()?,
                b"revision" => {
                    let (time_ms, id, revision) = self.revision()?;
                    let bytes = rmp_serde::to_vec(&revision)?;
                    spool.write_all(&bytes).context(no_room)?;
                    let key = key(time_ms, id, &bytes);
                    let is_usable = revision.text.is_some() || revision.lacks("text");
                    entries.push(Entry { time_ms, id, offset, len: bytes.len(), key, is_usable });
                    offset += bytes.len() as u64;
                }
                b"upload" => self.leave_out("uploaded file")?,
                _ => self.xml.skip()?,
            }
        }
        let title =
            self.title.clone().filter(|_| self.is_in_page).context("a page has no title")?;
        let spool = spool.into_inner().map_err(|error| error.into_error()).context(no_room)?;
        self.is_in_page = false;
        entries.sort_unstable();
        entries.dedup_by_key(|entry| entry.key);
        Ok(Page { site: self.site.clone(), title, id, entries, spool })
    }

    /// Programs that write exports put 0, or nothing, where they have no id.
    fn id(&mut self) -> Result<Option<u64>> {
        match self.xml.text()?.trim() {
            "" | "0" => Ok(None),
            id => id.parse().map(Some).map_err(|_| anyhow!("the id \"{id:.40}\" is no number")),
        }
    }

    fn revision(&mut self) -> Result<(i64, Option<u64>, Revision)> {
        let mut time_ms = None;
        let mut id = None;
        let mut revision = Revision::default();
        while let Some(tag) = self.xml.child()? {
            match tag.name() {
                part @ (b"contributor" | b"comment" | b"text") if is_suppressed(&tag)? => {
                    revision.suppressed.push(String::from_utf8_lossy(part).into());
                    self.xml.skip()?;
                }
                b"id" => id = self.id()?,
                b"timestamp" => time_ms = Some(parse_time(self.xml.text()?.trim())?),
                b"contributor" => revision.author = self.contributor()?,
                b"comment" => revision.comment = self.xml.text()?,
                b"minor" => {
                    revision.is_minor = true;
                    self.xml.skip()?;
                }
                b"text" => revision.text = self.text(&tag)?,
                b"content" => self.leave_out("further content slot")?,
                _ => self.xml.skip()?,
            }
        }
        let details = revision.author.len() + revision.comment.len();
        let limit = limits::DETAILS_BYTES / 2;
        ensure!(details as u64 <= limit, "an author and a comment have more than {limit} bytes");
        Ok((time_ms.context("a revision has no timestamp")?, id, revision))
    }

    fn contributor(&mut self) -> Result<String> {
        let mut author = String::new();
        while let Some(tag) = self.xml.child()? {
            match tag.name() {
                b"username" | b"ip" if author.is_empty() => author = self.xml.text()?.trim().into(),
                _ => self.xml.skip()?,
            }
        }
        Ok(author)
    }

    /// None if the tag stands for a text that is not there. That must not pass for a blanked page.
    fn text(&mut self, tag: &Tag) -> Result<Option<String>> {
        let text = self.xml.text()?;
        if !text.is_empty() {
            self.has_had_text = true;
            return Ok(Some(text));
        }
        let is_elsewhere = tag.attribute("id")?.or(tag.attribute("location")?).is_some();
        let is_missing = tag.attribute("bytes")?.map_or(is_elsewhere, |bytes| bytes != b"0");
        ensure!(
            !(is_missing && is_elsewhere) || self.has_had_text,
            "it is a stub dump, which has no texts; import a dump named pages-meta-history"
        );
        Ok((!is_missing).then_some(text))
    }
}

fn is_suppressed(tag: &Tag) -> Result<bool> {
    Ok(tag.attribute("deleted")?.is_some())
}

fn parse_time(text: &str) -> Result<i64> {
    let time = text.parse().map(jiff::Timestamp::as_millisecond);
    time.map_err(|_| anyhow!("the timestamp \"{text:.40}\" is not like 2026-01-31T12:00:00Z"))
}

/// A revision's id and time stay when its author is renamed or its text is suppressed. Only one
/// without an id is known by its content.
fn key(time_ms: i64, id: Option<u64>, content: &[u8]) -> u64 {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&time_ms.to_le_bytes());
    match id {
        Some(id) => hasher.update(&id.to_le_bytes()),
        None => hasher.update(content),
    };
    let mut key = [0; 8];
    hasher.finalize_xof().fill(&mut key);
    u64::from_le_bytes(key)
}
