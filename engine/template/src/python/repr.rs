//! Python's `str` and `repr`.

use std::borrow::Cow;

use minijinja::Value;

use crate::budget::Budget;
use crate::error::Fallible;
use crate::value::{Kind, List, Py};

pub fn str<'a>(budget: &mut Budget, value: &'a Value) -> Fallible<Cow<'a, str>> {
    match value.as_str() {
        Some(text) => Ok(text.into()),
        None if value.is_undefined() => Ok("".into()),
        None => repr(budget, value).map(Cow::Owned),
    }
}

pub fn repr(budget: &mut Budget, value: &Value) -> Fallible<String> {
    let mut printer = Printer { budget, text: String::new() };
    printer.value(value)?;
    Ok(printer.text)
}

/// The shortest digits that read back as `number`.
pub fn float(number: f64) -> String {
    match number.abs() {
        size if size.is_nan() => "nan".into(),
        size if size == 0.0 || (1e-4..1e16).contains(&size) => format!("{number:?}"),
        _ => with_signed_exponent(format!("{number:e}")),
    }
}

/// Rust's `1e5` as Python's `1e+05`.
pub fn with_signed_exponent(number: String) -> String {
    match number.split_once('e').map(|(digits, exponent)| (digits, exponent.parse::<i32>())) {
        Some((digits, Ok(exponent))) => format!("{digits}e{exponent:+03}"),
        _ => number,
    }
}

pub fn escape_html(budget: &mut Budget, text: &str) -> Fallible<String> {
    budget.scan(text)?;
    let mut escaped = String::new();
    for piece in text.split_inclusive(['&', '<', '>', '\'', '"']) {
        let entity = match piece.as_bytes()[piece.len() - 1] {
            b'&' => "&amp;",
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'\'' => "&#39;",
            b'"' => "&#34;",
            _ => "",
        };
        budget.append(&mut escaped, &piece[..piece.len() - usize::from(!entity.is_empty())])?;
        budget.append(&mut escaped, entity)?;
    }
    Ok(escaped)
}

struct Printer<'a> {
    budget: &'a mut Budget,
    text: String,
}

impl Printer<'_> {
    fn push(&mut self, more: &str) -> Fallible<()> {
        self.budget.append(&mut self.text, more)
    }

    fn number(&mut self, digits: &str) -> Fallible<()> {
        self.budget.spend(4)?;
        self.push(digits)
    }

    fn value(&mut self, value: &Value) -> Fallible<()> {
        match Py::of(value) {
            Py::Undefined => self.push("Undefined"),
            Py::None => self.push("None"),
            Py::Bool(flag) => self.push(if flag { "True" } else { "False" }),
            Py::Int(number) => self.number(&number.to_string()),
            Py::BigInt(digits) => self.push(digits),
            Py::Float(number) => self.number(&float(number)),
            Py::Str(text) if value.is_safe() => {
                self.push("Markup(")?;
                self.string(text)?;
                self.push(")")
            }
            Py::Str(text) => self.string(text),
            Py::List(list) => self.list(list),
            Py::Dict(dict) => {
                self.push("{")?;
                for (position, (key, value)) in dict.entries().iter().enumerate() {
                    self.push(if position == 0 { "" } else { ", " })?;
                    self.value(key)?;
                    self.push(": ")?;
                    self.value(value)?;
                }
                self.push("}")
            }
            // Python would print an address.
            Py::Object => self.push("<object>"),
        }
    }

    fn list(&mut self, list: &List) -> Fallible<()> {
        let (open, close) = match list.kind {
            Kind::List => ("[", "]"),
            Kind::Tuple if list.items.len() == 1 => ("(", ",)"),
            Kind::Tuple => ("(", ")"),
            Kind::Keys => ("dict_keys([", "])"),
            Kind::Values => ("dict_values([", "])"),
            Kind::Items => ("dict_items([", "])"),
            Kind::Range => return self.push("<range>"),
            Kind::Generator => return self.push("<generator>"),
        };
        self.push(open)?;
        for (position, item) in list.items.iter().enumerate() {
            self.push(if position == 0 { "" } else { ", " })?;
            self.value(item)?;
        }
        self.push(close)
    }

    fn string(&mut self, text: &str) -> Fallible<()> {
        self.budget.scan(text)?;
        let quote = if text.contains('\'') && !text.contains('"') { "\"" } else { "'" };
        self.push(quote)?;
        let mut written = 0;
        let is_plain = |c: char| matches!(c, ' '..='~') && c != '\\' && !quote.starts_with(c);
        for (at, character) in text.char_indices().filter(|(_, c)| !is_plain(*c)) {
            self.budget.spend(4)?;
            let escape = match (character, u32::from(character)) {
                ('\n' | '\r' | '\t' | '\\' | '\'', _) => character.escape_default().to_string(),
                _ if is_printable(character) => continue,
                (_, code @ ..0x100) => format!("\\x{code:02x}"),
                (_, code @ ..0x10000) => format!("\\u{code:04x}"),
                (_, code) => format!("\\U{code:08x}"),
            };
            self.push(&text[written..at])?;
            self.push(&escape)?;
            written = at + character.len_utf8();
        }
        self.push(&text[written..])?;
        self.push(quote)
    }
}

/// Whether Python's `repr` leaves `character` unescaped. Rust escapes the same characters, and also
/// a combining mark that starts a string, which is why an `a` goes first.
fn is_printable(character: char) -> bool {
    String::from_iter(['a', character]).escape_debug().nth(1) == Some(character)
}
