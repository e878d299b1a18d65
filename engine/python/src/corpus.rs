//! Scans of a corpus that would be slow in Python: for special tokens, and for the documents in a
//! block of JSON Lines.

use std::fmt;

use aho_corasick::{AhoCorasick, MatchKind};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};
use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, Visitor};

use crate::convert::detached;

/// Finds tokens as the encoder does: leftmost first, and none within another.
#[pyclass(frozen, module = "lengthmax._engine")]
pub struct SpecialTokenFinder(AhoCorasick);

#[pymethods]
impl SpecialTokenFinder {
    #[new]
    fn new(tokens: Vec<String>) -> PyResult<Self> {
        let finder = AhoCorasick::builder().match_kind(MatchKind::LeftmostLongest).build(tokens);
        finder.map(Self).map_err(|error| PyValueError::new_err(error.to_string()))
    }

    /// Returns the index in `tokens` of each occurrence found, and the offset at which the search
    /// of the last text stopped. That text may go on in the next call, so an occurrence that starts
    /// in its last `undecided` bytes is left for then.
    fn find(
        &self,
        py: Python<'_>,
        texts: Vec<Bound<'_, PyBytes>>,
        undecided: usize,
    ) -> (Vec<usize>, usize) {
        let texts: Vec<&[u8]> = texts.iter().map(|text| text.as_bytes()).collect();
        let Some((&last, others)) = texts.split_last() else { return (Vec::new(), 0) };
        detached(py, texts.iter().map(|text| text.len()).sum(), || {
            let in_others = others.iter().flat_map(|&text| self.0.find_iter(text));
            let mut found: Vec<_> = in_others.map(|token| token.pattern().as_usize()).collect();
            let decided = last.len().saturating_sub(undecided);
            let mut stop = decided;
            for token in self.0.find_iter(last).take_while(|token| token.start() < decided) {
                found.push(token.pattern().as_usize());
                stop = stop.max(token.end());
            }
            (found, stop)
        })
    }
}

/// The string under `key` in each line of `data[:stop]`, and the number of line feeds there. `None`
/// if any line is unusual: Python then reads the block again, and either makes sense of it or says
/// precisely what is wrong.
#[pyfunction]
pub fn json_texts<'py>(
    py: Python<'py>,
    data: &[u8],
    stop: usize,
    key: &str,
) -> PyResult<Option<(Bound<'py, PyList>, usize)>> {
    let Some((texts, line_feeds)) = detached(py, stop, || parse(data.get(..stop)?, key)) else {
        return Ok(None);
    };
    let spans = texts.ends.iter().scan(0, |start, &end| Some(std::mem::replace(start, end)..end));
    let list: Vec<_> = spans.map(|span| PyBytes::new(py, &texts.bytes[span])).collect();
    Ok(Some((PyList::new(py, list)?, line_feeds)))
}

struct Texts {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

fn parse(data: &[u8], key: &str) -> Option<(Texts, usize)> {
    let lines = simdutf8::basic::from_utf8(data).ok()?;
    let mut texts = Texts { bytes: Vec::with_capacity(data.len()), ends: Vec::new() };
    let (mut start, mut line_feeds) = (0, 0);
    for end in memchr::memchr_iter(b'\n', data).chain([data.len()]) {
        let line = lines[start..end].trim_ascii();
        if !line.is_empty() {
            let mut json = serde_json::Deserializer::from_str(line);
            json.deserialize_map(Record { key, out: &mut texts.bytes }).ok()?;
            json.end().ok()?;
            texts.ends.push(texts.bytes.len());
        }
        (start, line_feeds) = (end + 1, line_feeds + usize::from(end < data.len()));
    }
    Some((texts, line_feeds))
}

/// Appends an object's text to `out`. Exactly one of its keys must be `key`, in any letter case.
struct Record<'a> {
    key: &'a str,
    out: &'a mut Vec<u8>,
}

impl<'de> Visitor<'de> for Record<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let is_key = |name: &str| name.trim().eq_ignore_ascii_case(self.key);
        let mut found = 0;
        while let Some(is_text) = map.next_key_seed(WithStr(is_key))? {
            if is_text {
                map.next_value_seed(WithStr(|text: &str| self.out.extend(text.as_bytes())))?;
                found += 1;
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        if found == 1 { Ok(()) } else { Err(A::Error::custom("not exactly one text")) }
    }
}

/// Passes a string to a function, with no `String` made on the way.
struct WithStr<F>(F);

impl<'de, T, F: FnOnce(&str) -> T> DeserializeSeed<'de> for WithStr<F> {
    type Value = T;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl<T, F: FnOnce(&str) -> T> Visitor<'_> for WithStr<F> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a string")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<T, E> {
        Ok(self.0(text))
    }
}
