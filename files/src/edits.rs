//! Revisions that are made from others, and so inherit an encoding.

use xudanu_engine::{Error, Merged, Policy, Revise, Snapshot, Transaction};

use crate::{contents::blob_in, format::Format};

/// Makes a revision in `format`, or in UTF-8 if that cannot express the result. `make` returns
/// its number. The transaction, which `begin` starts, is left for the caller to commit.
pub fn in_format<'s, T, E: From<Error>>(
    begin: impl Fn() -> Result<Transaction<'s>, E>,
    name: &str,
    mut format: Format,
    make: impl Fn(Revise<'_>) -> Result<(u32, T), E>,
) -> Result<(Transaction<'s>, T), E> {
    loop {
        let mut tx = begin()?;
        let (rev, made) = make(format.mark(tx.revise(name)))?;
        if format == Format::plain() || fits(&format, &tx.snapshot(), (name, rev))? {
            return Ok((tx, made));
        }
        format = Format::plain();
    }
}

/// Whether `format` can express a revision. A blob has no encoding.
fn fits(format: &Format, snapshot: &Snapshot, at: (&str, u32)) -> Result<bool, Error> {
    Ok(blob_in(&snapshot.edition(at)?)?.is_none()
        && (!format.is_legacy() || format.encode(&snapshot.text(at)?).is_some()))
}

/// Merges revision `source` into `target`. The encoding merges too: a side that changed it wins.
pub fn merge<'s, E: From<Error>>(
    snapshot: &Snapshot,
    begin: impl Fn() -> Result<Transaction<'s>, E>,
    name: &str,
    [target, source]: [u32; 2],
    policy: Policy,
    describe: impl Fn(Revise<'_>) -> Revise<'_>,
) -> Result<(Transaction<'s>, Merged), E> {
    let format_of = |rev: u32| snapshot.revision((name, rev)).map(|revision| Format::of(&revision));
    let mut format = format_of(target)?;
    let theirs = format_of(source)?;
    if format != theirs
        && let Some(&base) = snapshot.fork_points(name, target, source)?.first()
        && format_of(base)? == format
    {
        format = theirs.clone();
    }
    // Against a blob the text wins whole or not at all, so it needs the encoding that it has.
    if blob_in(&snapshot.edition((name, source))?)?.is_some() {
        format = format_of(target)?;
    } else if blob_in(&snapshot.edition((name, target))?)?.is_some() {
        format = theirs;
    }
    in_format(begin, name, format, |revise| {
        let merged = describe(revise).merge(target, source, policy)?;
        Ok((merged.revision, merged))
    })
}
