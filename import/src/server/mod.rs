//! The Xudanu server's `server.json`. All of it is converted first, then stored in one transaction.

mod access;
mod editions;
mod snapshot;

use std::{collections::HashMap, fs::File, path::Path};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Map, Value};
use xudanu_engine::{Edition, LinkEnd, Store, Transaction, WorkId};

use self::{access::Rule, editions::Converter, snapshot::Snapshot};
use crate::{input, job::Job, words};

/// The namespace of the server's state, and the start of the namespaces of its lists.
const RECORDS: &str = "xudanu-server";
/// Under a snapshot's checksum, whether it was last imported with `--null-is-open`.
const NULL_IS_OPEN: &str = "xudanu-server/null-is-open";

/// A server's id as a work's: its last eight bytes, big-endian.
fn work_id(id: u64) -> WorkId {
    WorkId(u128::from(id).to_be_bytes())
}

/// A work or a club, ready to be stored.
struct Converted<'a> {
    id: u64,
    name: String,
    /// What else the server says of it.
    record: (&'static str, Map<String, Value>),
    work: &'a snapshot::Work,
    read_clubs: Vec<u64>,
    revisions: Vec<(Edition, &'a snapshot::Edition)>,
}

fn convert_works<'a>(
    snapshot: &'a Snapshot,
    rule: Rule,
    converter: &mut Converter<'_>,
) -> Result<Vec<Converted<'a>>> {
    let works = snapshot.works.iter().map(|(id, holder)| ("works", *id, holder));
    let clubs = snapshot.clubs.iter().map(|club| ("clubs", club.be_id, &club.holder));
    let mut converted = Vec::new();
    for (list, id, holder) in works.chain(clubs) {
        let name = format!("{list}/{id}");
        let work = &holder.work;
        let mut revisions = Vec::new();
        for rev in 0..=work.revision_count {
            let past = match work.history.get(&rev.to_string()) {
                _ if rev == work.revision_count => &work.current,
                Some(past) => past,
                None => bail!("the history of {name} lacks revision {rev}"),
            };
            let edition = converter.edition(past).with_context(|| format!("{name}@{rev}"))?;
            revisions.push((edition, past));
        }
        let mut record = holder.rest.clone();
        record.extend(work.rest.clone());
        record.insert("read_club".into(), work.read_club.into());
        let read_clubs = rule.read_clubs(work).with_context(|| name.clone())?;
        converted.push(Converted { id, name, record: (list, record), work, read_clubs, revisions });
    }
    converted.sort_by_key(|work| work.id);
    if let Some(pair) = converted.windows(2).find(|pair| pair[0].id == pair[1].id) {
        bail!("two works have the id {}", pair[0].id);
    }
    Ok(converted)
}

fn put_record(
    tx: &mut Transaction<'_>,
    list: &str,
    key: impl ToString,
    value: &Map<String, Value>,
) -> Result<()> {
    Ok(tx.put_record(&format!("{RECORDS}/{list}"), key.to_string(), value)?)
}

fn store_work(tx: &mut Transaction<'_>, work: &Converted<'_>, job: &Job<'_>) -> Result<()> {
    for (rev, (edition, saved_revision)) in work.revisions.iter().enumerate() {
        let mut revise = tx.revise(&work.name).work_id(work_id(work.id));
        for (key, value) in saved_revision.properties() {
            revise = revise.property(key, &value.to_string());
        }
        if let Some(author) = work.record.1.get("last_revision_author")
            && !author.is_null()
            && rev + 1 == work.revisions.len()
        {
            revise = revise.author(&author.as_str().map_or(author.to_string(), String::from));
        }
        job.count(revise.edition(edition)?);
    }
    if !work.read_clubs.is_empty() {
        tx.set_read_clubs(&work.name, &work.read_clubs)?;
    }
    put_record(tx, work.record.0, work.id, &work.record.1)
}

/// For a snapshot that the store has already: gives its works the readers that this import would,
/// unless somebody has chosen others since.
fn correct_readers(
    store: &Store,
    snapshot: &Snapshot,
    digest: &str,
    works: &[Converted<'_>],
    job: &Job<'_>,
) -> Result<()> {
    let null_is_open = job.options.null_is_open;
    let before = store.snapshot();
    let earlier = before.record::<bool>(NULL_IS_OPEN, digest)?;
    if earlier == Some(null_is_open) {
        return Ok(());
    }
    let mut tx = store.transaction()?;
    let mut corrected = 0;
    for work in works {
        let Some(stored) = before.work_by_id(work_id(work.id))? else { continue };
        let given = match earlier {
            Some(null_was_open) => Rule::of(snapshot, null_was_open)?.read_clubs(work.work)?,
            // Version 0.1.0 kept no such record, and took `read_club` as it stood.
            None => Vec::from_iter(work.work.read_club),
        };
        if stored.read_clubs == given && given != work.read_clubs {
            tx.set_read_clubs(&stored.name, &work.read_clubs)?;
            corrected += 1;
        }
    }
    tx.put_record(NULL_IS_OPEN, digest, &null_is_open)?;
    tx.commit()?;
    if corrected > 0 {
        job.note(format_args!("changed who may read {}", words::count(corrected, "work")));
    }
    Ok(())
}

pub fn import(job: &Job<'_>, file: &File) -> Result<()> {
    let (snapshot, digest) = snapshot::read(job, file)?;
    let beside = job.options.source.parent().unwrap_or(Path::new(""));
    let mut converter = Converter::new(&snapshot, beside, job)?;
    let rule = Rule::of(&snapshot, job.options.null_is_open)?;
    let works = convert_works(&snapshot, rule, &mut converter)?;
    let closed =
        |work: &&Converted<'_>| work.work.read_club.is_none() && !work.read_clubs.is_empty();
    let closed = works.iter().filter(closed).count();
    if closed > 0 {
        job.note(format_args!(
            "a null read_club closes {} to all but editors; if the server was older than \
             0.1.1, where null meant open, import with --null-is-open",
            words::count(closed, "work")
        ));
    }
    let names: HashMap<u64, &str> = works.iter().map(|work| (work.id, &*work.name)).collect();
    let mut links = Vec::new();
    for link in &snapshot.links {
        let ends = names.get(&link.origin).zip(names.get(&link.destination));
        if ends.is_none() {
            converter.missing(format!("a work at an end of link {}", link.link_id))?;
        }
        links.push((link, ends));
    }
    let Converter { blob_files, standalone, .. } = converter;

    job.fill(|store| {
        let before = store.snapshot();
        let imports = format!("{RECORDS}/imports");
        if before.record::<bool>(&imports, &digest)?.is_some() {
            return correct_readers(store, &snapshot, &digest, &works, job);
        }
        let mut tx = store.transaction()?;
        for path in blob_files {
            tx.put_blob(input::open_file(&path)?)?;
        }
        for (id, edition, mut record) in standalone {
            record.insert("hash".into(), tx.put_edition(&edition)?.to_string().into());
            put_record(&mut tx, "editions", id, &record)?;
        }
        for work in &works {
            job.check_cancelled()?;
            ensure!(
                before.work_by_id(work_id(work.id))?.is_none(),
                "the store has {} from another snapshot already; import into a new store",
                work.name
            );
            store_work(&mut tx, work, job).with_context(|| work.name.clone())?;
        }
        for (link, ends) in links {
            let mut record = link.rest.clone();
            record.insert("origin".into(), link.origin.into());
            record.insert("destination".into(), link.destination.into());
            if let Some((from, to)) = ends {
                let ends = [LinkEnd::work("origin", from), LinkEnd::work("destination", to)];
                record.insert("id".into(), tx.link("link", &ends)?.to_string().into());
            }
            put_record(&mut tx, "links", link.link_id, &record)?;
        }
        for blob in &snapshot.blob_metas {
            put_record(&mut tx, "blobs", blob.hash(), &blob.rest)?;
        }
        for (key, value) in &snapshot.state {
            tx.put_record(RECORDS, key, value)?;
        }
        tx.put_record(&imports, &digest, &true)?;
        tx.put_record(NULL_IS_OPEN, &digest, &job.options.null_is_open)?;
        job.commit(tx)
    })
}
