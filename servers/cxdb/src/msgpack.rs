//! Reading MessagePack an item at a time.
//!
//! A tree of values would take up to forty times the payload's size, and recursion to build.

use rmp::Marker;

use crate::{Error, Result};

/// One value, or the start of an array or a map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Item<'a> {
    /// Nil, or an extension, which no type can describe.
    Nil,
    Bool(bool),
    Unsigned(u64),
    Negative(i64),
    Float(f64),
    /// A string, which need not be UTF-8.
    Text(&'a [u8]),
    Bytes(&'a [u8]),
    /// So many values follow.
    Array(u64),
    /// So many keys follow, each with its value.
    Map(u64),
}

impl<'a> Item<'a> {
    pub fn text(self) -> Option<&'a str> {
        if let Self::Text(bytes) = self { str::from_utf8(bytes).ok() } else { None }
    }

    pub fn unsigned(self) -> Option<u64> {
        if let Self::Unsigned(number) = self { Some(number) } else { None }
    }

    /// The field that a map's key stands for. CXDB's clients write tags as strings of digits.
    pub fn tag(self) -> Option<u64> {
        self.unsigned().or_else(|| self.text()?.parse().ok())
    }

    fn members(self) -> u64 {
        match self {
            Self::Array(len) => len,
            Self::Map(len) => 2 * len,
            _ => 0,
        }
    }
}

/// The bytes that are yet to be read.
#[derive(Clone, Copy)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        let taken = usize::try_from(len).ok().and_then(|len| self.0.split_off(..len));
        taken.ok_or_else(|| Error::Invalid("the MessagePack ends amid a value".into()))
    }

    fn number(&mut self, len: u64) -> Result<u64> {
        Ok(self.take(len)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn signed(&mut self, len: u64) -> Result<Item<'a>> {
        let unused = 64 - 8 * len;
        let number = ((self.number(len)? << unused) as i64) >> unused;
        Ok(u64::try_from(number).map_or(Item::Negative(number), Item::Unsigned))
    }

    /// Bytes whose count comes first, in `width` bytes.
    fn counted(&mut self, width: u64) -> Result<&'a [u8]> {
        let len = self.number(width)?;
        self.take(len)
    }

    fn extension(&mut self, len: u64) -> Result<Item<'a>> {
        self.take(len + 1).map(|_| Item::Nil)
    }

    pub fn item(&mut self) -> Result<Item<'a>> {
        use Marker::*;
        Ok(match Marker::from_u8(self.number(1)? as u8) {
            Null => Item::Nil,
            True => Item::Bool(true),
            False => Item::Bool(false),
            FixPos(number) => Item::Unsigned(number.into()),
            FixNeg(number) => Item::Negative(number.into()),
            U8 => Item::Unsigned(self.number(1)?),
            U16 => Item::Unsigned(self.number(2)?),
            U32 => Item::Unsigned(self.number(4)?),
            U64 => Item::Unsigned(self.number(8)?),
            I8 => self.signed(1)?,
            I16 => self.signed(2)?,
            I32 => self.signed(4)?,
            I64 => self.signed(8)?,
            F32 => Item::Float(f32::from_bits(self.number(4)? as u32).into()),
            F64 => Item::Float(f64::from_bits(self.number(8)?)),
            FixStr(len) => Item::Text(self.take(len.into())?),
            Str8 => Item::Text(self.counted(1)?),
            Str16 => Item::Text(self.counted(2)?),
            Str32 => Item::Text(self.counted(4)?),
            Bin8 => Item::Bytes(self.counted(1)?),
            Bin16 => Item::Bytes(self.counted(2)?),
            Bin32 => Item::Bytes(self.counted(4)?),
            FixArray(len) => Item::Array(len.into()),
            Array16 => Item::Array(self.number(2)?),
            Array32 => Item::Array(self.number(4)?),
            FixMap(len) => Item::Map(len.into()),
            Map16 => Item::Map(self.number(2)?),
            Map32 => Item::Map(self.number(4)?),
            FixExt1 => self.extension(1)?,
            FixExt2 => self.extension(2)?,
            FixExt4 => self.extension(4)?,
            FixExt8 => self.extension(8)?,
            FixExt16 => self.extension(16)?,
            Ext8 => self.number(1).and_then(|len| self.extension(len))?,
            Ext16 => self.number(2).and_then(|len| self.extension(len))?,
            Ext32 => self.number(4).and_then(|len| self.extension(len))?,
            Reserved => return Err(Error::Invalid("0xc1 is not MessagePack".into())),
        })
    }

    /// Passes over the members of `item`, which was just read.
    pub fn skip_members(&mut self, item: Item<'_>) -> Result<()> {
        let mut left = item.members();
        while left > 0 {
            left = (left - 1).saturating_add(self.item()?.members());
        }
        Ok(())
    }

    /// The next item. If it has members, they are passed over.
    pub fn whole(&mut self) -> Result<Item<'a>> {
        let item = self.item()?;
        self.skip_members(item).map(|()| item)
    }

    /// A reader of the next value alone.
    pub fn value(&mut self) -> Result<Self> {
        let before = self.0;
        self.whole()?;
        Ok(Self(&before[..before.len() - self.0.len()]))
    }

    /// The values of an array, up to the first that cannot be read. None for anything else.
    pub fn values(mut self) -> impl Iterator<Item = Self> {
        let len = if let Ok(Item::Array(len)) = self.item() { len } else { 0 };
        (0..len).map_while(move |_| self.value().ok())
    }

    /// The keys and values of a map, likewise.
    pub fn entries(mut self) -> impl Iterator<Item = (Item<'a>, Self)> {
        let len = if let Ok(Item::Map(len)) = self.item() { len } else { 0 };
        (0..len).map_while(move |_| Some((self.whole().ok()?, self.value().ok()?)))
    }

    /// The value of a map's field.
    pub fn field(self, tag: u64) -> Option<Self> {
        self.entries().find(|(key, _)| key.tag() == Some(tag)).map(|(_, value)| value)
    }

    /// The next item, or nil if there is none.
    pub fn peek(mut self) -> Item<'a> {
        self.item().unwrap_or(Item::Nil)
    }
}
