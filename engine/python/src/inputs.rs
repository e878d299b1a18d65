//! Reading what is to be encoded: a text, or a list of texts and ready ids.

use std::borrow::Cow;

use lengthmax_core::Segment;
use pyo3::exceptions::PyUnicodeEncodeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyList, PyMemoryView, PySlice, PyString, PyTuple};

use crate::convert::wrong_type;
use crate::ids::known_ids;

const HUGE_CHARACTERS: usize = 1 << 20;
const SLICE_CHARACTERS: isize = 2048;

/// The bytes of a `str` or `bytes`; none for any other type.
pub fn text_of<'a>(object: &'a Bound<'_, PyAny>) -> PyResult<Option<Cow<'a, [u8]>>> {
    match object.cast::<PyString>() {
        Ok(string) => utf8_of(string).map(Some),
        Err(_) => Ok(object.cast::<PyBytes>().ok().map(|bytes| bytes.as_bytes().into())),
    }
}

/// One segment of an input, kept alive while the engine reads it.
pub enum Part<'py> {
    /// A `str` or a `bytes`.
    Text(Bound<'py, PyAny>),
    /// Ready ids, all in the vocabulary.
    Ids(Vec<u32>),
}

impl<'py> Part<'py> {
    /// Appends the parts of an input: a text, or a list of texts and sequences of ids.
    pub fn collect(
        input: Bound<'py, PyAny>,
        vocab_size: usize,
        parts: &mut Vec<Self>,
    ) -> PyResult<()> {
        if let Some(text) = Self::text(&input)? {
            parts.push(text);
            return Ok(());
        }
        if !input.is_instance_of::<PyList>() && !input.is_instance_of::<PyTuple>() {
            return Err(wrong_type("a text must be str, bytes or a list of segments", &input));
        }
        for segment in input.try_iter()? {
            let segment = segment?;
            parts.push(match Self::text(&segment)? {
                Some(text) => text,
                None if segment.len().is_err() => {
                    return Err(wrong_type(
                        "a segment must be str, bytes or a sequence of ids",
                        &segment,
                    ));
                }
                None => Self::Ids(known_ids(&segment, vocab_size, None)?),
            });
        }
        Ok(())
    }

    fn text(object: &Bound<'py, PyAny>) -> PyResult<Option<Self>> {
        if object.is_instance_of::<PyString>() || object.is_instance_of::<PyBytes>() {
            Ok(Some(Self::Text(object.clone())))
        } else if object.is_instance_of::<PyByteArray>() || object.is_instance_of::<PyMemoryView>()
        {
            // Copied, because another thread could change it.
            Ok(Some(Self::Text(object.py().get_type::<PyBytes>().call1((object,))?)))
        } else {
            Ok(None)
        }
    }
}

/// Calls `work` with the engine's `Segment` for each part. Texts are borrowed where possible.
pub fn with_segments<T>(parts: &[Part], work: impl FnOnce(&[Segment]) -> T) -> PyResult<T> {
    let texts = parts.iter().map(|part| match part {
        Part::Text(text) => Ok(text_of(text)?.unwrap_or_default()),
        Part::Ids(_) => Ok(Cow::default()),
    });
    let texts = texts.collect::<PyResult<Vec<_>>>()?;
    let segments = parts.iter().zip(&texts).map(|(part, text)| match part {
        Part::Text(_) => Segment::Text(text),
        Part::Ids(ids) => Segment::Ids(ids),
    });
    Ok(work(&segments.collect::<Vec<_>>()))
}

/// How many bytes of text `segments` hold.
pub fn text_bytes(segments: &[Segment]) -> usize {
    segments.iter().filter_map(Segment::text).map(<[u8]>::len).sum()
}

/// The UTF-8 of a Python string.
///
/// An ASCII string is its own UTF-8, and is borrowed. CPython converts any other a character at a
/// time, and keeps the result for as long as the string lives. For a huge string that is mostly
/// ASCII, that wastes time and memory. So such a string is converted in slices, most of which are
/// ASCII and need only be copied. The price is that encoding the same huge string again converts it
/// again.
fn utf8_of<'a>(string: &'a Bound<'_, PyString>) -> PyResult<Cow<'a, [u8]>> {
    // A subclass could slice itself in its own way.
    if string.is_exact_instance_of::<PyString>()
        && string.len()? >= HUGE_CHARACTERS
        && !string.call_method0(intern!(string.py(), "isascii"))?.is_truthy()?
        && let Some(converted) = convert_in_slices(string)?
    {
        return Ok(Cow::Owned(converted));
    }
    let text = string.to_str().map_err(|error| lone_surrogate(string.py(), error))?;
    Ok(Cow::Borrowed(text.as_bytes()))
}

/// `None` if a slice holds a lone surrogate. The caller then converts the whole string, so that the
/// error has the right position.
fn convert_in_slices(string: &Bound<'_, PyString>) -> PyResult<Option<Vec<u8>>> {
    let characters = string.len()?;
    let mut utf8 = Vec::with_capacity(characters + characters / 8);
    for start in (0..characters as isize).step_by(SLICE_CHARACTERS as usize) {
        let range = PySlice::new(string.py(), start, start + SLICE_CHARACTERS, 1);
        let slice = string.get_item(range)?.cast_into::<PyString>()?;
        let Ok(text) = slice.to_str() else { return Ok(None) };
        utf8.extend_from_slice(text.as_bytes());
    }
    Ok(Some(utf8))
}

fn lone_surrogate(py: Python<'_>, error: PyErr) -> PyErr {
    if !error.is_instance_of::<PyUnicodeEncodeError>(py) {
        return error;
    }
    py.import("lengthmax.errors")
        .and_then(|errors| errors.call_method1("lone_surrogate", (error,)))
        .map_or_else(|failure| failure, PyErr::from_value)
}
