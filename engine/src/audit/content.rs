//! Reading everything that a store claims to hold, and checking it against its ids and hashes.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering},
};

use foldhash::HashMap;
use xudanu_format::{
    Extent,
    catalog::{BlobEntry, Details, StandaloneEntry, WorkEntry},
    identity::Identity,
    records::{Crum, EditionRecord, Form},
};
use xudanu_recovery::parallel;

use crate::{
    Error, Result,
    catalog::{attachment::Attachment, blob_reader::BlobReader, lineage::Lineage, lookup, made_up},
    edition::{
        hash::{self, edits_digest},
        load,
        piece_reader::PieceReader,
    },
    indexing::{index, keys, numbers::Numbers, revisions},
    rope::{delta::Delta, piece::REFERENCE_KINDS, shape::Shape, tree::Rope},
    streams::{extent_set::ExtentSet, view::View},
};

type Broken = BTreeMap<Attachment, (Error, Vec<(u32, u32)>)>;

/// What could not be read, or read wrong.
#[derive(Default)]
pub(crate) struct Audit {
    /// By home and number.
    pub revisions: Vec<(u32, u32, Error)>,
    /// Each with the revisions that bring in a reference to it, and still have their text.
    pub attachments: Broken,
    /// Contradictions in the catalog.
    pub catalog: Vec<Error>,
}

impl Audit {
    fn add(&mut self, other: Self) {
        self.revisions.extend(other.revisions);
        for (attachment, (error, holders)) in other.attachments {
            self.attachments.entry(attachment).or_insert((error, Vec::new())).1.extend(holders);
        }
    }

    pub fn first_error(&self) -> Option<Error> {
        let revisions = self.revisions.iter().map(|(.., error)| error);
        self.catalog
            .iter()
            .chain(revisions)
            .chain(self.attachments.values().map(|(error, _)| error))
            .next()
            .cloned()
    }
}

/// The damage, if that is why a check failed.
fn damage(outcome: Result<()>) -> Result<Option<Error>> {
    match outcome {
        Err(error) if error.is_damage() => Ok(Some(error)),
        other => other.map(|()| None),
    }
}

fn require(holds: bool, problem: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::inconsistent(problem())) }
}

/// Whether an attachment is absent, and no repair has reported its loss. A purge spares what is
/// held, so it does not account for that.
fn is_unaccounted(view: &View, attachment: Attachment) -> Result<bool> {
    Ok(attachment.status(view)?.is_none_or(|status| !status.is_here && !status.is_lost))
}

fn not_stored(holder: &str, attachment: Attachment) -> Error {
    Error::inconsistent(format!(
        "{holder} does not read: it holds the {attachment}, which is not stored"
    ))
}

/// Whether two ropes are the same bytes in the same order, however they are cut.
fn same_pieces(a: &Rope, b: &Rope) -> bool {
    let spans = |rope: &Rope| {
        let mut spans = Vec::from_iter(
            rope.pieces()
                .filter(|piece| piece.len > 0)
                .map(|piece| (piece.at.key(), u64::from(piece.len))),
        );
        spans.dedup_by(|((home, offset), len), ((last_home, start), last_len)| {
            let joins = home == last_home && *start + *last_len == *offset;
            *last_len += if joins { *len } else { 0 };
            joins
        });
        spans
    };
    a.size() == b.size() && spans(a) == spans(b)
}

fn extents(delta: &Delta) -> impl Iterator<Item = Extent> {
    delta.pieces().filter_map(|piece| Some(piece.at.address()?.extent(piece.len.into())))
}

/// Goes through one work in order, so that each edition costs only its delta.
struct WorkAudit<'a> {
    lineage: Lineage<'a>,
    work: &'a WorkEntry,
    source: PieceReader<'a>,
    /// What revisions that failed have inserted. The ids of later ones cover only their own edits.
    suspect: Vec<Extent>,
    broken: &'a Broken,
    found: Audit,
    /// Editions that were read right, with their depth and their turn.
    verified: HashMap<u64, (Shape, u32, u32)>,
}

impl WorkAudit<'_> {
    /// How many of the latest editions are sure to be remembered.
    const RECENT: u32 = 128;

    fn edition(&mut self, crum: &Crum) -> Result<[u8; 32]> {
        let (view, record): (_, EditionRecord) =
            (self.lineage.view, load::live_edition(self.lineage.view, crum.edition)?);
        let known = |base: Option<u64>| {
            base.map_or(Some(Shape::default()), |base| Some(self.verified.get(&base)?.0.clone()))
        };
        let delta = load::delta(view, record.delta())?;
        let (step, step_base) = record.longest_step();
        let by_delta = known(record.base)
            .map(|base| load::checked(view, base.apply(&delta), &record))
            .transpose()?;
        // Readers take the longest step, and history follows the delta: the two must agree.
        let shape = match (&by_delta, known(step_base)) {
            (Some(shape), _) if record.shortcut_len == 0 => shape.clone(),
            (_, Some(base)) => load::checked(view, base.apply(&load::delta(view, step)?), &record)?,
            _ => load::shape(view, crum.edition)?,
        };
        let agrees = record.shortcut_len == 0
            || by_delta.as_ref().is_none_or(|applied| same_pieces(&applied.rope, &shape.rope));
        require(agrees && shape.kinds() == record.kinds, || {
            format!("edition {} contradicts itself", crum.edition)
        })?;

        // What a verified base holds was read then.
        let hash = (record.hash.is_some() || by_delta.is_none())
            .then(|| hash::content_hash(&shape, &mut self.source))
            .transpose()?;
        require(record.hash.is_none() || hash.is_some_and(|hash| record.has_hash(hash)), || {
            format!("edition {} does not have its hash", crum.edition)
        })?;
        if by_delta.is_none() && record.hash.is_none() && !self.suspect.is_empty() {
            let suspect = ExtentSet::from_iter(self.suspect.iter().copied());
            require(!extents(&shape.image()).any(|extent| suspect.overlaps(extent)), || {
                format!("edition {} holds bytes that are wrong", crum.edition)
            })?;
        }
        let digest = match (crum.form, hash) {
            (Form::Whole, Some(hash)) => hash.0,
            _ => edits_digest(&delta, &mut self.source)?,
        };
        if record.kinds & REFERENCE_KINDS != 0 {
            let is_inherited = by_delta.is_some() && record.bytes > 0;
            self.references(
                crum,
                &if is_inherited { delta } else { shape.image() },
                record.bytes > 0,
            )?;
        }
        if self.verified.len() as u32 > 4 * Self::RECENT {
            self.verified.retain(|_, (_, depth, turn)| {
                crum.rev - *turn
                    < if depth.is_multiple_of(1024) { 16 * Self::RECENT } else { Self::RECENT }
            });
        }
        self.verified.insert(crum.edition, (shape, record.depth, crum.rev));
        Ok(digest)
    }

    /// Has nothing build on a revision that failed.
    fn distrust(&mut self, crum: &Crum) {
        let view = self.lineage.view;
        // Bytes that are missing fail whoever reads them; only those that read wrong need this.
        if let Ok(record) = load::live_edition(view, crum.edition)
            && let Ok(delta) = load::delta(view, record.delta())
            && view.decode(crum.details(), Details::decode).is_ok()
            && load::shape(view, crum.edition)
                .and_then(|shape| hash::content_hash(&shape, &mut self.source))
                .is_ok()
            && record.kinds & REFERENCE_KINDS == 0
        {
            self.suspect.extend(extents(&delta));
        }
        self.verified.remove(&crum.edition);
    }

    /// Notes what a delta refers to and is broken or unknown. A revision without text is nothing
    /// without it, and fails.
    fn references(&mut self, crum: &Crum, delta: &Delta, has_text: bool) -> Result<()> {
        for attachment in Attachment::named_in(delta, REFERENCE_KINDS, &mut self.source)? {
            let error = match self.broken.get(&attachment) {
                Some((error, _)) => error.clone(),
                None if is_unaccounted(self.lineage.view, attachment)? => {
                    let holder = format!("revision {} of {:?}", crum.rev, self.work.name);
                    not_stored(&holder, attachment)
                }
                None => continue,
            };
            let (error, holders) =
                self.found.attachments.entry(attachment).or_insert((error, Vec::new()));
            if !has_text {
                return Err(error.clone());
            }
            holders.push((crum.work, crum.rev));
        }
        Ok(())
    }

    fn revision(&mut self, crum: &Crum) -> Result<()> {
        let view = self.lineage.view;
        let details = view.decode(crum.details(), Details::decode)?;
        let digest = self.edition(crum)?;
        let content = details
            .sources
            .first()
            .filter(|_| crum.form == Form::Forked)
            .map_or(digest, |source| source.revision.0);
        let parents = self
            .lineage
            .parents_of(crum)?
            .into_iter()
            .map(|parent| self.lineage.crum(parent))
            .collect::<Result<Vec<_>>>()?;
        // An id cannot be worked out again from what a repair made up.
        let checkable = !crum.rebased
            && !made_up::is_made_up(view, self.work)
            && !parents.iter().any(|parent| made_up::has_made_up_id(view, parent));
        let identity = Identity {
            work: self.work.id,
            origin: details.origin.unwrap_or(view.shared().id),
            parents: &Vec::from_iter(parents.iter().map(|parent| parent.id)),
            time: crum.time,
            clock: crum.clock,
            form: crum.form,
            content,
            details: &details,
        };
        require(!checkable || identity.id() == crum.id, || {
            format!("revision {} of {:?} does not have its id", crum.rev, self.work.name)
        })
    }
}

fn audit_work(view: &View, work: &WorkEntry, broken: &Broken) -> Result<Audit> {
    let lineage = Lineage::at(view, work.work)?;
    let heads = lineage.head_lists()?;
    let listed = heads
        .main
        .iter()
        .chain(&heads.leaves)
        .copied()
        .chain(lineage.branches()?.into_iter().flat_map(|branch| branch.tips));
    let revs = Vec::from_iter(revisions::all(view, work.work)?.into_keys());
    let sound = revs.iter().copied().eq(0..heads.count)
        && listed.max() < Some(heads.count)
        && lookup::bearers(view, &work.name)?.contains(&work.work);
    require(sound, || format!("the catalog contradicts itself about {:?}", work.name))?;

    let mut audit = WorkAudit {
        lineage,
        work,
        source: PieceReader::new(view),
        suspect: Vec::new(),
        broken,
        found: Audit::default(),
        verified: HashMap::default(),
    };
    for rev in revs {
        let crum = audit.lineage.crum(rev)?;
        audit.lineage.trace(rev)?;
        if audit.lineage.is_readable(&crum)? {
            let failure = damage(audit.revision(&crum))?;
            if failure.is_some() {
                audit.distrust(&crum);
            }
            audit.found.revisions.extend(failure.map(|error| (work.work, rev, error)));
        }
    }
    Ok(audit.found)
}

fn audit_blob(view: &View, blob: &BlobEntry) -> Result<()> {
    let mut reader = BlobReader::open(view, blob.hash)?;
    let mut hasher = blake3::Hasher::new();
    while let chunk @ [_, ..] = reader.next_chunk()? {
        hasher.update(chunk);
    }
    require(hasher.finalize() == blob.hash.0, || {
        format!("blob {} does not have its hash", blob.hash)
    })
}

fn audit_attachments(view: &View) -> Result<Broken> {
    let mut blobs = lookup::entries::<BlobEntry>(view, keys::BLOBS).collect::<Result<Vec<_>>>()?;
    blobs.retain(|blob| !blob.purged);
    let outcomes =
        parallel::map(&blobs, |blob| (Attachment::Blob(blob.hash), audit_blob(view, blob)));
    let mut broken = Broken::new();
    let mut note = |(attachment, outcome)| {
        damage(outcome)
            .map(|error| broken.extend(error.map(|error| (attachment, (error, Vec::new())))))
    };
    outcomes.into_iter().try_for_each(&mut note)?;
    for entry in lookup::entries::<StandaloneEntry>(view, keys::STANDALONES) {
        let StandaloneEntry { hash, edition, purged, .. } = entry?;
        if purged {
            continue;
        }
        let mut nested = Vec::new();
        let mut verify = || {
            require(load::edition(view, edition)?.hash()? == hash, || {
                format!("edition {hash} does not have its hash")
            })?;
            let image = load::shape(view, edition)?.image();
            nested = Attachment::named_in(&image, REFERENCE_KINDS, &mut PieceReader::new(view))?;
            Ok(())
        };
        note((Attachment::Edition(hash), verify()))?;
        for attachment in nested {
            if is_unaccounted(view, attachment)? {
                let error = not_stored(&format!("the stored edition {hash}"), attachment);
                note((attachment, Err(error)))?;
            }
        }
    }
    Ok(broken)
}

pub(crate) fn audit(view: &View) -> Result<Audit> {
    let mut audit = Audit { attachments: audit_attachments(view)?, ..Audit::default() };
    let works = lookup::entries::<WorkEntry>(view, keys::WORKS).collect::<Result<Vec<_>>>()?;
    let described = |home: u32| {
        works.binary_search_by_key(&home, |work| work.work).ok().map(|index| &works[index])
    };
    for entry in index::scan(view, keys::HEADS) {
        let home = keys::home_in(&entry?.0);
        audit.catalog.extend(damage(require(described(home).is_some(), || {
            format!("the work at home {home} has no entry")
        }))?);
    }
    for entry in index::scan(view, &keys::name("")) {
        let (key, homes) = entry?;
        let bears = |home: u64| {
            described(home as u32).is_some_and(|work| work.name.as_bytes() == &key[1..])
        };
        let problem =
            || format!("the name {:?} leads to the wrong work", String::from_utf8_lossy(&key[1..]));
        audit.catalog.extend(damage(require(Numbers::of(&homes).all(bears), problem))?);
    }

    let live = Vec::from_iter(works.iter().filter(|work| !work.purged));
    let done = AtomicU64::new(0);
    let outcomes = parallel::map(&live, |work| {
        view.shared().report(
            "checking revisions",
            done.fetch_add(1, Ordering::Relaxed),
            live.len() as u64,
        );
        audit_work(view, work, &audit.attachments)
    });
    for outcome in outcomes {
        let failure = damage(outcome.map(|found| audit.add(found)))?;
        audit.catalog.extend(failure);
    }

    Ok(audit)
}

/// Checks every hash, id and reference in `view`, and fails with the first that is wrong.
pub(crate) fn verify(view: &View) -> Result<()> {
    audit(view)?.first_error().map_or(Ok(()), Err)
}
