//! A payload from JSON. Whatever a typed view shows is taken back, but for bytes in hex.

use base64::{Engine, engine::general_purpose::STANDARD as BASE64};
use jiff::Timestamp;
use rmp::encode::{self, ByteBuf};
use serde_json::{Map, Value};

use super::{Shape, labels_of};
use crate::{
    Error, Result,
    registry::{
        Registry,
        bundle::{Descriptor, Field},
    },
};

/// The JSON parser has bounded the nesting of `data`.
pub fn encode(
    data: &Map<String, Value>,
    descriptor: &Descriptor,
    registry: &Registry,
) -> Result<Vec<u8>> {
    let mut encoder = Encoder { registry, out: ByteBuf::new() };
    encoder
        .record(data, descriptor)
        .map_err(|problem| Error::Invalid(format!("data.{problem}")))?;
    Ok(encoder.out.into_vec())
}

/// Writing to memory cannot fail. An error is the path to a value, and what is wrong with it.
struct Encoder<'r> {
    registry: &'r Registry,
    out: ByteBuf,
}

impl Encoder<'_> {
    /// Fields are sorted by tag, so that equal data has an equal hash.
    fn record(&mut self, data: &Map<String, Value>, descriptor: &Descriptor) -> Result<(), String> {
        let mut fields = std::collections::BTreeMap::new();
        for (name, value) in data {
            let named = descriptor.fields.iter().find(|(_, field)| field.name == *name);
            let tag = named.map(|(&tag, _)| tag).or_else(|| name.parse().ok());
            let tag = tag.ok_or_else(|| format!("{name} is no field of the type"))?;
            if fields.insert(tag, (name, value)).is_some() {
                return Err(format!("{name} is given twice"));
            }
        }
        encode::write_map_len(&mut self.out, fields.len() as u32).ok();
        for (tag, (name, value)) in fields {
            encode::write_uint(&mut self.out, tag).ok();
            let written = match descriptor.fields.get(&tag) {
                Some(field) => self.field(value, field),
                None => self.value(value, Shape::Any),
            };
            written.map_err(|problem| format!("{name}{problem}"))?;
        }
        Ok(())
    }

    fn field(&mut self, value: &Value, field: &Field) -> Result<(), String> {
        let labelled = labels_of(field, self.registry).and_then(|labels| {
            let given = value.as_str().or(value["label"].as_str())?;
            labels.iter().find(|(_, label)| *label == given)?.0.parse().ok()
        });
        match labelled {
            Some(number) => self.integer(Some(number)),
            None => self.value(value, Shape::of(field, self.registry)),
        }
    }

    fn value(&mut self, value: &Value, shape: Shape<'_>) -> Result<(), String> {
        match (shape, value) {
            (_, Value::Null) => drop(encode::write_nil(&mut self.out)),
            (Shape::Any | Shape::Bool, &Value::Bool(value)) => {
                encode::write_bool(&mut self.out, value).ok();
            }
            (Shape::Any | Shape::Text, Value::String(text)) => {
                encode::write_str(&mut self.out, text).ok();
            }
            (Shape::Bytes, Value::String(text)) => {
                let bytes = BASE64.decode(text).map_err(|_| " is not base64")?;
                encode::write_bin(&mut self.out, &bytes).ok();
            }
            (Shape::Any, Value::Number(number)) if number.is_f64() => {
                encode::write_f64(&mut self.out, number.as_f64().unwrap_or_default()).ok();
            }
            (Shape::Any | Shape::Narrow | Shape::Wide | Shape::Time(_), Value::Number(number)) => {
                self.integer(number.as_i128())?;
            }
            (Shape::Narrow | Shape::Wide, Value::String(digits)) => {
                self.integer(digits.parse().ok())?;
            }
            (Shape::Time(unit), Value::String(text)) => {
                let time = text.parse().map(|time: Timestamp| time.as_millisecond() / unit);
                self.integer(time.map(i128::from).or_else(|_| text.parse()).ok())?;
            }
            (Shape::Any, Value::Array(values)) => self.array(values, Shape::Any)?,
            (Shape::Array(items), Value::Array(values)) => {
                self.array(values, Shape::of_items(items, self.registry))?;
            }
            (Shape::Record(descriptor), Value::Object(data)) => {
                self.record(data, descriptor).map_err(|problem| format!(".{problem}"))?;
            }
            (Shape::Any, Value::Object(members)) => {
                encode::write_map_len(&mut self.out, members.len() as u32).ok();
                for (key, value) in members {
                    encode::write_str(&mut self.out, key).ok();
                    self.value(value, Shape::Any)?;
                }
            }
            _ => return Err(" is not of its field's type".into()),
        }
        Ok(())
    }

    fn array(&mut self, values: &[Value], items: Shape<'_>) -> Result<(), String> {
        encode::write_array_len(&mut self.out, values.len() as u32).ok();
        values.iter().enumerate().try_for_each(|(index, value)| {
            self.value(value, items).map_err(|problem| format!("[{index}]{problem}"))
        })
    }

    fn integer(&mut self, number: Option<i128>) -> Result<(), String> {
        match number.map(|number| (u64::try_from(number), i64::try_from(number))) {
            Some((Ok(number), _)) => encode::write_uint(&mut self.out, number).ok(),
            Some((_, Ok(number))) => encode::write_sint(&mut self.out, number).ok(),
            _ => return Err(" is not an integer, a time or a label that its field takes".into()),
        };
        Ok(())
    }
}
