//! Mending frames that have one flipped bit. The CRC locates it, and the digest confirms the result.

use xudanu_format::{FileId, checksum, file::frame::FrameHeader};

use super::{Item, scan};

/// Mends the frames from offset `from` on in `bytes`, which lie at `start` of the tail `file`.
/// Returns where those that it mended start.
pub fn mend(bytes: &mut [u8], start: u64, file: FileId, mut from: u64) -> Vec<u64> {
    let mut mended = Vec::new();
    loop {
        let invalid = scan(bytes, start, file).find_map(|item| match item {
            Item::Invalid { offset, header, .. } if offset >= from => Some((offset, header)),
            _ => None,
        });
        let Some((offset, header)) = invalid else { return mended };
        let frame = &mut bytes[(offset - start) as usize..];
        let (head, rest) = frame.split_at_mut_checked(FrameHeader::SIZE).unwrap_or_default();
        let sound = match header {
            Some(header) if rest.len() as u64 + (FrameHeader::SIZE as u64) < header.frame_len() => {
                false
            }
            Some(header) => header.mend(&mut rest[..header.len as usize]),
            None => {
                let mut copy = head.to_vec();
                let sound = checksum::mend(&mut copy, &file.0, offset)
                    && FrameHeader::decode(&copy, file, offset).is_ok()
                    && copy != head;
                sound.then(|| head.copy_from_slice(&copy)).is_some()
            }
        };
        mended.extend(sound.then_some(offset));
        from = if sound { offset } else { offset + 1 };
    }
}
