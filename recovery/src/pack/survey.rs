//! Examining every byte of a pack, and finding what is left of a damaged one.

use std::ops::Range;

use xudanu_format::{
    codec::Codec,
    file::parity::{GROUP, UNIT},
};

use super::{BlockInfo, Pack};
use crate::{Context, Error, Result, disk::Disk, folder, parallel};

/// The state of a pack.
#[derive(Debug, Default)]
pub struct Survey {
    /// Stretches of the file that are wrong, and that parity or a CRC can restore.
    pub mendable: Vec<Range<u64>>,
    /// Stretches of the file that nothing in it can restore.
    pub destroyed: Vec<Range<u64>>,
    /// The blocks that read right.
    pub intact: Vec<BlockInfo>,
    /// The blocks that do not, as far as they still say what they held.
    pub broken: Vec<BlockInfo>,
    /// Why some of the content cannot be read, if so.
    pub fault: Option<Error>,
}

fn add_units(ranges: &mut Vec<Range<u64>>, units: &[u64]) {
    for start in units.iter().map(|unit| unit * UNIT as u64) {
        match ranges.last_mut() {
            Some(last) if last.end == start => last.end += UNIT as u64,
            _ => ranges.push(start..start + UNIT as u64),
        }
    }
}

/// Separates damage, which a survey records, from failures that must stop it.
fn tolerate<T>(result: Result<T>, fault: &mut Option<Error>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error @ Error::Damaged { .. }) => {
            fault.get_or_insert(error);
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

impl Pack {
    fn groups(&self) -> impl Iterator<Item = u64> {
        (0..self.units.len / UNIT as u64).step_by(GROUP as usize)
    }

    /// Whether every unit reads, and has the right checksum.
    pub fn is_sound(&self) -> bool {
        self.groups().all(|first| {
            self.units.read_group(first).is_ok_and(|group| group.mending == Default::default())
        })
    }

    /// Checks every unit and the hash of every block.
    pub fn survey(&self) -> Result<Survey> {
        let mut survey = Survey::default();
        let size = self.file().size().during("read", self.name())?;
        for first in self.groups() {
            let start = first * UNIT as u64;
            if start >= size {
                survey.destroyed.push(start..self.units.len);
                break;
            }
            let mending = self.units.read_group(first)?.mending;
            add_units(&mut survey.mendable, &mending.mended);
            add_units(&mut survey.destroyed, &mending.destroyed);
        }
        if size > self.units.len {
            survey.mendable.push(self.units.len..size);
        }
        let listed = self.header().and_then(|_| self.blocks()?.collect());
        let blocks = match tolerate(listed, &mut survey.fault)? {
            Some(blocks) => blocks,
            None => {
                let mut blocks = self.units.search(|position| self.block_at(position))?;
                blocks.retain(|block| block.header.codec != Codec::Dictionary);
                blocks
            }
        };
        let outcomes = parallel::map(&blocks, |block| self.unpack(block).map(drop));
        for (block, outcome) in blocks.into_iter().zip(outcomes) {
            match tolerate(outcome, &mut survey.fault)? {
                Some(()) => survey.intact.push(block),
                None => survey.broken.push(block),
            }
        }
        Ok(survey)
    }

    /// The file's bytes as it was sealed, a group at a time. One that is destroyed is an error.
    pub fn mended_groups(&self) -> impl Iterator<Item = Result<Vec<u8>>> {
        self.groups().map(|first| {
            let group = self.units.read_group(first)?;
            match group.mending.destroyed.first() {
                Some(unit) => {
                    Err(Error::damaged(self.name(), unit * UNIT as u64, "parity cannot mend it"))
                }
                None => Ok(group.bytes),
            }
        })
    }

    /// Writes the file to `disk` as it was sealed. Fails if any of it is destroyed.
    pub fn copy_mended(&self, disk: &dyn Disk) -> Result<()> {
        folder::write_whole(disk, self.name(), |to| {
            self.groups().zip(self.mended_groups()).try_for_each(|(first, bytes)| {
                to.write_at(first * UNIT as u64, &bytes?).during("write a copy of", self.name())
            })
        })
        .map(drop)
    }
}
