//! From a query's text to what it asks.
//!
//! ```text
//! query  := all ("OR" all)*
//! all    := single ("AND" single)*
//! single := "NOT" single | "(" query ")" | field sign value | field "IN" "(" value ("," value)* ")"
//! ```

use std::cmp::Ordering;

use jiff::Timestamp;

use super::{
    NumberField, Query, TextField,
    tokens::{QueryError, Token, tokens},
};
use crate::limits;

type Result<T> = std::result::Result<T, QueryError>;

#[derive(Clone, Copy)]
enum Field {
    Text(TextField),
    Number(NumberField),
    IsLive,
}

const FIELDS: [(&str, Field); 13] = [
    ("id", Field::Number(NumberField::Id)),
    ("tag", Field::Text(TextField::Tag)),
    ("title", Field::Text(TextField::Title)),
    ("label", Field::Text(TextField::Label)),
    ("user", Field::Text(TextField::Provenance("on_behalf_of"))),
    ("service", Field::Text(TextField::Provenance("service_name"))),
    ("host", Field::Text(TextField::Provenance("host_name"))),
    ("trace_id", Field::Text(TextField::Provenance("trace_id"))),
    ("parent", Field::Number(NumberField::Provenance("parent_context_id"))),
    ("root", Field::Number(NumberField::Provenance("root_context_id"))),
    ("created", Field::Number(NumberField::Created)),
    ("depth", Field::Number(NumberField::Depth)),
    ("is_live", Field::IsLive),
];

/// `now_ms` is what times such as `"-7d"` count back from.
pub fn parse(query: &str, now_ms: u64) -> Result<Query> {
    if query.len() > limits::QUERY_BYTES {
        return Err(QueryError::syntax(format!("Over {} bytes long", limits::QUERY_BYTES), 0));
    }
    let mut parser = Parser { tokens: tokens(query)?, next: 0, end: query.len(), now_ms };
    let parsed = parser.any(0)?;
    match parser.take() {
        (_, Token::End) => Ok(parsed),
        (offset, _) => Err(QueryError::syntax("Unexpected token after expression", offset)),
    }
}

struct Parser<'q> {
    tokens: Vec<(usize, Token<'q>)>,
    next: usize,
    end: usize,
    now_ms: u64,
}

impl<'q> Parser<'q> {
    fn take(&mut self) -> (usize, Token<'q>) {
        self.next += 1;
        self.tokens.get(self.next - 1).cloned().unwrap_or((self.end, Token::End))
    }

    /// Takes the next token if it is this sign or keyword.
    fn accept(&mut self, wanted: &str) -> bool {
        let is_next = matches!(
            self.tokens.get(self.next),
            Some((_, Token::Sign(text) | Token::Word(text))) if text.eq_ignore_ascii_case(wanted)
        );
        self.next += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, wanted: &str) -> Result<()> {
        if self.accept(wanted) {
            return Ok(());
        }
        Err(QueryError::syntax(format!("Expected '{wanted}'"), self.take().0))
    }

    fn list(
        &mut self,
        joint: &str,
        item: impl Fn(&mut Self) -> Result<Query>,
    ) -> Result<Vec<Query>> {
        let mut items = vec![item(self)?];
        while self.accept(joint) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn any(&mut self, depth: usize) -> Result<Query> {
        let all = |parser: &mut Self| parser.list("AND", |it| it.single(depth)).map(Query::All);
        self.list("OR", all).map(Query::Any)
    }

    fn single(&mut self, depth: usize) -> Result<Query> {
        if depth > limits::NESTING {
            return Err(QueryError::syntax("Nested too deeply", self.take().0));
        }
        if self.accept("NOT") {
            return Ok(Query::Not(self.single(depth + 1)?.into()));
        }
        if self.accept("(") {
            let inner = self.any(depth + 1)?;
            return self.expect(")").map(|()| inner);
        }
        let field = self.field()?;
        if self.accept("IN") {
            self.expect("(")?;
            let choices = self.list(",", |parser| parser.comparison(field, "="))?;
            return self.expect(")").map(|()| Query::Any(choices));
        }
        match self.take() {
            (_, Token::Sign("!=")) => Ok(Query::Not(self.comparison(field, "=")?.into())),
            (_, Token::Sign(sign)) if !matches!(sign, "(" | ")" | ",") => {
                self.comparison(field, sign)
            }
            (offset, _) => Err(QueryError::syntax("Expected operator", offset)),
        }
    }

    fn field(&mut self) -> Result<Field> {
        let (offset, token) = self.take();
        let Token::Word(name) = token else {
            return Err(QueryError::syntax("Expected field name", offset));
        };
        let known = FIELDS.iter().find(|(known, _)| *known == name);
        known.map(|&(_, field)| field).ok_or_else(|| {
            let valid = FIELDS.map(|(name, _)| name).join(", ");
            let message = format!("Unknown field '{name}'. Valid fields: {valid}");
            QueryError { kind: "UnknownField", message, offset, field: Some(name.into()) }
        })
    }

    /// Reads the value that `field` is compared with.
    fn comparison(&mut self, field: Field, sign: &str) -> Result<Query> {
        let (offset, token) = self.take();
        let value = match token {
            Token::Word(word) if is_boolean(word) => Token::Quoted(word.to_lowercase()),
            Token::Quoted(_) | Token::Number(_) => token,
            _ => return Err(QueryError::syntax("Expected value", offset)),
        };
        let error =
            |kind: &'static str, message: String| QueryError { kind, message, offset, field: None };
        let bad_sign = || error("InvalidOperator", format!("This field does not take {sign}"));
        let bad_value = |what: &str| error("InvalidValue", format!("Expected {what}"));
        match (field, value) {
            (Field::Text(_), _) if sign.starts_with(['<', '>']) => Err(bad_sign()),
            (Field::Text(field), Token::Quoted(value)) => {
                let ignore_case = sign.contains('~');
                let value = if ignore_case { value.to_lowercase() } else { value };
                Ok(Query::Text { field, value, is_prefix: sign.starts_with('^'), ignore_case })
            }
            (Field::Text(_), _) => Err(bad_value("a string")),
            (Field::Number(field), value) => {
                let number = match (field, value) {
                    (_, Token::Number(digits)) => whole_number(digits).ok_or("a whole number"),
                    (NumberField::Created, Token::Quoted(text)) => time_ms(&text, self.now_ms)
                        .ok_or("a time, such as \"-7d\" or \"2026-01-31\""),
                    _ => Err("a number"),
                };
                let fits = ordering_test(sign).ok_or_else(bad_sign)?;
                Ok(Query::Number(field, number.map_err(bad_value)?, fits))
            }
            (Field::IsLive, _) if sign != "=" => Err(bad_sign()),
            (Field::IsLive, Token::Quoted(word)) if word == "true" => Ok(Query::IsLive),
            (Field::IsLive, Token::Quoted(word)) if word == "false" => {
                Ok(Query::Not(Query::IsLive.into()))
            }
            (Field::IsLive, _) => Err(bad_value("true or false")),
        }
    }
}

fn is_boolean(word: &str) -> bool {
    word.eq_ignore_ascii_case("true") || word.eq_ignore_ascii_case("false")
}

fn whole_number(digits: &str) -> Option<u64> {
    digits.strip_suffix(".0").unwrap_or(digits).parse().ok()
}

fn ordering_test(sign: &str) -> Option<fn(Ordering) -> bool> {
    Some(match sign {
        "=" => Ordering::is_eq,
        "<" => Ordering::is_lt,
        "<=" => Ordering::is_le,
        ">" => Ordering::is_gt,
        ">=" => Ordering::is_ge,
        _ => return None,
    })
}

/// Minutes, hours or days ago, a time with its offset, or the start of a day in UTC.
fn time_ms(text: &str, now_ms: u64) -> Option<u64> {
    for (unit, ms) in [('m', 60_000), ('h', 3_600_000), ('d', 86_400_000)] {
        if let Some(count) = text.strip_prefix('-').and_then(|ago| ago.strip_suffix(unit)) {
            return Some(now_ms.saturating_sub(count.parse::<u64>().ok()?.saturating_mul(ms)));
        }
    }
    let time: Timestamp = text.parse().or_else(|_| format!("{text}T00:00Z").parse()).ok()?;
    Some(time.as_millisecond().max(0) as u64)
}
