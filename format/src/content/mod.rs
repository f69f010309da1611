//! What lies in the pack: elements, and the deltas that arrange them into editions.

mod delta;
pub mod element;
mod piece;

pub use delta::{Delta, Edit};
pub use element::{Element, ElementKind, MAX_LABEL_DEPTH};
pub use piece::{Address, MAX_ELEMENT_LEN, MAX_RUN_LEN, Piece, PieceKind, Size};
