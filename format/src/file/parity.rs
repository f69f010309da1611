//! How a sealed file's content is laid out on disk: in checksummed units, with XOR parity.
//!
//! Each MiB is a group whose last five units are parity. A unit's class is its place in the group
//! modulo five, and the units of a class XOR to zero. A run of 4 KiB touches at most five units in
//! a row, so one of each class, and each is the XOR of the rest of its class.

use std::ops::Range;

use crate::{FileId, Result, checksum};

/// The size of a unit on disk.
pub const UNIT: usize = 1024;
/// The bytes of content in a unit; the rest is its CRC.
pub const PAYLOAD: usize = UNIT - 4;
/// The number of classes, and of parity units in a group.
pub const CLASSES: u64 = 5;
/// The units in a full group.
pub const GROUP: u64 = 1024;
/// The units of content in a full group.
pub const GROUP_DATA: u64 = GROUP - CLASSES;

/// The unit that holds a byte of content, and the byte's place in it.
pub fn locate(position: u64) -> (u64, usize) {
    let index = position / PAYLOAD as u64;
    (index / GROUP_DATA * GROUP + index % GROUP_DATA, (position % PAYLOAD as u64) as usize)
}

/// The offset in the file of a byte of content.
pub fn file_offset(position: u64) -> u64 {
    let (unit, within) = locate(position);
    unit.saturating_mul(UNIT as u64).saturating_add(within as u64)
}

/// The bytes of content in a file of this length.
pub fn content_len(file_len: u64) -> u64 {
    let units = file_len / UNIT as u64;
    (units / GROUP * GROUP_DATA + (units % GROUP).saturating_sub(CLASSES)) * PAYLOAD as u64
}

/// The units of the group that `unit` is in.
pub fn group_of(unit: u64, file_len: u64) -> Range<u64> {
    let first = unit / GROUP * GROUP;
    first..(first + GROUP).min(file_len / UNIT as u64)
}

/// Checks a unit and returns its payload.
pub fn payload(bytes: &[u8], file: FileId, unit: u64) -> Result<&[u8]> {
    checksum::strip(bytes, &file.0, unit)
}

fn xor(into: &mut [u8; PAYLOAD], from: &[u8]) {
    into.iter_mut().zip(from).for_each(|(into, from)| *into ^= from);
}

/// Lays out one group, which starts at unit `first`. `content` is whole payloads.
pub fn encode_group(content: &[u8], file: FileId, first: u64) -> Vec<u8> {
    let mut out = Vec::with_capacity((content.len() / PAYLOAD + CLASSES as usize) * UNIT);
    let mut put = |payload: &[u8]| {
        let start = out.len();
        out.extend_from_slice(payload);
        checksum::append(&mut out, start, &file.0, first + (start / UNIT) as u64);
    };
    content.chunks(PAYLOAD).for_each(&mut put);
    let count = content.len() / PAYLOAD;
    for place in count..count + CLASSES as usize {
        let mut parity = [0; PAYLOAD];
        let class = content.chunks(PAYLOAD).skip(place % CLASSES as usize);
        class.step_by(CLASSES as usize).for_each(|payload| xor(&mut parity, payload));
        put(&parity);
    }
    out
}

/// What [`mend_group`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Mending {
    /// The units that were damaged and are sound now.
    pub mended: Vec<u64>,
    /// The units that are still damaged.
    pub destroyed: Vec<u64>,
}

/// Checks a whole group, which starts at unit `first`, and mends what it can in place.
pub fn mend_group(group: &mut [u8], file: FileId, first: u64) -> Mending {
    let mut mending = Mending::default();
    for class in 0..CLASSES {
        let members = (first..).zip(group.chunks_exact_mut(UNIT)).skip(class as usize);
        let (sound, mut damaged): (Vec<_>, Vec<_>) = members
            .step_by(CLASSES as usize)
            .partition(|(unit, bytes)| payload(bytes, file, *unit).is_ok());
        if damaged.is_empty() {
            continue;
        }
        let mut sum = [0; PAYLOAD];
        sound.iter().for_each(|(_, bytes)| xor(&mut sum, bytes));
        // Parity is exact, so the CRC is trusted to locate flips only where parity falls short.
        if damaged.len() > 1 {
            damaged.retain_mut(|(unit, bytes)| {
                let mended = checksum::mend(bytes, &file.0, *unit);
                if mended {
                    xor(&mut sum, bytes);
                    mending.mended.push(*unit);
                }
                !mended
            });
        }
        if let [(unit, bytes)] = damaged.as_mut_slice() {
            let mut rebuilt = sum.to_vec();
            checksum::append(&mut rebuilt, 0, &file.0, *unit);
            bytes.copy_from_slice(&rebuilt);
            mending.mended.push(*unit);
        } else {
            mending.destroyed.extend(damaged.iter().map(|(unit, _)| *unit));
        }
    }
    mending.mended.sort_unstable();
    mending.destroyed.sort_unstable();
    mending
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: FileId = FileId([7; 8]);

    fn group(units: usize) -> Vec<u8> {
        let mut content = vec![0; units * PAYLOAD];
        fastrand::Rng::with_seed(1).fill(&mut content);
        encode_group(&content, FILE, GROUP)
    }

    #[test]
    fn any_run_of_4_kib_is_mended() {
        for units in [1, 2, 7, 23] {
            let sound = group(units);
            for start in (0..sound.len()).step_by(97) {
                let mut bytes = sound.clone();
                bytes[start..(start + 4096).min(sound.len())].fill(0xa5);
                assert!(mend_group(&mut bytes, FILE, GROUP).destroyed.is_empty());
                assert_eq!(bytes, sound);
            }
        }
    }

    #[test]
    fn two_destroyed_units_of_a_class_are_reported() {
        let mut bytes = group(20);
        bytes[UNIT..7 * UNIT].fill(0);
        assert_eq!(mend_group(&mut bytes, FILE, GROUP).destroyed, [GROUP + 1, GROUP + 6]);
    }

    #[test]
    fn a_full_group_is_one_mib() {
        assert_eq!(group(GROUP_DATA as usize).len(), 1 << 20);
        assert_eq!(file_offset(content_len(1 << 20)), 1 << 20);
    }

    #[test]
    fn flipped_bits_are_mended_even_in_a_class_that_has_a_destroyed_unit() {
        let sound = group(20);
        let mut bytes = sound.clone();
        bytes[UNIT + 9] ^= 4;
        bytes[6 * UNIT..7 * UNIT].fill(0);
        bytes[12 * UNIT - 1] ^= 1;
        assert_eq!(mend_group(&mut bytes, FILE, GROUP).mended, [1, 6, 11].map(|unit| GROUP + unit));
        assert!(bytes == sound);
    }
}
