//! Damaging a store's files, and judging what a repair makes of them.

use std::collections::BTreeMap;

use fastrand::Rng;
use xudanu_engine::{Outcome, Report, Result};

use crate::{
    model::{Content, Model},
    simulation::{Media, SimDisk, options},
};

/// A store's files, by name.
pub type Files = BTreeMap<String, Vec<u8>>;

/// The kinds of damage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// One flipped bit.
    Bit,
    /// One sector, of 512 or 4,096 bytes, zeroed or filled with noise.
    Sector,
    /// A run of up to 200 KB, likewise.
    Run,
    /// A stretch written to the wrong place.
    Misplaced,
    /// The file cut short, or emptied.
    Truncated,
    /// Noise after the end.
    Extended,
    /// The file gone.
    Deleted,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 7] = [
        Self::Bit,
        Self::Sector,
        Self::Run,
        Self::Misplaced,
        Self::Truncated,
        Self::Extended,
        Self::Deleted,
    ];
}

/// A store after random commits, and what it holds. It is `closed`, or else was killed after a flush.
pub fn filled_store(
    rng: &mut Rng,
    commits: usize,
    size: usize,
    closed: bool,
) -> Result<(Files, Model)> {
    let disk = SimDisk::new(Media::default(), rng.u64(..));
    let mut model = Model::default();
    let store = options(&disk).tail_bytes(20 * size as u64).open("store")?;
    for _ in 0..commits {
        let mut tx = store.transaction()?;
        (0..rng.u8(1..4)).try_for_each(|_| model.change(&mut tx, rng, size))?;
        tx.commit()?;
    }
    store.flush()?;
    let files = disk.media().files();
    store.close()?;
    Ok((if closed { disk.media().files() } else { files }, model))
}

/// Damages one file, and says how.
///
/// Unless the store was `closed`, the end of its open tail is spared: damage to the very last
/// writes cannot be told from a torn write.
pub fn inflict(files: &mut Files, kind: Kind, rng: &mut Rng, closed: bool) -> String {
    let is_index = rng.u8(..8) == 0;
    let names = Vec::from_iter(files.keys().filter(|name| name.starts_with("index/") == is_index));
    let name = rng.choice(names).or(files.keys().last()).expect("a file is left").clone();
    let bytes = files.get_mut(&name).expect("the file is there");
    let is_open = !closed && name.ends_with(".tail");
    let len = if is_open {
        bytes.iter().rposition(|&byte| byte != 0).unwrap_or(0).saturating_sub(56).max(1)
    } else {
        bytes.len()
    };
    let at = rng.usize(..len);
    let noisy = rng.bool();
    let mut spoil = |bytes: &mut [u8]| if noisy { rng.fork().fill(bytes) } else { bytes.fill(0) };
    match kind {
        Kind::Bit => bytes[at] ^= 1 << (at % 8),
        Kind::Sector => {
            let size = if at.is_multiple_of(2) { 512 } else { 4096 };
            spoil(&mut bytes[at / size * size..len.min((at / size + 1) * size)]);
        }
        Kind::Run => spoil(&mut bytes[at..len.min(at + (200_000 >> (at % 8)))]),
        Kind::Misplaced => {
            let to = rng.usize(..len);
            bytes.copy_within(at..at + (len - at.max(to)).min(16 << 10), to);
        }
        Kind::Truncated => bytes.truncate(if noisy && !is_open { at } else { 0 }),
        Kind::Extended => bytes.extend(crate::words::bytes(rng, 1 + at % 5000)),
        Kind::Deleted => drop(files.remove(&name)),
    }
    format!("{kind:?} at {at} of {name}")
}

/// Checks that a repair kept its promise: every revision is right or reported lost, and nothing
/// else differs unless the report says that it cannot know.
pub fn judge(truth: &Model, repaired: &Model, report: &Report) -> std::result::Result<(), String> {
    if report.outcome != Outcome::RepairedWithLoss {
        return if truth == repaired {
            Ok(())
        } else {
            Err(format!("something is lost and not reported: {report:?}"))
        };
    }
    let cannot_know = report
        .other_losses
        .iter()
        .any(|words| words.contains("nothing tells") || words.contains("may have"));
    for (name, work) in &repaired.works {
        for (rev, revision) in (0..).zip(&work.revisions) {
            let is_listed =
                report.lost.iter().any(|loss| (&loss.work, loss.revision) == (name, rev));
            if is_listed != (revision.content == Content::Lost) {
                return Err(format!(
                    "{name}@{rev} is {:?}, and the list of losses says otherwise",
                    revision.content
                ));
            }
            let expected = truth.works.get(name).and_then(|work| work.revisions.get(rev as usize));
            let lacks_blob = matches!(&revision.content, Content::Mixed(text, blob) if blob.is_empty()
                && expected.and_then(|expected_revision| expected_revision.content.text()) == Some(text)
                && report.other_losses.iter().any(|words| words.contains(&format!(" {name}@"))));
            if !is_listed
                && !cannot_know
                && !lacks_blob
                && expected.map(|expected_revision| &expected_revision.content)
                    != Some(&revision.content)
            {
                return Err(format!(
                    "{name}@{rev} is {:?} and not {expected:?}: {report:?}",
                    revision.content
                ));
            }
        }
    }
    let outline = |model: &Model| {
        Vec::from_iter(
            model
                .works
                .iter()
                .map(|(name, work)| (name.clone(), work.revisions.len(), work.deleted)),
        )
    };
    let is_stale = |(key, value): (&Vec<u8>, &String)| truth.records.get(key) != Some(value);
    if !cannot_know
        && (outline(truth) != outline(repaired) || repaired.records.iter().any(is_stale))
    {
        return Err(format!(
            "older state passes for current: {:?} became {:?}: {report:?}",
            outline(truth),
            outline(repaired)
        ));
    }
    Ok(())
}
