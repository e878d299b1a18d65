//! What Python would do to a long text only with the GIL held.

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::convert::{bytes_of, detached};

/// These passes are this many times faster than encoding.
const SPEED: usize = 64;

/// How many characters `text` has; none if it is not UTF-8.
#[pyfunction]
pub fn count_characters(py: Python<'_>, text: &[u8]) -> Option<usize> {
    detached(py, text.len() / SPEED, || {
        simdutf8::basic::from_utf8(text).ok().map(|text| text.chars().count())
    })
}

/// `text` with U+FFFD for the bytes that are not UTF-8, where Python's decoder puts it.
#[pyfunction]
pub fn repair_utf8<'py>(text: Bound<'py, PyBytes>) -> PyResult<Bound<'py, PyBytes>> {
    let (py, bytes) = (text.py(), text.as_bytes());
    if count_characters(py, bytes).is_some() {
        return Ok(text);
    }
    let repaired = detached(py, bytes.len(), || String::from_utf8_lossy(bytes));
    bytes_of(py, repaired.as_bytes())
}
