//! The typed view of a payload. It is written as it is read, so no tree of values is built.

use base64::{Engine, engine::general_purpose::STANDARD as BASE64};
use jiff::Timestamp;

use super::{Shape, labels_of};
use crate::{
    Error, Result, limits,
    memory::Output,
    msgpack::{Item, Reader},
    registry::{
        Registry,
        bundle::{Descriptor, Field},
    },
};

#[derive(Clone, Copy, Default, PartialEq)]
pub enum BytesAs {
    #[default]
    Base64,
    Hex,
    Length,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum EnumsAs {
    #[default]
    Label,
    Number,
    Both,
}

#[derive(Clone, Copy, Default)]
pub struct Rendering {
    pub bytes: BytesAs,
    pub enums: EnumsAs,
    pub wide_as_numbers: bool,
    pub times_as_numbers: bool,
    pub include_unknown: bool,
}

/// Adds `data`, and perhaps `unknown`, to the JSON object that `out` is in the midst of.
pub fn project(
    payload: &[u8],
    descriptor: &Descriptor,
    registry: &Registry,
    rendering: Rendering,
    out: &mut Output,
) -> Result<()> {
    let mut from = Reader(payload);
    let Item::Map(len) = from.item()? else {
        return Err(Error::Invalid("the payload is not a MessagePack map".into()));
    };
    let mut writer = Writer { from, registry, rendering, out };
    writer.out.key("data")?;
    writer.record(len, descriptor, 1)?;
    if rendering.include_unknown {
        writer.from = from;
        writer.out.key("unknown")?;
        writer.unknown_fields(len, descriptor)?;
    }
    Ok(())
}

pub fn write_bytes(bytes: &[u8], form: BytesAs, out: &mut Output) -> Result<()> {
    let encode: fn(&[u8]) -> String = match form {
        BytesAs::Base64 => |part| BASE64.encode(part),
        BytesAs::Hex => |part| hex::encode(part),
        BytesAs::Length => return out.json(&bytes.len()),
    };
    out.put("\"")?;
    // A multiple of three, so that base64 pads only the last part.
    bytes.chunks(3 << 14).try_for_each(|part| out.put(encode(part)))?;
    out.put("\"")
}

/// RFC 3339 as CXDB writes it: with a numeric offset, and milliseconds only if there are any.
pub fn iso_time(ms: i64) -> Option<String> {
    let form = if ms % 1000 == 0 { "%FT%T+00:00" } else { "%FT%T%.3f+00:00" };
    Some(Timestamp::from_millisecond(ms).ok()?.strftime(form).to_string())
}

struct Writer<'a> {
    from: Reader<'a>,
    registry: &'a Registry,
    rendering: Rendering,
    out: &'a mut Output,
}

impl<'a> Writer<'a> {
    fn record(&mut self, len: u64, descriptor: &'a Descriptor, depth: usize) -> Result<()> {
        self.out.put("{")?;
        for _ in 0..len {
            match self.from.whole()?.tag().and_then(|tag| descriptor.fields.get(&tag)) {
                Some(field) => self.field(field, depth)?,
                None => drop(self.from.whole()?),
            }
        }
        self.out.put("}")
    }

    fn unknown_fields(&mut self, len: u64, descriptor: &Descriptor) -> Result<()> {
        self.out.put("{")?;
        for _ in 0..len {
            match self.from.whole()?.tag().filter(|tag| !descriptor.fields.contains_key(tag)) {
                Some(tag) => {
                    self.out.key(&tag.to_string())?;
                    self.value(Shape::Any, 1)?;
                }
                None => drop(self.from.whole()?),
            }
        }
        self.out.put("}")
    }

    fn field(&mut self, field: &'a Field, depth: usize) -> Result<()> {
        self.out.key(&field.name)?;
        let labelled = labels_of(field, self.registry).and_then(|labels| {
            let number = self.from.peek().unsigned()?;
            Some((number, labels.get(&number.to_string())?))
        });
        let Some((number, label)) = labelled else {
            return self.value(Shape::of(field, self.registry), depth);
        };
        self.from.item()?;
        match self.rendering.enums {
            EnumsAs::Label => self.out.json(label),
            EnumsAs::Number => self.out.json(&number),
            EnumsAs::Both => self.out.json(&serde_json::json!({"label": label, "value": number})),
        }
    }

    /// `depth` is the number of maps and arrays around the value.
    fn value(&mut self, shape: Shape<'a>, depth: usize) -> Result<()> {
        limits::check("the nesting of a payload", depth, limits::NESTING)?;
        match (shape, self.from.item()?) {
            (Shape::Record(descriptor), Item::Map(len)) => self.record(len, descriptor, depth + 1),
            (Shape::Array(items), Item::Array(len)) => {
                self.array(len, Shape::of_items(items, self.registry), depth + 1)
            }
            (Shape::Narrow, Item::Unsigned(number)) => self.out.json(&number),
            (Shape::Wide, Item::Negative(number)) => self.wide(number.into()),
            (Shape::Time(unit), Item::Unsigned(time)) => self.time(time.into(), unit),
            (Shape::Time(unit), Item::Negative(time)) => self.time(time.into(), unit),
            (Shape::Any | Shape::Record(_), item)
            | (Shape::Bool, item @ Item::Bool(_))
            | (Shape::Text, item @ Item::Text(_))
            | (Shape::Bytes, item @ Item::Bytes(_))
            | (Shape::Narrow, item @ Item::Negative(_))
            | (Shape::Wide, item @ Item::Unsigned(_)) => self.untyped(item, depth),
            // The value is not what its descriptor says.
            (_, item) => {
                self.from.skip_members(item)?;
                self.out.put("null")
            }
        }
    }

    fn untyped(&mut self, item: Item<'a>, depth: usize) -> Result<()> {
        match item {
            Item::Nil => self.out.put("null"),
            Item::Bool(value) => self.out.json(&value),
            Item::Unsigned(number) => self.wide(number.into()),
            Item::Negative(number) => self.out.json(&number),
            Item::Float(number) => self.out.json(&number),
            Item::Text(text) => {
                self.out.expect(text.len())?;
                self.out.json(&String::from_utf8_lossy(text))
            }
            Item::Bytes(bytes) => write_bytes(bytes, self.rendering.bytes, self.out),
            Item::Array(len) => self.array(len, Shape::Any, depth + 1),
            Item::Map(len) => self.map(len, depth + 1),
        }
    }

    fn array(&mut self, len: u64, items: Shape<'a>, depth: usize) -> Result<()> {
        self.out.put("[")?;
        for _ in 0..len {
            self.out.next_item()?;
            self.value(items, depth)?;
        }
        self.out.put("]")
    }

    fn map(&mut self, len: u64, depth: usize) -> Result<()> {
        self.out.put("{")?;
        for _ in 0..len {
            match self.from.whole()? {
                Item::Text(key) => self.out.key(&String::from_utf8_lossy(key))?,
                Item::Unsigned(key) => self.out.key(&key.to_string())?,
                Item::Negative(key) => self.out.key(&key.to_string())?,
                _ => self.out.key("")?,
            }
            self.value(Shape::Any, depth)?;
        }
        self.out.put("}")
    }

    fn wide(&mut self, number: i128) -> Result<()> {
        if self.rendering.wide_as_numbers {
            self.out.json(&number)
        } else {
            self.out.json(&number.to_string())
        }
    }

    fn time(&mut self, time: i128, unit: i64) -> Result<()> {
        let ms = i64::try_from(time * i128::from(unit)).ok();
        if self.rendering.times_as_numbers {
            self.out.json(&ms)
        } else {
            self.out.json(&ms.and_then(iso_time))
        }
    }
}
