//! Identifiers. Each is a byte string, shown as lower-case hex.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

fn parse_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut digits = text.chars().map(|digit| digit.to_digit(16));
    let mut bytes = [0; N];
    for byte in &mut bytes {
        *byte = (digits.next()?? << 4 | digits.next()??) as u8;
    }
    digits.next().is_none().then_some(bytes)
}

/// Takes an identifier as hex or as bytes, whatever the format says that it prefers: inside a
/// `flatten`, `tag` or `untagged` type, serde claims to be human-readable for every format.
struct IdVisitor<const N: usize>;

impl<'de, const N: usize> de::Visitor<'de> for IdVisitor<N> {
    type Value = [u8; N];

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} hex digits or {N} bytes", 2 * N)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<[u8; N], E> {
        parse_hex(text).ok_or_else(|| E::custom(ParseIdError { digits: 2 * N }))
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<[u8; N], E> {
        bytes.try_into().map_err(|_| E::invalid_length(bytes.len(), &self))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<[u8; N], A::Error> {
        self.visit_bytes(&Vec::<u8>::deserialize(de::value::SeqAccessDeserializer::new(items))?)
    }
}

macro_rules! identifiers {
    ($($(#[$doc:meta])* $name:ident: $len:literal;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $len]);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = ParseIdError;

            fn from_str(text: &str) -> Result<Self, ParseIdError> {
                parse_hex(text).map(Self).ok_or(ParseIdError { digits: 2 * $len })
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                if to.is_human_readable() { to.collect_str(self) } else { to.serialize_bytes(&self.0) }
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                // Formats that do not describe themselves need to be told what to expect.
                if !from.is_human_readable() {
                    return from.deserialize_bytes(IdVisitor).map(Self);
                }
                from.deserialize_str(IdVisitor).map(Self)
            }
        }
    )*};
}

/// A string was not an identifier in hex.
#[derive(Clone, Debug, thiserror::Error)]
#[error("expected {digits} hex digits")]
pub struct ParseIdError {
    digits: usize,
}

identifiers! {
    /// Names a store. A backup has the id of its source; a clone has its own.
    StoreId: 16;
    /// Names one file for its whole life. It is random, and seeds the file's checksums.
    FileId: 8;
    /// Names a work through every rename, in every store.
    WorkId: 16;
    /// Names a link in every store.
    LinkId: 16;
    /// Names a tag or a workspace in every store.
    MarkId: 16;
    /// Names a revision in every store. It binds the content, ancestry and details.
    RevisionId: 32;
    /// The hash of an edition's content, however that content came about.
    EditionHash: 32;
    /// The BLAKE3 of a blob's bytes.
    BlobHash: 32;
    /// The hash of one element.
    Fingerprint: 32;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_parses_from_just_the_right_number_of_hex_digits() {
        let id = FileId([0, 1, 0x0f, 0x10, 0xab, 0xcd, 0xef, 0xff]);
        assert_eq!(id.to_string(), "00010f10abcdefff");
        assert_eq!("00010F10abcdefff".parse::<FileId>().unwrap(), id);
        for text in
            ["", "00010f10abcdeff", "00010f10abcdefff0", "+0010f10abcdefff", "é010f10abcdefff"]
        {
            assert!(text.parse::<FileId>().is_err(), "{text}");
        }
    }
}
