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
                if from.is_human_readable() {
                    String::deserialize(from)?.parse().map_err(de::Error::custom)
                } else {
                    serde_bytes::deserialize(from).map(Self)
                }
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
    /// Names a revision in every store. It binds the content, ancestry and details.
    RevisionId: 32;
    /// The hash of an edition's content, however that content came about.
    EditionHash: 32;
    /// The BLAKE3 of a blob's bytes.
    BlobHash: 32;
    /// The hash of one element.
    Fingerprint: 32;
}
