use super::{Address, Piece, Size};
use crate::{
    FormatError, Result,
    error::require,
    wire::{Reader, put_signed, put_varint},
};

/// One step through a base edition: keep some of it, drop some, then add pieces.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit<P = Address> {
    /// How much of the base to keep.
    pub keep: Size,
    /// How much of the base to drop after that.
    pub delete: Size,
    /// What takes its place.
    pub insert: Vec<Piece<P>>,
}

impl<P> Edit<P> {
    /// The size of what it inserts.
    pub fn inserted(&self) -> Size {
        self.insert.iter().fold(Size::ZERO, |size, piece| size + piece.size)
    }
}

/// An edition, as a change to another. What follows the last edit is kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delta<P = Address> {
    /// The position at which the new edition starts.
    pub origin: i64,
    /// The new edition's default element.
    pub default: Option<Piece<P>>,
    /// The edits, in order of position.
    pub edits: Vec<Edit<P>>,
}

impl<P> Delta<P> {
    /// Every piece that it names.
    pub fn pieces(&self) -> impl Iterator<Item = &Piece<P>> {
        self.default.iter().chain(self.edits.iter().flat_map(|edit| &edit.insert))
    }

    /// Appends the encoding. Fails if `address` finds a piece that is not in the pack.
    pub fn encode(&self, address: impl Fn(&P) -> Option<Address>, out: &mut Vec<u8>) -> Result<()> {
        let put_pieces = |pieces: &[Piece<P>], out: &mut Vec<u8>| {
            put_varint(out, pieces.len() as u64);
            pieces.iter().try_for_each(|piece| {
                let at = address(&piece.at).ok_or(FormatError::Malformed("a piece is not stored"));
                at.map(|at| piece.encode(at, out))
            })
        };
        put_signed(out, self.origin);
        put_pieces(self.default.as_slice(), out)?;
        for edit in &self.edits {
            edit.keep.encode(out);
            edit.delete.encode(out);
            put_pieces(&edit.insert, out)?;
        }
        Ok(())
    }
}

impl<P: From<Address>> Delta<P> {
    /// Reads a delta that fills `bytes`.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let pieces = |from: &mut Reader<'_>| -> Result<Vec<Piece<P>>> {
            (0..from.varint()?).map(|_| Piece::decode(from)).collect()
        };
        let from = &mut Reader::new(bytes);
        let origin = from.signed()?;
        let mut defaults = pieces(from)?;
        let default = defaults.pop();
        let single = default.as_ref().is_none_or(|piece| piece.size.width == 1 && piece.len > 0);
        require(defaults.is_empty() && single, "a default is not one element")?;
        let mut edits = Vec::new();
        while !from.is_empty() {
            let keep = Size::decode(from)?;
            let delete = Size::decode(from)?;
            edits.push(Edit { keep, delete, insert: pieces(from)? });
        }
        Ok(Self { origin, default, edits })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::{MAX_RUN_LEN, PieceKind};

    fn run(len: u32, chars: u64) -> Piece {
        let size = Size { width: chars, bytes: len.into(), chars };
        Piece { kind: PieceKind::Run, size, len, at: Address { home: 3, offset: 1 << 40 } }
    }

    fn read_back(default: Option<Piece>, insert: Vec<Piece>) -> bool {
        let keep = Size { width: u64::MAX, bytes: 9, chars: 4 };
        let edit = Edit { keep, delete: Size { width: 1, bytes: 300, chars: 200 }, insert };
        let delta = Delta { origin: i64::MIN, default, edits: vec![edit; 2] };
        let mut bytes = Vec::new();
        delta.encode(|at| Some(*at), &mut bytes).unwrap();
        Delta::decode(&bytes).map(|decoded| assert_eq!(decoded, delta)).is_ok()
    }

    #[test]
    fn a_delta_with_every_kind_of_piece_reads_back() {
        let element = Piece { kind: PieceKind::Element(0x101), len: 9, ..run(4, 1) };
        assert!(read_back(
            Some(element.clone()),
            vec![Piece::gap(u64::MAX), run(MAX_RUN_LEN, 9000), element]
        ));
    }

    #[test]
    fn pieces_that_no_writer_makes_are_refused() {
        let text_longer_than_element = Piece { kind: PieceKind::Element(1), len: 3, ..run(4, 1) };
        for piece in [
            Piece::gap(0),
            run(0, 0),
            run(5, 0),
            run(MAX_RUN_LEN + 1, 9000),
            text_longer_than_element,
        ] {
            assert!(!read_back(None, vec![piece]));
        }
        for default in [Piece::gap(1), run(2, 2)] {
            assert!(!read_back(Some(default), Vec::new()));
        }
    }
}
