//! The values of server records: any serde value, as MessagePack with named fields.
//!
//! Decoding recurses, so the nesting is bounded. What would not read back is refused when it is
//! stored.

use std::io::{self, Write};

use rmp::Marker;
use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, Result, settings::limits};

/// Format 1 has records whose enums nest more deeply than [`limits::VALUE_NESTING`]. They are read
/// as far as a small stack allows.
const READABLE_NESTING: u64 = 2 * limits::VALUE_NESTING;

const NESTING: &str = "the depth of lists, maps and enums in a record's value";

pub(crate) fn encode_value<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>> {
    let mut out = ShallowWriter { bytes: Vec::new(), nesting: Nesting::default() };
    let written = rmp_serde::encode::write_named(&mut out, value);
    limits::check(NESTING, out.nesting.deepest, limits::VALUE_NESTING)?;
    written.map_err(|error| Error::invalid("a record's value", error))?;
    Ok(out.bytes)
}

pub(crate) fn decode_value<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    // The decoder's own bound does not count enums.
    let mut nesting = Nesting::default();
    nesting.follow(bytes, READABLE_NESTING);
    limits::check(NESTING, nesting.deepest, READABLE_NESTING)?;
    let mut from = rmp_serde::Deserializer::from_read_ref(bytes);
    from.set_max_depth(limits::VALUE_NESTING as usize + 2);
    T::deserialize(&mut from).map_err(|error| Error::invalid("the type asked of a record", error))
}

/// Fails as soon as a value nests too deeply, which stops the encoder before its stack runs out.
struct ShallowWriter {
    bytes: Vec<u8>,
    nesting: Nesting,
}

impl Write for ShallowWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.extend_from_slice(bytes);
        self.nesting.follow(&self.bytes, limits::VALUE_NESTING);
        if self.nesting.deepest > limits::VALUE_NESTING {
            return Err(io::ErrorKind::InvalidData.into());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Follows the structure of MessagePack without recursing.
#[derive(Default)]
struct Nesting {
    /// Where the next item starts.
    next: usize,
    /// How many items each open list or map still lacks, outermost first.
    open: Vec<u64>,
    deepest: u64,
}

impl Nesting {
    /// Goes on through `bytes`, which start as they did before, until they end or pass `limit`.
    fn follow(&mut self, bytes: &[u8], limit: u64) {
        while self.deepest <= limit
            && let Some((len, members)) = bytes.get(self.next..).and_then(item)
        {
            self.next = self.next.saturating_add(len);
            if let Some(lacking) = self.open.last_mut() {
                *lacking -= 1;
            }
            self.open.extend(members);
            self.deepest = self.deepest.max(self.open.len() as u64);
            while self.open.pop_if(|lacking| *lacking == 0).is_some() {}
        }
    }
}

/// The length of the item that `bytes` start with, without its members, and for a list or a map how
/// many those are. None if too little of it is there to tell.
fn item(bytes: &[u8]) -> Option<(usize, Option<u64>)> {
    use Marker::*;
    let (&marker, rest) = bytes.split_first()?;
    let number = |len: usize| {
        Some(rest.get(..len)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    };
    let counted = |len: usize| Some((1 + len + number(len)? as usize, None));
    let with_type = |(len, members): (usize, Option<u64>)| (len + 1, members);
    Some(match Marker::from_u8(marker) {
        FixPos(_) | FixNeg(_) | Null | True | False | Reserved => (1, None),
        U8 | I8 => (2, None),
        U16 | I16 | FixExt1 => (3, None),
        FixExt2 => (4, None),
        U32 | I32 | F32 => (5, None),
        FixExt4 => (6, None),
        U64 | I64 | F64 => (9, None),
        FixExt8 => (10, None),
        FixExt16 => (18, None),
        FixStr(len) => (1 + usize::from(len), None),
        Str8 | Bin8 => counted(1)?,
        Str16 | Bin16 => counted(2)?,
        Str32 | Bin32 => counted(4)?,
        Ext8 => with_type(counted(1)?),
        Ext16 => with_type(counted(2)?),
        Ext32 => with_type(counted(4)?),
        FixArray(len) => (1, Some(len.into())),
        Array16 => (3, Some(number(2)?)),
        Array32 => (5, Some(number(4)?)),
        FixMap(len) => (1, Some(2 * u64::from(len))),
        Map16 => (3, Some(2 * number(2)?)),
        Map32 => (5, Some(2 * number(4)?)),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn random(rng: &mut fastrand::Rng, room: u32) -> Value {
        let len = if room == 1 { rng.choice([0, 2, 17]).unwrap() } else { rng.usize(..3) };
        match rng.u8(..if room == 0 { 4 } else { 8 }) {
            0 => json!(rng.i64(..) >> rng.u32(..64)),
            1 => json!("\u{91}".repeat(rng.choice([0, 9, 100, 200, 40_000]).unwrap())),
            2 => json!(rng.f64()),
            3 => json!(rng.bool().then_some(true)),
            4 | 5 => (0..len).map(|_| random(rng, room - 1)).collect(),
            _ => (0..len).map(|key| (key.to_string(), random(rng, room - 1))).collect(),
        }
    }

    fn depth(value: &Value) -> u64 {
        match value {
            Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            Value::Object(items) => 1 + items.values().map(depth).max().unwrap_or(0),
            _ => 0,
        }
    }

    #[test]
    fn the_nesting_is_that_of_the_value_however_its_bytes_arrive() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let value = random(&mut rng, 6);
            let bytes = encode_value(&value).unwrap();
            let mut nesting = Nesting::default();
            (0..=bytes.len()).for_each(|len| nesting.follow(&bytes[..len], u64::MAX));
            assert_eq!((nesting.deepest, nesting.next), (depth(&value), bytes.len()));
            assert!(nesting.open.is_empty());
        }
    }
}
