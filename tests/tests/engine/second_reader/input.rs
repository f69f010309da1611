//! The numbers and small structures that all parts of the format are made of.

use rmpv::Value;

pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn take(&mut self, len: u64) -> &'a [u8] {
        self.0.split_off(..len as usize).expect("the structure is whole")
    }

    pub fn int(&mut self, width: u64) -> u64 {
        self.take(width).iter().rfold(0, |value, &byte| value << 8 | u64::from(byte))
    }

    pub fn optional(&mut self, width: u64) -> Option<u64> {
        self.int(width).checked_sub(1)
    }

    pub fn var(&mut self) -> u64 {
        let byte = self.int(1);
        if byte < 0x80 { byte } else { byte & 0x7f | self.var() << 7 }
    }

    pub fn zig(&mut self) -> i64 {
        let value = self.var();
        (value >> 1) as i64 ^ -((value & 1) as i64)
    }

    pub fn map(&mut self) -> Value {
        rmpv::decode::read_value(&mut self.0).unwrap()
    }

    /// Kind, home, offset and length.
    pub fn extent(&mut self) -> (u8, u64, u64, u64) {
        (self.int(1) as u8, self.var(), self.var(), self.var())
    }

    pub fn size(&mut self) -> Size {
        let width = self.var();
        [width, width.wrapping_add_signed(self.zig()), width.wrapping_add_signed(self.zig())]
    }

    pub fn pieces(&mut self) -> Vec<Piece> {
        Vec::from_iter((0..self.var()).map(|_| match self.int(1) {
            0 => Piece { size: [self.var(), 0, 0], ..Piece::default() },
            kind @ (1 | 2) => {
                let home = self.var();
                let offset = self.var();
                let len = self.var();
                let count = self.var();
                let size = match kind {
                    1 => [len - count, len, len - count],
                    _ => [1, self.var(), self.var()],
                };
                Piece { kind, home, offset, len, size }
            }
            kind => panic!("piece kind {kind}"),
        }))
    }
}

pub fn hash(bytes: &[u8]) -> [u8; 32] {
    blake3::hash(bytes).into()
}

pub fn push_var(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub fn push_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    push_var(out, bytes.len() as u64);
    out.extend(bytes);
}

/// Positions, bytes of text and code points.
pub type Size = [u64; 3];

#[derive(Clone, Copy, Default)]
pub struct Piece {
    pub kind: u64,
    pub home: u64,
    pub offset: u64,
    pub len: u64,
    pub size: Size,
}
