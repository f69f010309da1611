//! The nine kinds of element, and their encoding.

use serde::{Deserialize, Serialize};

use crate::{
    BlobHash, EditionHash, Fingerprint, FormatError, Result, WorkId,
    error::require,
    wire::{Reader, put_bytes, put_varint, utf8},
};

/// How many labels can wrap one element.
pub const MAX_LABEL_DEPTH: usize = 32;

/// What an edition holds at one position.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Element {
    /// Text of any length. A text that is put whole has one of these for each code point.
    Text(String),
    /// Bytes, stored in place. Use a blob for large ones.
    Data(#[serde(with = "serde_bytes")] Vec<u8>),
    /// A reference to a stored blob.
    Blob {
        /// The BLAKE3 of its bytes.
        hash: BlobHash,
        /// Its media type.
        mime_type: String,
        /// Its length in bytes.
        size: u64,
        /// An image's width in pixels.
        width: Option<u32>,
        /// An image's height in pixels.
        height: Option<u32>,
    },
    /// A nested edition, stored without a work.
    Edition(EditionHash),
    /// An element with an identity that stays with it from revision to revision.
    Label {
        /// The label.
        id: u64,
        /// What is labelled.
        inner: Box<Element>,
    },
    /// A position whose content is yet to come.
    PlaceHolder(u64),
    /// An id of the embedding server.
    IdHolder(u64),
    /// A reference to a work.
    Work(WorkId),
    /// Edits to a blob, stored without being interpreted.
    Overlay {
        /// The blob that is edited.
        base: BlobHash,
        /// The edits, in order.
        operations: Vec<String>,
        /// The media type of the result.
        mime_type: String,
    },
}

/// The kinds of [`Element`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is described at its variant of Element")]
pub enum ElementKind {
    Text,
    Data,
    Blob,
    Edition,
    Label,
    PlaceHolder,
    IdHolder,
    Work,
    Overlay,
}

impl Element {
    /// Its kind.
    pub fn kind(&self) -> ElementKind {
        match self {
            Self::Text(_) => ElementKind::Text,
            Self::Data(_) => ElementKind::Data,
            Self::Blob { .. } => ElementKind::Blob,
            Self::Edition(_) => ElementKind::Edition,
            Self::Label { .. } => ElementKind::Label,
            Self::PlaceHolder(_) => ElementKind::PlaceHolder,
            Self::IdHolder(_) => ElementKind::IdHolder,
            Self::Work(_) => ElementKind::Work,
            Self::Overlay { .. } => ElementKind::Overlay,
        }
    }

    /// This element, then what each of its labels wraps.
    pub fn layers(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |element| match element {
            Self::Label { inner, .. } => Some(&**inner),
            _ => None,
        })
    }

    /// The element without its labels.
    pub fn unlabelled(&self) -> &Self {
        self.layers().last().unwrap_or(self)
    }

    /// What it adds to an edition's text: nothing, unless it is text, with or without labels.
    pub fn text(&self) -> &str {
        match self.unlabelled() {
            Self::Text(text) => text,
            _ => "",
        }
    }

    /// The hash of its content. For text and data it equals the Xudanu server's.
    pub fn fingerprint(&self) -> Fingerprint {
        let encoded = encode(self);
        let (prefix, skip) = match self {
            Self::Text(_) => ("text:", 1),
            Self::Data(_) => ("data:", 1),
            _ => ("element:", 0),
        };
        let payload = encoded.get(skip..).unwrap_or_default();
        Fingerprint(
            blake3::Hasher::new().update(prefix.as_bytes()).update(payload).finalize().into(),
        )
    }
}

/// An element's bytes. Its text, if any, comes last, so that text is read without decoding.
pub fn encode(element: &Element) -> Vec<u8> {
    let mut out = Vec::new();
    for layer in element.layers() {
        out.push(layer.kind() as u8 + 1);
        match layer {
            Element::Text(text) => out.extend_from_slice(text.as_bytes()),
            Element::Data(bytes) => out.extend_from_slice(bytes),
            Element::Blob { hash, mime_type, size, width, height } => {
                out.extend_from_slice(&hash.0);
                put_bytes(&mut out, mime_type.as_bytes());
                put_varint(&mut out, *size);
                for pixels in [width, height] {
                    put_varint(&mut out, pixels.map_or(0, |pixels| u64::from(pixels) + 1));
                }
            }
            Element::Edition(hash) => out.extend_from_slice(&hash.0),
            Element::Label { id, .. } | Element::PlaceHolder(id) | Element::IdHolder(id) => {
                put_varint(&mut out, *id);
            }
            Element::Work(id) => out.extend_from_slice(&id.0),
            Element::Overlay { base, operations, mime_type } => {
                out.extend_from_slice(&base.0);
                for text in std::iter::once(mime_type).chain(operations) {
                    put_bytes(&mut out, text.as_bytes());
                }
            }
        }
    }
    out
}

/// Reads an element that fills `bytes`.
pub fn decode(bytes: &[u8]) -> Result<Element> {
    decode_within(&mut Reader::new(bytes), MAX_LABEL_DEPTH)
}

/// Reads an element that may have up to `labels` more labels around it.
fn decode_within(from: &mut Reader<'_>, labels: usize) -> Result<Element> {
    let pixels = |from: &mut Reader<'_>| Ok(from.varint()?.checked_sub(1).map(|n| n as u32));
    Ok(match from.u8()? {
        0 => return Err(FormatError::Malformed("an element was erased")),
        1 => Element::Text(utf8(from.rest())?),
        2 => Element::Data(from.rest().to_vec()),
        3 => Element::Blob {
            hash: BlobHash(from.array()?),
            mime_type: from.string()?,
            size: from.varint()?,
            width: pixels(from)?,
            height: pixels(from)?,
        },
        4 => Element::Edition(EditionHash(from.array()?)),
        5 => {
            require(labels > 0, "labels nest too deeply")?;
            Element::Label { id: from.varint()?, inner: decode_within(from, labels - 1)?.into() }
        }
        6 => Element::PlaceHolder(from.varint()?),
        7 => Element::IdHolder(from.varint()?),
        8 => Element::Work(WorkId(from.array()?)),
        9 => {
            let base = BlobHash(from.array()?);
            let mime_type = from.string()?;
            let operations = std::iter::from_fn(|| (!from.is_empty()).then(|| from.string()));
            Element::Overlay { base, operations: operations.collect::<Result<_>>()?, mime_type }
        }
        other => return Err(FormatError::Unsupported(format!("element kind {other}"))),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_element_reads_back_and_ends_with_its_text() {
        let hash = BlobHash([1; 32]);
        for inner in [
            Element::Text("é文".into()),
            Element::Data(vec![0, 255]),
            Element::Blob {
                hash,
                mime_type: "a/b".into(),
                size: 9,
                width: Some(0),
                height: Some(u32::MAX),
            },
            Element::Blob { hash, mime_type: String::new(), size: 0, width: None, height: None },
            Element::Edition(EditionHash([2; 32])),
            Element::PlaceHolder(u64::MAX),
            Element::IdHolder(0),
            Element::Work(WorkId([3; 16])),
            Element::Overlay {
                base: hash,
                operations: vec!["crop".into(), String::new()],
                mime_type: "c/d".into(),
            },
        ] {
            for element in [inner.clone(), Element::Label { id: 300, inner: inner.into() }] {
                let bytes = encode(&element);
                assert!(bytes.ends_with(element.text().as_bytes()));
                assert_eq!(decode(&bytes), Ok(element));
            }
        }
    }

    #[test]
    fn labels_nest_up_to_the_limit_and_no_deeper() {
        let nested = |depth| decode(&[[5, 0].repeat(depth), vec![1]].concat());
        assert!(nested(MAX_LABEL_DEPTH).is_ok());
        assert!(nested(MAX_LABEL_DEPTH + 1).is_err());
    }
}
