//! What the index has of a work's heads.

use xudanu_format::{
    Extent,
    catalog::{Change, HeadsEntry, HeadsStepEntry},
};

use super::numbers::Numbers;
use crate::tables::entries::Bytes;

/// Lists of heads that are longer than this together are not logged again with every revision.
const LONG: usize = 16;

/// The forms of an index value, in the lowest bits of its first number. The rest is the count.
const LISTED: u64 = 0;
const SOLE: u64 = 1;
const STEP: u64 = 2;
const FORMS: u64 = 4;

/// A work's count of revisions, and its heads as they were last logged.
#[derive(Clone, Debug)]
pub(crate) struct Heads {
    pub count: u32,
    form: Form,
}

#[derive(Clone, Debug)]
enum Form {
    /// The last revision is the only head of the work at this home.
    Sole(u32),
    /// With its offset and length in the log, if its lists are long.
    Listed(HeadsEntry, Option<(u64, u64)>),
    Step(HeadsStepEntry),
}

impl Heads {
    /// Those of a work without revisions.
    pub fn none(work: u32) -> Self {
        Self::decode(work, &[])
    }

    /// Those of a work whose last revision, `rev`, is its only head.
    pub fn sole(work: u32, rev: u32) -> Self {
        Self { count: rev.saturating_add(1), form: Form::Sole(work) }
    }

    /// Heads that are not the logged ones, such as those of the past.
    pub fn listed(entry: HeadsEntry) -> Self {
        Self { count: entry.count, form: Form::Listed(entry, None) }
    }

    /// Heads whose lists are worked out from the crums when they are asked for: a step without a base.
    pub fn unlisted(work: u32, count: u32, head: Option<u32>) -> Self {
        Self { count, form: Form::Step(HeadsStepEntry { work, count, head, ..Default::default() }) }
    }

    pub(super) fn encode_sole(rev: u32) -> Bytes {
        Numbers::encode([u64::from(rev.saturating_add(1)) * FORMS + SOLE])
    }

    /// Stores each list after its length. `extent` is where the entry lies.
    pub(super) fn encode_listed(entry: &HeadsEntry, extent: Extent) -> Bytes {
        let lists = [&entry.main, &entry.leaves, &entry.buried].into_iter();
        let lists =
            lists.flat_map(|list| [list.len() as u32].into_iter().chain(list.iter().copied()));
        let is_long = entry.main.len() + entry.leaves.len() > LONG;
        let place = is_long.then_some([extent.offset, extent.len]).into_iter().flatten();
        let first = u64::from(entry.count) * FORMS + LISTED;
        Numbers::encode([first].into_iter().chain(lists.map(u64::from)).chain(place))
    }

    pub(super) fn encode_step(step: &HeadsStepEntry) -> Bytes {
        let head = step.head.map_or(0, |head| u64::from(head) + 1);
        let first = u64::from(step.count) * FORMS + STEP;
        Numbers::encode([first, head, step.base_offset, step.base_len, step.until.into()])
    }

    pub fn decode(work: u32, value: &[u8]) -> Self {
        let mut numbers = Numbers::of(value);
        let first = numbers.next().unwrap_or(0);
        let count = (first / FORMS) as u32;
        let form = match first % FORMS {
            SOLE if count > 0 => Form::Sole(work),
            STEP => {
                let [head, base_offset, base_len, until] =
                    [(); 4].map(|()| numbers.next().unwrap_or(0));
                let head = head.checked_sub(1).map(|head| head as u32);
                Form::Step(HeadsStepEntry {
                    work,
                    count,
                    head,
                    base_offset,
                    base_len,
                    until: until as u32,
                })
            }
            _ => {
                let [main, leaves, buried] = [(); 3].map(|()| {
                    let len = numbers.next().unwrap_or(0);
                    numbers.by_ref().take(len as usize).map(|rev| rev as u32).collect()
                });
                Form::Listed(
                    HeadsEntry { work, count, main, leaves, buried, buried_ms: None },
                    numbers.next().zip(numbers.next()),
                )
            }
        };
        Self { count, form }
    }

    /// The first of the main line's tips.
    pub fn first(&self) -> Option<u32> {
        match &self.form {
            Form::Sole(_) => Some(self.count - 1),
            Form::Listed(entry, _) => entry.main.first().copied(),
            Form::Step(step) => step.head,
        }
    }

    /// Whether the work is deleted. A step adds a leaf that no deletion has seen.
    pub fn is_deleted(&self) -> bool {
        matches!(&self.form, Form::Listed(entry, _) if entry.is_deleted())
    }

    /// The lists, or else the step that stands for them.
    pub fn lists(&self) -> Result<HeadsEntry, &HeadsStepEntry> {
        match &self.form {
            Form::Sole(work) => Ok(HeadsEntry::sole(*work, self.count - 1)),
            Form::Listed(entry, _) => Ok(entry.clone()),
            Form::Step(step) => Err(step),
        }
    }

    /// The step for one more revision that leaves the current head as it is; none if the lists should
    /// be logged whole. They are once there have been as many steps as they were long, so each
    /// revision takes constant room, and reading them takes time in proportion to their length.
    pub fn next_step(&self) -> Option<HeadsStepEntry> {
        let count = self.count + 1;
        match self.form {
            Form::Listed(ref entry, Some((base_offset, base_len))) => {
                let until = count.saturating_add((entry.main.len() + entry.leaves.len()) as u32);
                Some(HeadsStepEntry {
                    work: entry.work,
                    count,
                    head: self.first(),
                    base_offset,
                    base_len,
                    until,
                })
            }
            Form::Step(ref step) if count < step.until => {
                Some(HeadsStepEntry { count, ..step.clone() })
            }
            _ => None,
        }
    }

    /// The change that logs them.
    pub fn into_change(self) -> Change {
        self.lists().map_or_else(|step| Change::HeadsStep(step.clone()), Change::Heads)
    }
}
