//! Small objects: one value, after a version and before a checksum.

use serde::{Serialize, de::DeserializeOwned};

use super::objects::Objects;
use crate::{Error, Result, settings::limits};

const MAGIC: &[u8; 8] = b"XUDANURM";
/// Version 1 has no outlined segments, no copied parts of blobs, and no erasures.
const VERSION: u32 = 2;
/// The most bytes in a small object. An entry that large lists two terabytes of segments.
pub(crate) const OBJECT_BYTES: u64 = 64 << 20;
/// Decoding recurses. Only labels nest, each as two maps.
const MAX_DEPTH: usize = 2 * limits::NESTING as usize + 32;

/// Reads MessagePack from outside.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> std::result::Result<T, String> {
    let mut from = rmp_serde::Deserializer::from_read_ref(bytes);
    from.set_max_depth(MAX_DEPTH);
    T::deserialize(&mut from).map_err(|error| format!("it does not decode: {error}"))
}

fn digest(checksum: &[u8; 32]) -> u64 {
    checksum.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

/// A small object's bytes and digest.
pub(crate) fn seal(value: &impl Serialize) -> Result<(Vec<u8>, u64)> {
    let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
    rmp_serde::encode::write_named(&mut bytes, value)
        .map_err(|error| Error::invalid("an object", error))?;
    let checksum = blake3::hash(&bytes).into();
    let digest = digest(&checksum);
    bytes.extend(checksum);
    limits::check("the size of a small object in bytes", bytes.len(), OBJECT_BYTES)?;
    Ok((bytes, digest))
}

/// A small object's value and digest; none if it is absent.
pub(crate) fn read_sealed<T: DeserializeOwned>(
    objects: &Objects,
    name: &str,
) -> Result<Option<(T, u64)>> {
    let Some(bytes) = objects.read(name, OBJECT_BYTES).wait()? else { return Ok(None) };
    let (body, checksum) = bytes
        .split_last_chunk::<32>()
        .filter(|(body, checksum)| blake3::hash(body) == **checksum)
        .ok_or_else(|| objects.bad(name, "its checksum is wrong"))?;
    let (version, map) = body
        .strip_prefix(MAGIC)
        .and_then(<[u8]>::split_first_chunk)
        .ok_or_else(|| objects.bad(name, "it is no part of a remote"))?;
    match u32::from_le_bytes(*version) {
        1..=VERSION => {
            let value = decode(map).map_err(|problem| objects.bad(name, problem))?;
            Ok(Some((value, digest(checksum))))
        }
        other => Err(Error::Unsupported {
            file: objects.show(name),
            feature: format!("remote format {other}"),
        }),
    }
}

/// Makes a small object unless the name is taken. Tells whether it has this value now.
pub(crate) fn create_sealed(objects: &Objects, name: &str, value: &impl Serialize) -> Result<bool> {
    objects.create(name, seal(value)?.0, OBJECT_BYTES).wait()
}
