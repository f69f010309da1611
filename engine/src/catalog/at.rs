//! Ways to name a revision.

use super::revision::Revision;

/// Names a revision of a work, for a call that reads one.
///
/// `"name"` converts to the work's current head, `("name", 7)` to its revision 7, and a
/// `&`[`Revision`] to that revision. The functions here name one by branch, time or commit.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = xudanu_engine::Store::open(&folder)?;
/// # let mut tx = store.transaction()?;
/// use xudanu_engine::At;
///
/// tx.revise("notes").time_ms(1_000).put("early")?;
/// tx.revise("notes").time_ms(2_000).put("late")?;
/// let snapshot = tx.commit()?;
///
/// assert_eq!(&*snapshot.text("notes")?, "late");
/// assert_eq!(&*snapshot.text(("notes", 0))?, "early");
/// assert_eq!(&*snapshot.text(At::time("notes", 1_500))?, "early");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct At<'a> {
    pub(crate) name: &'a str,
    pub(crate) select: Select<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Select<'a> {
    Head,
    Number(u32),
    Branch(&'a str),
    Time(i64),
    Lsn(u64),
}

impl<'a> At<'a> {
    /// The current head of a named branch.
    pub fn branch(name: &'a str, branch: &'a str) -> Self {
        Self { name, select: Select::Branch(branch) }
    }

    /// The work as it was at a time: the revision of its main line with the latest time up to
    /// `time_ms`, in milliseconds since 1970.
    pub fn time(name: &'a str, time_ms: i64) -> Self {
        Self { name, select: Select::Time(time_ms) }
    }

    /// The revision that was the head after commit `lsn`. `name` is the work's name today.
    pub fn lsn(name: &'a str, lsn: u64) -> Self {
        Self { name, select: Select::Lsn(lsn) }
    }
}

impl<'a, S: AsRef<str> + ?Sized> From<&'a S> for At<'a> {
    fn from(name: &'a S) -> Self {
        Self { name: name.as_ref(), select: Select::Head }
    }
}

impl<'a, S: AsRef<str> + ?Sized> From<(&'a S, u32)> for At<'a> {
    fn from((name, number): (&'a S, u32)) -> Self {
        Self { name: name.as_ref(), select: Select::Number(number) }
    }
}

impl<'a> From<&'a Revision> for At<'a> {
    fn from(revision: &'a Revision) -> Self {
        (&revision.work, revision.number).into()
    }
}
