//! CRC-32 bound to a place, and the repair of one flipped bit.

use std::sync::LazyLock;

use crate::{Result, error::require};

/// Making a hasher probes the processor; cloning one does not.
static HASHER: LazyLock<crc32fast::Hasher> = LazyLock::new(crc32fast::Hasher::new);

/// The CRC-32 of `owner`, `place` and `bytes` in a row, so that sound bytes from another store,
/// file or offset do not validate.
#[inline]
pub fn placed(owner: &[u8], place: u64, bytes: &[u8]) -> u32 {
    let mut hasher = HASHER.clone();
    let place = place.to_le_bytes();
    // For a record, one pass over a copy is quicker than three short ones.
    let mut joined = [0; 144];
    let room = joined.get_mut(..owner.len() + place.len() + bytes.len());
    if let Some(room) = room {
        let (head, rest) = room.split_at_mut(owner.len());
        let (middle, rest) = rest.split_at_mut(place.len());
        head.copy_from_slice(owner);
        middle.copy_from_slice(&place);
        rest.copy_from_slice(bytes);
        hasher.update(room);
    } else {
        [owner, &place, bytes].into_iter().for_each(|part| hasher.update(part));
    }
    hasher.finalize()
}

/// Appends the checksum of all that `out` holds from `start` on.
#[inline]
pub fn append(out: &mut Vec<u8>, start: usize, owner: &[u8], place: u64) {
    let crc = placed(owner, place, out.get(start..).unwrap_or_default());
    out.extend_from_slice(&crc.to_le_bytes());
}

/// Checks the checksum that ends `bytes`, and returns what it covers.
#[inline]
pub fn strip<'a>(bytes: &'a [u8], owner: &[u8], place: u64) -> Result<&'a [u8]> {
    let (body, stored) = bytes.split_last_chunk().unwrap_or((&[], &[0; 4]));
    let sound = !body.is_empty() && placed(owner, place, body) == u32::from_le_bytes(*stored);
    require(sound, "a checksum does not match").map(|()| body)
}

/// Flips the one bit of `bytes` that explains `syndrome`, the stored CRC XOR the computed one.
/// Returns false, changing nothing, if no single bit does.
///
/// Heavier damage mimics a single flip with a chance of one in 2^32 per bit of `bytes`, so a long
/// message needs a second check afterwards.
pub fn flip_back(bytes: &mut [u8], syndrome: u32) -> bool {
    const POLYNOMIAL: u32 = 0xedb8_8320;
    // A CRC is linear: the effect of a flip depends only on its distance from the end.
    let mut effect = 1;
    for byte in bytes.iter_mut().rev() {
        for bit in (0..8).rev() {
            effect = (effect >> 1) ^ ((effect & 1) * POLYNOMIAL);
            if effect == syndrome {
                *byte ^= 1 << bit;
                return true;
            }
        }
    }
    false
}

/// Mends one flipped bit in bytes that end with their checksum. Returns whether they are sound now.
pub fn mend(bytes: &mut [u8], owner: &[u8], place: u64) -> bool {
    let Some((body, stored)) = bytes.split_last_chunk_mut::<4>() else { return false };
    let computed = placed(owner, place, body);
    let syndrome = computed ^ u32::from_le_bytes(*stored);
    // A difference of one bit is a flip in the stored checksum itself.
    if syndrome.count_ones() <= 1 {
        *stored = computed.to_le_bytes();
        return true;
    }
    flip_back(body, syndrome)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_single_flip_is_mended() {
        let mut sound = b"a record of some length".to_vec();
        append(&mut sound, 0, b"store", 7);
        for bit in 0..sound.len() * 8 {
            let mut bytes = sound.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(strip(&bytes, b"store", 7).is_err());
            assert!(mend(&mut bytes, b"store", 7));
            assert_eq!(bytes, sound);
        }
    }

    #[test]
    fn another_place_or_owner_does_not_validate() {
        let mut bytes = vec![0; 28];
        append(&mut bytes, 0, b"store", 7);
        assert!(strip(&bytes, b"store", 7).is_ok());
        assert!(strip(&bytes, b"store", 8).is_err());
        assert!(strip(&bytes, b"other", 7).is_err());
    }

    #[test]
    fn short_and_long_inputs_get_the_checksum_of_their_parts_in_a_row() {
        for len in 0..300 {
            let bytes = Vec::from_iter((0..len).map(|at| at as u8));
            let joined = [&b"store"[..], &7u64.to_le_bytes(), &bytes].concat();
            assert_eq!(placed(b"store", 7, &bytes), crc32fast::hash(&joined));
        }
    }
}
