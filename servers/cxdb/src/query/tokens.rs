//! The words and signs of a query.

use serde_json::{Value, json};

/// The longer of two that start alike comes first.
const SIGNS: [&str; 12] = ["^~=", "^=", "~=", "!=", ">=", "<=", ">", "<", "=", "(", ")", ","];

#[derive(Clone, PartialEq)]
pub enum Token<'q> {
    Sign(&'q str),
    Word(&'q str),
    Number(&'q str),
    Quoted(String),
    End,
}

#[derive(Debug)]
pub struct QueryError {
    /// CXDB's name for this kind of mistake.
    pub kind: &'static str,
    pub message: String,
    /// Where it is, in bytes.
    pub offset: usize,
    pub field: Option<String>,
}

impl QueryError {
    pub fn syntax(message: impl Into<String>, offset: usize) -> Self {
        Self { kind: "SyntaxError", message: message.into(), offset, field: None }
    }

    pub fn to_json(&self, query: &str) -> Value {
        let before = query.get(..self.offset).unwrap_or(query);
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&letter| letter != '\n').count() + 1;
        json!({
            "error": self.message,
            "error_type": self.kind,
            "position": {"line": line, "column": column, "offset": self.offset},
            "field": self.field,
        })
    }
}

/// Each token with its offset.
pub fn tokens(query: &str) -> Result<Vec<(usize, Token<'_>)>, QueryError> {
    let mut tokens = Vec::new();
    let mut rest = query.trim_start();
    while let Some(first) = rest.chars().next() {
        let offset = query.len() - rest.len();
        let (token, len) = if let Some(sign) = SIGNS.iter().find(|sign| rest.starts_with(*sign)) {
            (Token::Sign(sign), sign.len())
        } else if matches!(first, '"' | '\'') {
            quoted(rest, first).ok_or(QueryError::syntax("Unterminated string", offset))?
        } else if first.is_ascii_digit() || first == '-' {
            let len = 1 + run(&rest[1..], |letter| letter.is_ascii_digit() || letter == '.');
            (Token::Number(&rest[..len]), len)
        } else if first.is_alphabetic() || first == '_' {
            let len = run(rest, |letter| letter.is_alphanumeric() || letter == '_');
            (Token::Word(&rest[..len]), len)
        } else {
            return Err(QueryError::syntax(format!("Unexpected character '{first}'"), offset));
        };
        tokens.push((offset, token));
        rest = rest[len..].trim_start();
    }
    Ok(tokens)
}

/// The length of the letters at the start of `text` that pass `test`.
fn run(text: &str, test: impl Fn(char) -> bool) -> usize {
    text.len() - text.trim_start_matches(test).len()
}

fn quoted(text: &str, quote: char) -> Option<(Token<'_>, usize)> {
    let mut value = String::new();
    let mut letters = text.char_indices().skip(1);
    loop {
        value.push(match letters.next()? {
            (at, letter) if letter == quote => return Some((Token::Quoted(value), at + 1)),
            (_, '\\') => match letters.next()?.1 {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                letter => letter,
            },
            (_, letter) => letter,
        });
    }
}
