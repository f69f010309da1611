//! Ways to name a revision.

use super::revision::Revision;

/// Names a revision of a work. `"name"` converts to its head and `("name", 7)` to revision 7.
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

    /// The revision of the main line with the latest time up to `time_ms`.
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
