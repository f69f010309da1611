//! Saving those revisions of a page that the store lacks.

use anyhow::{Context, Result};
use xudanu_engine::{Availability, RevisionId, Snapshot, Store, Transaction, Work};

use super::{
    export::{Entry, Page, Revision},
    ledger::Ledger,
    naming,
};
use crate::{both_sides, job::Job, words};

/// A transaction is held in memory, so a longer history is committed in parts.
const COMMIT_BYTES: usize = 16 << 20;

/// What the user should know. A dump has too many of these for a note on each.
#[derive(Default)]
pub struct Gaps {
    suppressed_texts: u64,
    suppressed_contributors: u64,
    missing_texts: u64,
    /// The pages that have got revisions from before their latest.
    filled_in_pages: u64,
}

impl Gaps {
    fn count(&mut self, revision: &Revision) {
        self.suppressed_texts += u64::from(revision.lacks("text"));
        self.suppressed_contributors += u64::from(revision.lacks("contributor"));
    }

    pub fn tell(&self, job: &Job<'_>) {
        let revisions = |count: u64| (count > 0).then(|| words::count(count, "revision"));
        if let Some(revisions) = revisions(self.suppressed_texts) {
            job.note(format_args!(
                "the text of {revisions} is suppressed; each has the text before it instead, and \
                 the property mediawiki.suppressed"
            ));
        }
        if let Some(revisions) = revisions(self.suppressed_contributors) {
            job.note(format_args!("the contributor of {revisions} is suppressed, and left empty"));
        }
        if self.filled_in_pages > 0 {
            job.note(format_args!(
                "{} got revisions that are older than ones imported before. They form a second \
                 line of history, which is merged; a new store would have just one",
                words::count(self.filled_in_pages, "page")
            ));
        }
        if let Some(revisions) = revisions(self.missing_texts) {
            job.skip(revisions, "the export lacks the text");
        }
    }
}

pub fn save(job: &Job<'_>, store: &Store, page: Page, gaps: &mut Gaps) -> Result<()> {
    let title = page.title.clone();
    save_new(job, store, page, gaps).with_context(|| format!("the page {title:?}"))
}

fn save_new(job: &Job<'_>, store: &Store, mut page: Page, gaps: &mut Gaps) -> Result<()> {
    let mut tx = store.transaction()?;
    let snapshot = tx.snapshot();
    let (mut ledger, work) = naming::identify(&snapshot, &page)?;
    let mut new = Vec::new();
    for entry in page.entries.iter().copied().filter(|it| !ledger.seen.contains(&it.key)) {
        if entry.is_usable {
            new.push(entry);
        } else {
            gaps.missing_texts += 1;
        }
    }
    if new.is_empty() {
        return Ok(());
    }
    let name = naming::settle_name(job, &mut tx, &page, &mut ledger, work.as_ref())?;
    let mut writer = Writer { job, name: &name, ledger, tip: None, older_tip: None };
    let older = work.as_ref().map_or(Ok(0), |work| writer.resume(&snapshot, work, &new))?;
    let mut held = 0;
    for (index, entry) in new.iter().enumerate() {
        job.check_cancelled()?;
        let revision = page.read(entry)?;
        gaps.count(&revision);
        held += writer.put(&mut tx, entry, &revision, index < older)?;
        if index + 1 == older {
            writer.join_older(&mut tx)?;
            gaps.filled_in_pages += 1;
        }
        if held > COMMIT_BYTES && index + 1 < new.len() {
            writer.commit(tx, &page)?;
            tx = store.transaction()?;
            held = 0;
        }
    }
    writer.commit(tx, &page)?;
    let Some(work) = work else { return Ok(()) };
    if work.deleted {
        both_sides::note_revived(job, &name);
    }
    // Any other head that the work has now was made in the store.
    let heads = store.snapshot().work(&name)?.map(|work| work.heads).unwrap_or_default();
    let local = heads.into_iter().find(|&head| Some(head) != writer.tip);
    match local.zip(writer.tip) {
        Some(sides) => both_sides::merge(store, &name, sides.into(), job, |_, _| Ok(())),
        None => Ok(()),
    }
}

/// The number of a revision, if it can be read. It is mostly the last.
fn readable(snapshot: &Snapshot, work: &Work, id: Option<RevisionId>) -> Result<Option<u32>> {
    let Some(id) = id else { return Ok(None) };
    for revision in snapshot.revisions(&work.name)?.rev() {
        let revision = revision?;
        if revision.id == id {
            return Ok((revision.availability == Availability::Readable).then_some(revision.number));
        }
    }
    Ok(None)
}

/// The work's latest readable revision up to a time.
fn before(snapshot: &Snapshot, work: &Work, time_ms: i64) -> Result<Option<u32>> {
    let mut latest = None;
    for revision in snapshot.revisions(&work.name)? {
        let revision = revision?;
        if revision.time_ms <= time_ms && revision.availability == Availability::Readable {
            latest = latest.max(Some((revision.time_ms, revision.number)));
        }
    }
    Ok(latest.map(|(_, number)| number))
}

struct Writer<'w, 'j> {
    job: &'w Job<'j>,
    name: &'w str,
    ledger: Ledger,
    tip: Option<u32>,
    /// Revisions that are older than `tip` cannot be put before it, as when a full history follows
    /// an export of the current texts. They get a line of their own, which ends here.
    older_tip: Option<u32>,
}

impl Writer<'_, '_> {
    /// Finds where the last import left off, and returns how many of `new` are older than that.
    fn resume(&mut self, snapshot: &Snapshot, work: &Work, new: &[Entry]) -> Result<usize> {
        self.tip = readable(snapshot, work, self.ledger.tip)?.or(work.heads.first().copied());
        self.older_tip = readable(snapshot, work, self.ledger.older_tip)?;
        let latest = self.ledger.latest.filter(|_| self.tip.is_some());
        let older = new.partition_point(|entry| Some((entry.time_ms, entry.id)) < latest);
        if let Some(first) = new.first().filter(|_| older > 0 && self.older_tip.is_none()) {
            self.older_tip = before(snapshot, work, first.time_ms)?;
        }
        Ok(older)
    }

    /// Returns about how many bytes that adds to the transaction.
    fn put(
        &mut self,
        tx: &mut Transaction<'_>,
        entry: &Entry,
        revision: &Revision,
        is_older: bool,
    ) -> Result<usize> {
        let tip = if is_older { &mut self.older_tip } else { &mut self.tip };
        // An empty text would give all the page's words to whoever edited next.
        let kept = match (&revision.text, *tip) {
            (None, Some(parent)) => tx.snapshot().text((self.name, parent))?,
            _ => "".into(),
        };
        let text = revision.text.as_deref().unwrap_or(&kept);
        let mut revise = tx.revise(self.name).parents(tip.as_slice()).time_ms(entry.time_ms);
        revise = revise.author(&revision.author).message(&revision.comment);
        if let Some(id) = entry.id {
            revise = revise.property("mediawiki.revision", &id.to_string());
        }
        if revision.is_minor {
            revise = revise.property("mediawiki.minor", "true");
        }
        if !revision.suppressed.is_empty() {
            revise = revise.property("mediawiki.suppressed", &revision.suppressed.join(","));
        }
        let number = revise.put(text)?;
        self.job.count(number);
        *tip = Some(number);
        self.ledger.seen.insert(entry.key);
        self.ledger.latest = self.ledger.latest.max(Some((entry.time_ms, entry.id)));
        Ok(text.len() + revision.comment.len() + 256)
    }

    /// Saves the latest revision once more at the end of the older line, and merges the two lines.
    /// Blame then follows the older one. A merge alone would give every word to `tip`, whose text
    /// it has.
    fn join_older(&mut self, tx: &mut Transaction<'_>) -> Result<()> {
        let Some((older, tip)) = self.older_tip.take().zip(self.tip) else { return Ok(()) };
        let latest = tx.snapshot().revision((self.name, tip))?;
        let mut repeat = |parents: &[u32]| {
            let revise = tx.revise(self.name).parents(parents).time_ms(latest.time_ms);
            let revise = revise.author(&latest.author).message(&latest.message);
            revise.rollback(tip).inspect(|&number| self.job.count(number))
        };
        let repeated = repeat(&[older])?;
        self.tip = Some(repeat(&[repeated, tip])?);
        Ok(())
    }

    fn commit(&mut self, mut tx: Transaction<'_>, page: &Page) -> Result<()> {
        let snapshot = tx.snapshot();
        let describe = |tip: Option<u32>| tip.map(|tip| snapshot.revision((self.name, tip)));
        let tip = describe(self.tip).context("no revision was saved")??;
        self.ledger.older_tip = describe(self.older_tip).transpose()?.map(|older| older.id);
        self.ledger.tip = Some(tip.id);
        self.ledger.save_for(&mut tx, tip.work_id, page)?;
        self.job.commit(tx)
    }
}
