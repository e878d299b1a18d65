//! Reading a JSON request, with an error that names the field for every mistake.

use std::collections::HashMap;
use std::fmt;

use serde::Deserializer;
use serde::de::Visitor;
use serde_json::value::RawValue;

use crate::status::{Count, Reason, Result, Status};

/// Parsed, a string, list or object takes tens of times the memory of its JSON. No real request
/// has more than a handful.
const MAX_CONTAINERS: usize = 100_000;

/// Fields that nobody asks for are ignored, as vLLM ignores them. Null stands for absent.
pub struct JsonBody<'a>(HashMap<String, Option<&'a RawValue>>);

impl<'a> JsonBody<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self> {
        if body.len() > MAX_CONTAINERS && containers(body) > MAX_CONTAINERS {
            let most = Count(MAX_CONTAINERS);
            let message = format!("the body has over {most} strings, lists or objects");
            return Err(Status::too_large(message, Reason::MaxMessageBytes));
        }
        let not_json =
            |why: &dyn fmt::Display| Status::invalid(format!("the body is not valid JSON: {why}"));
        let body = simdutf8::compat::from_utf8(body).map_err(|error| not_json(&error))?;
        let body = body.strip_prefix('\u{FEFF}').unwrap_or(body);
        serde_json::from_str(body).map(Self).map_err(|error| {
            match serde_json::from_str::<&RawValue>(body) {
                Ok(_) if error.is_data() => Status::invalid("the body must be a JSON object"),
                Ok(_) => not_json(&error),
                Err(error) => not_json(&error),
            }
        })
    }

    pub fn has(&self, name: &str) -> bool {
        self.raw(name).is_some()
    }

    pub fn flag(&self, name: &str, default: bool) -> Result<bool> {
        self.raw(name)
            .map_or(Ok(default), |raw| raw.parse().map_err(|_| wrong(name, "true or false")))
    }

    /// An optional name, with U+FFFD for any lone surrogate.
    pub fn name(&self, name: &str) -> Result<String> {
        let bytes = if self.has(name) { self.string(name)? } else { Vec::new() };
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    pub fn text(&self, name: &str) -> Result<String> {
        String::from_utf8(self.string(name)?).map_err(|error| {
            let before = error.as_bytes().utf8_chunks().next();
            let position = before.map_or(0, |chunk| chunk.valid().chars().count());
            Status::invalid(format!(
                "the text has a lone surrogate at position {position}, which UTF-8 cannot hold"
            ))
        })
    }

    /// The items of a list of whole numbers, as they are written: some may fit no integer type.
    pub fn integers(&self, name: &str) -> Result<impl Iterator<Item = Result<&'a str>>> {
        let list = self.raw(name).ok_or_else(|| missing(name, "a list"))?;
        let items = list.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let items = items.ok_or_else(|| wrong(name, "a list"))?.trim_ascii();
        // The list is valid JSON. So if an item holds a comma, its first piece is no number.
        Ok(items.split_terminator(',').map(str::trim_ascii).map(move |item| {
            let is_whole = item.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
            let not_whole = || Status::invalid(format!("`{name}` must hold only whole numbers"));
            is_whole.then_some(item).ok_or_else(not_whole)
        }))
    }

    fn raw(&self, name: &str) -> Option<&'a str> {
        self.0.get(name)?.map(RawValue::get)
    }

    /// Read as bytes, the only way in which serde_json lets a lone surrogate through.
    fn string(&self, name: &str) -> Result<Vec<u8>> {
        let raw = self.raw(name).ok_or_else(|| missing(name, "a string"))?;
        let bytes = serde_json::Deserializer::from_str(raw).deserialize_bytes(StringBytes);
        bytes.map_err(|_| wrong(name, "a string"))
    }
}

struct StringBytes;

impl Visitor<'_> for StringBytes {
    type Value = Vec<u8>;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a string")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
        Ok(bytes.to_vec())
    }
}

fn missing(name: &str, kind: &str) -> Status {
    Status::invalid(format!("`{name}` is required and must be {kind}"))
}

fn wrong(name: &str, kind: &str) -> Status {
    Status::invalid(format!("`{name}` must be {kind}"))
}

/// How many strings, lists and objects start in `json`.
fn containers(json: &[u8]) -> usize {
    let (mut count, mut is_in_string, mut bytes) = (0, false, json.iter());
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'"' => {
                is_in_string = !is_in_string;
                count += usize::from(is_in_string);
            }
            b'[' | b'{' if !is_in_string => count += 1,
            _ => {}
        }
    }
    count
}
