//! `json.dumps`, which transformers installs as the `tojson` filter.

use minijinja::Value;

use super::{Arguments, access, compare, is_set, repr};
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::value::{Dict, Py, as_count, as_str, expected};

pub fn tojson(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [ensure_ascii, indent, separators, sort_keys] =
        arguments.optional(["ensure_ascii", "indent", "separators", "sort_keys"])?;
    let indent = match indent.map(|indent| (indent, indent.as_str())) {
        Some((_, Some(text))) => Some(budget.repeat(text, 1)?),
        Some((width, None)) => Some(budget.repeat(" ", as_count(width)?)?),
        None => None,
    };
    let separators = separators.map(|pair| access::items(budget, pair)).transpose()?;
    let (comma, colon) = match separators.as_deref() {
        Some([comma, colon]) => (as_str(comma)?, as_str(colon)?),
        Some(_) => return fail("`separators` must be two strings"),
        None => (if indent.is_some() { "," } else { ", " }, ": "),
    };
    let (ensure_ascii, sort_keys) = (is_set(ensure_ascii), is_set(sort_keys));
    let json = String::new();
    let mut encoder = Encoder { budget, json, ensure_ascii, sort_keys, indent, comma, colon };
    encoder.value(value, 0)?;
    encoder.budget.string(&encoder.json)
}

struct Encoder<'a> {
    budget: &'a mut Budget,
    json: String,
    ensure_ascii: bool,
    sort_keys: bool,
    indent: Option<String>,
    comma: &'a str,
    colon: &'a str,
}

impl Encoder<'_> {
    fn push(&mut self, more: &str) -> Fallible<()> {
        self.budget.append(&mut self.json, more)
    }

    fn value(&mut self, value: &Value, depth: usize) -> Fallible<()> {
        match Py::of(value) {
            Py::Str(text) => self.string(text),
            Py::Dict(dict) => self.object(dict, depth),
            Py::List(list) if list.is_list_or_tuple() => {
                self.members(["[", "]"], &list.items, depth, |this, item| {
                    this.value(item, depth + 1)
                })
            }
            _ => self.scalar(value),
        }
    }

    fn scalar(&mut self, value: &Value) -> Fallible<()> {
        self.budget.spend(4)?;
        match Py::of(value) {
            Py::None => self.push("null"),
            Py::Bool(flag) => self.push(if flag { "true" } else { "false" }),
            Py::Int(number) => self.push(&number.to_string()),
            Py::BigInt(digits) => self.push(digits),
            Py::Float(number) if number.is_nan() => self.push("NaN"),
            Py::Float(f64::INFINITY) => self.push("Infinity"),
            Py::Float(f64::NEG_INFINITY) => self.push("-Infinity"),
            Py::Float(number) => self.push(&repr::float(number)),
            _ => expected("a value that JSON can hold", value),
        }
    }

    fn object(&mut self, dict: &Dict, depth: usize) -> Fallible<()> {
        let mut entries: Vec<_> = dict.entries().iter().map(|(key, value)| (key, value)).collect();
        if self.sort_keys {
            compare::sort(self.budget, &mut entries, false)?;
        }
        self.members(["{", "}"], &entries, depth, |this, (key, value)| {
            if let Some(key) = key.as_str() {
                this.string(key)?;
            } else {
                this.push("\"")?;
                this.scalar(key)?;
                this.push("\"")?;
            }
            this.push(this.colon)?;
            this.value(value, depth + 1)
        })
    }

    fn members<T>(
        &mut self,
        [open, close]: [&str; 2],
        members: &[T],
        depth: usize,
        encode: impl Fn(&mut Self, &T) -> Fallible<()>,
    ) -> Fallible<()> {
        self.push(open)?;
        for (position, member) in members.iter().enumerate() {
            self.push(if position == 0 { "" } else { self.comma })?;
            self.new_line(depth + 1)?;
            encode(self, member)?;
        }
        if !members.is_empty() {
            self.new_line(depth)?;
        }
        self.push(close)
    }

    fn new_line(&mut self, depth: usize) -> Fallible<()> {
        let Some(indent) = &self.indent else { return Ok(()) };
        self.json.push('\n');
        (0..depth).try_for_each(|_| self.budget.append(&mut self.json, indent))
    }

    fn string(&mut self, mut text: &str) -> Fallible<()> {
        self.json.push('"');
        loop {
            let plain = if self.ensure_ascii {
                let is_plain = |byte: &u8| matches!(byte, b' '..=b'~') && !b"\"\\".contains(byte);
                let plain = text.bytes().take_while(is_plain).count();
                self.budget.scan(&text[..plain])?;
                plain
            } else {
                plain_length(text.as_bytes())
            };
            self.push(&text[..plain])?;
            let Some(special) = text[plain..].chars().next() else { return self.push("\"") };
            self.escape(special)?;
            text = &text[plain + special.len_utf8()..];
        }
    }

    fn escape(&mut self, special: char) -> Fallible<()> {
        match special {
            '"' => self.push("\\\""),
            '\\' => self.push("\\\\"),
            '\n' => self.push("\\n"),
            '\r' => self.push("\\r"),
            '\t' => self.push("\\t"),
            '\x08' => self.push("\\b"),
            '\x0c' => self.push("\\f"),
            _ => special.encode_utf16(&mut [0; 2]).iter().try_for_each(|unit| {
                self.budget.spend(2)?;
                self.push(&format!("\\u{unit:04x}"))
            }),
        }
    }
}

/// The length of the start of `bytes` that a JSON string holds without escapes.
#[inline]
fn plain_length(bytes: &[u8]) -> usize {
    let is_special = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\');
    // A block is tested with no early exit, so that it compiles to vector instructions.
    let (blocks, tail) = bytes.as_chunks::<16>();
    for (index, block) in blocks.iter().enumerate() {
        let special = u128::from_le_bytes(block.map(|byte| 0xff * u8::from(is_special(byte))));
        if special != 0 {
            return 16 * index + special.trailing_zeros() as usize / 8;
        }
    }
    16 * blocks.len() + tail.iter().take_while(|byte| !is_special(**byte)).count()
}
