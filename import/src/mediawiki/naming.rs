//! Which work a page is, and what that is called, as pages are moved, deleted and made anew.

use anyhow::Result;
use xudanu_engine::{Snapshot, Transaction, Work};

use super::{
    export::Page,
    ledger::{Ledger, hash},
};
use crate::job::Job;

/// What was imported of a page, and its work unless that is new or was purged.
pub fn identify(snapshot: &Snapshot, page: &Page) -> Result<(Ledger, Option<Work>)> {
    if let Some((id, ledger)) = Ledger::of_page(snapshot, page)? {
        return Ok((ledger, snapshot.work_by_id(id)?));
    }
    // A page that was restored has a new id, and a wiki can move to another host. Revisions stay.
    if let Some(work) = snapshot.work(&page.title)?
        && let Some(ledger) = Ledger::of_work(snapshot, work.id)?
        && page.entries.iter().any(|entry| ledger.seen.contains(&entry.key))
    {
        return Ok((ledger, Some(work)));
    }
    Ok((Ledger::default(), None))
}

/// Finds the name for a page's new work, or renames the work of a page that was moved.
pub fn settle_name(
    job: &Job<'_>,
    tx: &mut Transaction<'_>,
    page: &Page,
    ledger: &mut Ledger,
    work: Option<&Work>,
) -> Result<String> {
    if let Some(work) = work {
        // A move adds a revision, so an export with nothing later has an earlier title.
        let is_moved = work.name != page.title && is_later(page, ledger);
        if !is_moved || hash(&work.name) != ledger.name {
            return Ok(work.name.clone());
        }
    }
    let name = match (vacate_title(job, tx, page)?, work) {
        (true, Some(work)) => {
            tx.rename(&work.name, &page.title)?;
            page.title.clone()
        }
        (true, None) => page.title.clone(),
        (false, _) => {
            let name = match work {
                Some(work) => work.name.clone(),
                None => free_name(&tx.snapshot(), &page.title, page.id)?,
            };
            job.note(format_args!(
                "the page {} is the work {name}, as its name is taken",
                page.title
            ));
            name
        }
    };
    ledger.name = hash(&name);
    Ok(name)
}

fn is_later(page: &Page, than: &Ledger) -> bool {
    page.entries.last().map(|entry| (entry.time_ms, entry.id)) > than.latest
}

/// Whether the page can have its title. An earlier page of the same wiki gives way: the wiki has
/// moved or deleted it. If it was moved, its work gets the new title when that is imported.
fn vacate_title(job: &Job<'_>, tx: &mut Transaction<'_>, page: &Page) -> Result<bool> {
    let snapshot = tx.snapshot();
    let Some(holder) = snapshot.work(&page.title)? else { return Ok(true) };
    let Some(mut ledger) = Ledger::of_work(&snapshot, holder.id)? else { return Ok(false) };
    if ledger.site != hash(&page.site)
        || ledger.name != hash(&holder.name)
        || !is_later(page, &ledger)
    {
        return Ok(false);
    }
    let aside = free_name(&snapshot, &page.title, ledger.page)?;
    tx.rename(&holder.name, &aside)?;
    ledger.name = hash(&aside);
    ledger.save(tx, holder.id)?;
    job.note(format_args!("{} is another page now; the earlier is the work {aside}", page.title));
    Ok(true)
}

fn free_name(snapshot: &Snapshot, title: &str, page: Option<u64>) -> Result<String> {
    let mut name = format!("{title}~{}", page.map_or("wiki".into(), |id| id.to_string()));
    while snapshot.work(&name)?.is_some() {
        name.push('~');
    }
    Ok(name)
}
