//! JSON, read as Python's `json.loads` reads it.
//!
//! This uses jiter, since serde_json would round big integers, and refuse `NaN`, unless given
//! features that change it for every other crate in the build.

use jiter::{Jiter, JiterError, JiterErrorType, JiterResult, JsonErrorType, Peek};
use minijinja::Value;

use crate::error::{Error, invalid};
use crate::value::{BigInt, Dict, Kind, List, from_int};

/// How deeply a caller's data may nest.
pub(crate) const MAX_INPUT_DEPTH: usize = 128;
/// How much of a string shows which script it is in.
const STRING_HEAD_BYTES: usize = 64;

/// Parses JSON for a template, keeping the order of keys and all the digits of integers.
pub fn parse_json(json: &str) -> Result<Value, Error> {
    Reader::whole(json, |reader| {
        let first = reader.parser.peek()?;
        reader.value(first, 0)
    })
}

/// Parses an object, and passes `visit` each key with its value, and with the JSON of that value.
pub fn parse_fields<'a>(
    json: &'a str,
    visit: impl FnMut(Value, Value, &'a str),
) -> Result<(), Error> {
    Reader::whole(json, |reader| {
        let first_key = reader.parser.next_object()?.map(Value::from);
        reader.fields(first_key, 0, visit)
    })
}

/// Builds a template's values as jiter reads, with no tree in between.
struct Reader<'a> {
    json: &'a str,
    parser: Jiter<'a>,
}

impl<'a> Reader<'a> {
    fn whole<T>(json: &'a str, read: impl FnOnce(&mut Self) -> JiterResult<T>) -> Result<T, Error> {
        let mut reader = Self { json, parser: Jiter::new(json.as_bytes()).with_allow_inf_nan() };
        let read = read(&mut reader).and_then(|read| reader.parser.finish().map(|()| read));
        read.or_else(|JiterError { error_type, index }| {
            invalid(format!("invalid JSON at byte {index}: {}", reason(&error_type)))
        })
    }

    fn value(&mut self, first: Peek, depth: usize) -> JiterResult<Value> {
        let index = self.parser.current_index();
        Ok(match first {
            Peek::String => self.string(index)?,
            Peek::Object | Peek::Array if depth == MAX_INPUT_DEPTH => {
                let error_type = JiterErrorType::JsonError(JsonErrorType::RecursionLimitExceeded);
                return Err(JiterError { error_type, index });
            }
            Peek::Object => {
                let (mut dict, first_key) =
                    (Dict::default(), self.parser.known_object()?.map(Value::from));
                self.fields(first_key, depth + 1, |key, value, _| dict.insert(key, value))?;
                Value::from_object(dict)
            }
            Peek::Array => {
                let (mut items, mut next) = (Vec::new(), self.parser.known_array()?);
                while let Some(first) = next {
                    items.push(self.value(first, depth + 1)?);
                    next = self.parser.array_step()?;
                }
                Value::from_object(List::new(Kind::List, items))
            }
            Peek::Null => self.parser.known_null()?.into(),
            Peek::True | Peek::False => self.parser.known_bool(first)?.into(),
            _ => {
                let len = self.parser.known_number_bytes(first)?.len();
                number(&self.json[index..][..len])
            }
        })
    }

    /// jiter checks non-ASCII text for UTF-8 again, which makes a Chinese chat 15% slower. So a
    /// string that begins with such text is copied from the input, once jiter has checked its
    /// escapes and found its end.
    fn string(&mut self, start: usize) -> JiterResult<Value> {
        let json = &self.json.as_bytes()[start..];
        if json[..json.len().min(STRING_HEAD_BYTES)].is_ascii() {
            return Ok(self.parser.known_str()?.into());
        }
        let len = self.parser.known_bytes()?.len();
        let (mut rest, mut text) = (&self.json[start + 1..][..len], String::with_capacity(len));
        while let Some((plain, escape)) = rest.split_once('\\') {
            text += plain;
            text.push(match escape.as_bytes()[0] {
                b'n' => '\n',
                b'r' => '\r',
                b't' => '\t',
                sign @ (b'"' | b'\\') => sign.into(),
                _ => return Jiter::new(json).next_str().map(Value::from),
            });
            rest = &escape[1..];
        }
        Ok((text + rest).into())
    }

    fn fields(
        &mut self,
        mut next_key: Option<Value>,
        depth: usize,
        mut visit: impl FnMut(Value, Value, &'a str),
    ) -> JiterResult<()> {
        while let Some(key) = next_key {
            let (first, start) = (self.parser.peek()?, self.parser.current_index());
            let value = self.value(first, depth)?;
            visit(key, value, &self.json[start..self.parser.current_index()]);
            next_key = self.parser.next_key()?.map(Value::from);
        }
        Ok(())
    }
}

/// A number that jiter has checked. It is converted here, so that an integer of any size keeps its
/// digits without a library of big integers.
fn number(json: &str) -> Value {
    if json.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-') {
        json.parse().map_or_else(|_| Value::from_object(BigInt(json.into())), from_int)
    } else {
        json.parse().unwrap_or(f64::NAN).into()
    }
}

/// None of jiter's messages for what is read here quotes the input.
fn reason(error: &JiterErrorType) -> String {
    use JsonErrorType::*;
    match error {
        JiterErrorType::JsonError(LoneLeadingSurrogateInHexEscape | UnexpectedEndOfHexEscape) => {
            "a string has a lone surrogate, which is not text".into()
        }
        JiterErrorType::JsonError(RecursionLimitExceeded) => {
            format!("nested more than {MAX_INPUT_DEPTH} deep")
        }
        other => other.to_string(),
    }
}
