//! Where a search looks, and how it matches.

use super::{filter::Filter, target::Matching};

/// Where and how [`Snapshot::find`](crate::Snapshot::find) and
/// [`Snapshot::backfollow`](crate::Snapshot::backfollow) search.
///
/// By default they search the heads of live works, without a limit, and `find` ignores how white
/// space and accents are written, but not case.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = xudanu_engine::Store::open(&folder)?;
/// # let mut tx = store.transaction()?;
/// use xudanu_engine::Search;
///
/// tx.put("notes", "an old\nidea")?;
/// tx.put("notes", "a new one")?;
/// let snapshot = tx.commit()?;
///
/// let everywhere = Search::new().history(true);
/// assert_eq!(snapshot.find("old idea", &Search::new())?.count(), 0);
/// assert_eq!(snapshot.find("old idea", &everywhere)?.count(), 1);
/// assert_eq!(snapshot.find("old idea", &everywhere.exact(true))?.count(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Search {
    pub(super) history: bool,
    pub(crate) matching: Matching,
    pub(crate) prefix: String,
    pub(super) limit: Option<usize>,
    pub(super) filter: Filter,
}

impl Search {
    /// The default search.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to search every revision, those of deleted works too, and not only the open heads
    /// of the main line and of the named branches.
    pub fn history(self, history: bool) -> Self {
        Self { history, ..self }
    }

    /// Whether to match byte for byte. Otherwise any run of white space matches any other, composed
    /// and decomposed accents match, and invisible characters such as soft hyphens are ignored. So is
    /// a line end within a script that has no spaces.
    pub fn exact(self, exact: bool) -> Self {
        Self { matching: Matching { exact, ..self.matching }, ..self }
    }

    /// Whether to ignore case too, by Unicode's case folding: `STRASSE` then finds `Straße`.
    pub fn ignore_case(self, ignore_case: bool) -> Self {
        Self { matching: Matching { ignore_case, ..self.matching }, ..self }
    }

    /// Whether to ignore case, accents and vowel marks, and the forms of quotes, dashes and ligatures.
    pub fn loose(self, loose: bool) -> Self {
        Self { matching: Matching { loose, ..self.matching }, ..self }
    }

    /// Whether the passage is a regular expression, in the syntax of the crate `regex`. It sees the
    /// text as it is stored, with `^` and `$` at the ends of lines. Its matches do not overlap, and
    /// empty ones are left out. It can ignore case, but cannot be loose.
    pub fn regex(self, regex: bool) -> Self {
        Self { matching: Matching { regex, ..self.matching }, ..self }
    }

    /// Searches only the works whose names start with `prefix`.
    pub fn prefix(self, prefix: &str) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    /// Stops after this many results.
    pub fn limit(self, limit: usize) -> Self {
        Self { limit: Some(limit), ..self }
    }

    /// Searches only the revisions that pass `filter`.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }
}
