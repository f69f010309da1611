//! Little-endian integers, varints and MessagePack, read with every bound checked.

use serde::{Serialize, de::DeserializeOwned};

use crate::{FormatError, Result, error::require};

/// Deeper than any value of the format, and shallow enough for any stack.
const MAX_MESSAGEPACK_DEPTH: usize = 16;

/// A position in a byte string.
#[derive(Clone, Debug)]
pub struct Reader<'a>(&'a [u8]);

macro_rules! integers {
    ($($int:ident)*) => {$(
        #[doc = concat!("Reads a little-endian `", stringify!($int), "`.")]
        #[inline]
        pub fn $int(&mut self) -> Result<$int> {
            self.array().map($int::from_le_bytes)
        }
    )*};
}

impl<'a> Reader<'a> {
    /// Starts at the first byte.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// What has not been read yet.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    /// Whether everything has been read.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Reads `len` bytes.
    #[inline]
    pub fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        let split = usize::try_from(len).ok().and_then(|len| self.0.split_at_checked(len));
        let (taken, rest) = split.ok_or(FormatError::Malformed("a value runs past its end"))?;
        self.0 = rest;
        Ok(taken)
    }

    /// Reads `N` bytes.
    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let split = self.0.split_first_chunk();
        let (taken, rest) = split.ok_or(FormatError::Malformed("a value runs past its end"))?;
        self.0 = rest;
        Ok(*taken)
    }

    integers!(u8 u16 u32 u64 u128 i64);

    /// Reads an unsigned LEB128 number.
    #[inline]
    pub fn varint(&mut self) -> Result<u64> {
        // Nearly all numbers take at most three bytes, and are read without a loop.
        let (value, rest) = match *self.0 {
            [low @ ..0x80, ref rest @ ..] => (low.into(), rest),
            [low, high @ ..0x80, ref rest @ ..] => {
                (u64::from(low & 0x7f) | u64::from(high) << 7, rest)
            }
            [low, middle, high @ ..0x80, ref rest @ ..] => {
                let lower = u64::from(low & 0x7f) | u64::from(middle & 0x7f) << 7;
                (lower | u64::from(high) << 14, rest)
            }
            _ => return self.long_varint(),
        };
        self.0 = rest;
        Ok(value)
    }

    fn long_varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                require(shift < 63 || byte < 2, "a varint overflows")?;
                return Ok(value);
            }
        }
        Err(FormatError::Malformed("a varint is too long"))
    }

    /// Reads a varint that must fit a narrower type.
    #[inline]
    pub fn narrow<T: TryFrom<u64>>(&mut self) -> Result<T> {
        T::try_from(self.varint()?).map_err(|_| FormatError::Malformed("a number is out of range"))
    }

    /// Reads a zigzag varint.
    #[inline]
    pub fn signed(&mut self) -> Result<i64> {
        self.varint().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    /// Reads a varint length and that many bytes.
    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let len = self.varint()?;
        self.take(len)
    }

    /// Reads a varint length and that much UTF-8.
    pub fn string(&mut self) -> Result<String> {
        utf8(self.bytes()?)
    }
}

pub(crate) fn utf8(bytes: &[u8]) -> Result<String> {
    str::from_utf8(bytes).map(String::from).map_err(|_| FormatError::Malformed("text is not UTF-8"))
}

/// Appends an unsigned LEB128 number.
#[inline]
pub fn put_varint(out: &mut Vec<u8>, value: u64) {
    varint_bytes(value, |byte| out.push(byte));
}

/// Passes the bytes of an unsigned LEB128 number to `push`.
#[inline]
pub fn varint_bytes(mut value: u64, mut push: impl FnMut(u8)) {
    while value >= 0x80 {
        push(value as u8 | 0x80);
        value >>= 7;
    }
    push(value as u8);
}

/// Appends a zigzag varint.
#[inline]
pub fn put_signed(out: &mut Vec<u8>, value: i64) {
    put_varint(out, ((value << 1) ^ (value >> 63)) as u64);
}

/// Appends a varint length and the bytes.
#[inline]
pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Appends one of the format's own structs as a MessagePack map with named fields.
pub(crate) fn put_map(out: &mut Vec<u8>, value: &impl Serialize) {
    let written = rmp_serde::encode::write_named(out, value);
    debug_assert!(written.is_ok(), "plain structs always encode into a vector");
}

/// Reads what [`put_map`] wrote. Bytes after the map are ignored.
pub(crate) fn read_map<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let mut from = rmp_serde::Deserializer::from_read_ref(bytes);
    from.set_max_depth(MAX_MESSAGEPACK_DEPTH);
    T::deserialize(&mut from).map_err(|_| FormatError::Malformed("a MessagePack map is invalid"))
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn varints_round_trip_at_every_width() {
        for value in (0..64).flat_map(|bit| [(1u64 << bit) - 1, 1 << bit, u64::MAX >> bit]) {
            let mut bytes = Vec::new();
            put_varint(&mut bytes, value);
            put_signed(&mut bytes, value as i64);
            let mut reader = Reader::new(&bytes);
            assert_eq!((reader.varint(), reader.signed()), (Ok(value), Ok(value as i64)));
            assert!(reader.is_empty());
        }
    }

    #[test]
    fn an_overflowing_varint_is_refused() {
        assert!(Reader::new(&[255, 255, 255, 255, 255, 255, 255, 255, 255, 2]).varint().is_err());
    }

    #[test]
    fn a_value_that_is_cut_short_is_refused() {
        let mut bytes = Vec::new();
        put_varint(&mut bytes, u64::MAX);
        put_bytes(&mut bytes, "é".repeat(100).as_bytes());
        for len in 0..=bytes.len() {
            let mut reader = Reader::new(&bytes[..len]);
            assert_eq!(reader.varint().and_then(|_| reader.string()).is_ok(), len == bytes.len());
        }
    }
}
