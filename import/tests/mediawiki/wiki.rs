//! Exports as MediaWiki writes them, and a store to import them into.

use xudanu_engine::{Store, Transaction};
use xudanu_import::{Error, Import, Report};

/// A revision that is dated by its id, and whose author is `User ID`.
pub fn revision(id: u32, text: &str) -> String {
    let time = jiff::Timestamp::from_second(1_600_000_000 + i64::from(id)).unwrap();
    format!(
        "    <revision>
      <id>{id}</id>
      <timestamp>{time}</timestamp>
      <contributor><username>User {id}</username><id>77</id></contributor>
      <comment>Edit {id}</comment>
      <text bytes=\"{}\" xml:space=\"preserve\">{text}</text>
    </revision>\n",
        text.len()
    )
}

pub fn page_of(id: u32, title: &str, revisions: &str) -> String {
    format!("  <page>\n    <title>{title}</title><ns>0</ns><id>{id}</id>\n{revisions}  </page>\n")
}

pub fn page(id: u32, title: &str, revisions: &[(u32, &str)]) -> String {
    page_of(id, title, &String::from_iter(revisions.iter().map(|&(id, text)| revision(id, text))))
}

pub fn export(pages: &[String]) -> String {
    format!(
        "<mediawiki xmlns=\"http://www.mediawiki.org/xml/export-0.11/\" version=\"0.11\">
  <siteinfo><dbname>wiki</dbname><base>https://example.org/wiki/Main</base></siteinfo>
{}</mediawiki>\n",
        pages.concat()
    )
}

pub struct Wiki {
    pub store: Store,
    pub folder: tempfile::TempDir,
}

impl Wiki {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { store: Store::open(folder.path().join("store")).unwrap(), folder }
    }

    pub fn source(&self, bytes: impl AsRef<[u8]>) -> Import<'_> {
        let path = self.folder.path().join("export");
        std::fs::write(&path, bytes).unwrap();
        Import::new(path)
    }

    pub fn import(&self, bytes: impl AsRef<[u8]>) -> Result<Report, Error> {
        self.source(bytes).run(&self.store)
    }

    /// Imports these pages, and returns how many works and revisions were new.
    #[track_caller]
    pub fn add(&self, pages: &[String]) -> (u64, u64) {
        let report = self.import(export(pages)).unwrap();
        (report.works, report.revisions)
    }

    #[track_caller]
    pub fn refuses(&self, bytes: impl AsRef<[u8]>, cause: &str) {
        let message = self.import(bytes).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut Transaction<'_>) -> xudanu_engine::Result<T>) {
        let mut tx = self.store.transaction().unwrap();
        change(&mut tx).unwrap();
        tx.commit().unwrap();
    }

    /// Each live work, as `NAME: TEXT`.
    pub fn heads(&self) -> Vec<String> {
        let snapshot = self.store.snapshot();
        let names = snapshot.works("", None).map(|work| work.unwrap().name);
        names.map(|name| format!("{name}: {}", snapshot.text(&name).unwrap())).collect()
    }

    /// The author of each span of a work's head.
    pub fn authors(&self, name: &str) -> Vec<String> {
        let snapshot = self.store.snapshot();
        let spans = snapshot.blame(name).unwrap().into_iter();
        spans.map(|span| snapshot.revision((name, span.revision)).unwrap().author).collect()
    }
}
