//! The UTF-8 of a Python string.
//!
//! An ASCII string is its own UTF-8. Any other, CPython converts a character at a time, and keeps
//! the result for as long as the string lives. Converting runs of ASCII in bulk is several times
//! as fast on most prose and code, and leaves the caller's string as small as it was.

use std::borrow::Cow;
use std::ops::Range;

use pyo3::exceptions::PyUnicodeEncodeError;
use pyo3::prelude::*;
use pyo3::types::PyString;
use pyo3::{ffi, intern};

/// CPython converts a shorter string in the time that asking whether it is ASCII would take.
const MIN_CHARACTERS: usize = 256;
/// So many characters are converted at a time, in buffers on the stack.
const CHUNK: usize = 2048;
/// So many are tested for ASCII at once.
const RUN: usize = 16;
const FIRST_SURROGATE: i32 = 0xD800;

pub fn utf8_of<'a>(string: &'a Bound<'_, PyString>) -> PyResult<Cow<'a, [u8]>> {
    // A subclass could have an `isascii` of its own.
    if characters(string) >= MIN_CHARACTERS
        && string.is_exact_instance_of::<PyString>()
        && !is_ascii(string)?
        && let Some(converted) = convert(string)?
    {
        return Ok(Cow::Owned(converted));
    }
    let text = string.to_str().map_err(|error| lone_surrogate(string.py(), error))?;
    Ok(Cow::Borrowed(text.as_bytes()))
}

/// None if the string has a surrogate.
fn convert(string: &Bound<'_, PyString>) -> PyResult<Option<Vec<u8>>> {
    let len = characters(string);
    let mut utf8 = Vec::with_capacity(len + len / 8);
    let (mut code_points, mut bytes) = ([0; CHUNK], [0; 4 * CHUNK]);
    for start in (0..len).step_by(CHUNK) {
        let chunk = substring(string, start..len.min(start + CHUNK))?;
        if is_ascii(&chunk)? {
            utf8.extend_from_slice(chunk.to_str()?.as_bytes());
        } else if let Some(filled) = encode(code_points_of(&chunk, &mut code_points)?, &mut bytes) {
            utf8.extend_from_slice(&bytes[..filled]);
        } else {
            return Ok(None);
        }
    }
    Ok(Some(utf8))
}

/// Returns how much of `bytes` it has filled, or none at a surrogate.
fn encode(code_points: &[u32], bytes: &mut [u8]) -> Option<usize> {
    let (runs, rest) = code_points.as_chunks::<RUN>();
    let mut filled = 0;
    for run in runs {
        let out = &mut bytes[filled..filled + 4 * RUN];
        filled += if run.iter().fold(0, |all, &point| all | point) < 0x80 {
            out.iter_mut().zip(run).for_each(|(byte, &point)| *byte = point as u8);
            RUN
        } else if run.iter().fold(true, |all, &point| all & (FIRST_SURROGATE > point as i32)) {
            encode_without_branches(run, out)
        } else {
            encode_each(run, out)?
        };
    }
    Some(filled + encode_each(rest, &mut bytes[filled..])?)
}

/// For code points below the surrogates. In most scripts their lengths alternate unpredictably.
#[inline(always)]
fn encode_without_branches(run: &[u32; RUN], out: &mut [u8]) -> usize {
    let (mut sequences, mut lengths) = ([0; RUN], [0; RUN]);
    for (at, point) in run.iter().map(|&point| point as i32).enumerate() {
        let two = 0x80C0 | point >> 6 | (point & 0x3F) << 8;
        let three = 0x80_80E0 | point >> 12 | (point & 0xFC0) << 2 | (point & 0x3F) << 16;
        let longer = if point < 0x800 { two } else { three };
        sequences[at] = if point < 0x80 { point } else { longer };
        lengths[at] = 1 + u32::from(point >= 0x80) + u32::from(point >= 0x800);
    }
    sequences.iter().zip(&lengths).fold(0, |filled, (sequence, &len)| {
        out[filled..filled + 4].copy_from_slice(&sequence.to_le_bytes());
        filled + len as usize
    })
}

fn encode_each(code_points: &[u32], out: &mut [u8]) -> Option<usize> {
    code_points.iter().try_fold(0, |filled, &point| {
        Some(filled + char::from_u32(point)?.encode_utf8(&mut out[filled..]).len())
    })
}

/// CPython keeps this as a flag, so it takes no pass over the string.
fn is_ascii(string: &Bound<'_, PyString>) -> PyResult<bool> {
    string.call_method0(intern!(string.py(), "isascii"))?.is_truthy()
}

fn characters(string: &Bound<'_, PyString>) -> usize {
    // SAFETY: the object is a string, and for those the call cannot fail.
    unsafe { ffi::PyUnicode_GetLength(string.as_ptr()) as usize }
}

fn substring<'py>(
    string: &Bound<'py, PyString>,
    range: Range<usize>,
) -> PyResult<Bound<'py, PyString>> {
    // SAFETY: the call returns a new reference to a string, or null with an exception set.
    unsafe {
        let part = ffi::PyUnicode_Substring(string.as_ptr(), range.start as _, range.end as _);
        Ok(Bound::from_owned_ptr_or_err(string.py(), part)?.cast_into_unchecked())
    }
}

fn code_points_of<'b>(string: &Bound<'_, PyString>, buffer: &'b mut [u32]) -> PyResult<&'b [u32]> {
    // SAFETY: the call fails rather than write more values than it is told that there is room for.
    let written = unsafe {
        ffi::PyUnicode_AsUCS4(string.as_ptr(), buffer.as_mut_ptr(), buffer.len() as _, 0)
    };
    if written.is_null() {
        Err(PyErr::fetch(string.py()))
    } else {
        Ok(&buffer[..characters(string)])
    }
}

fn lone_surrogate(py: Python<'_>, error: PyErr) -> PyErr {
    if !error.is_instance_of::<PyUnicodeEncodeError>(py) {
        return error;
    }
    py.import("lengthmax.errors")
        .and_then(|errors| errors.call_method1("lone_surrogate", (error,)))
        .map_or_else(|failure| failure, PyErr::from_value)
}
