//! From Python's ids to its `bytes` and `str`, with as few copies as may be.

use lengthmax_core::TokenBytes;
use lengthmax_tokenizer::{Detokenizer, Tokenizer};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use crate::convert::{detached, python_error};
use crate::ids::{copy_array, known_ids, with_spare_ids};

/// The bytes that `ids` add to the text of `detokenizer`. `on_unknown` is as for [`known_ids`].
pub fn decode_bytes<'py>(
    tokenizer: &Tokenizer,
    detokenizer: &mut Detokenizer,
    ids: &Bound<'py, PyAny>,
    on_unknown: Option<&Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyBytes>> {
    let py = ids.py();
    decode(tokenizer, detokenizer, ids, on_unknown, |text| Ok(PyBytes::new(py, text)), Ok)
}

/// The same as a `str`, with U+FFFD for bytes that are not UTF-8.
pub fn decode_text<'py>(
    tokenizer: &Tokenizer,
    detokenizer: &mut Detokenizer,
    ids: &Bound<'py, PyAny>,
    on_unknown: Option<&Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyString>> {
    let py = ids.py();
    let replacing = |text: Bound<'py, PyBytes>| {
        PyString::from_encoded_object(&text, Some(c"utf-8"), Some(c"replace"))
    };
    let from_slice =
        |text: &[u8]| PyString::from_bytes(py, text).or_else(|_| replacing(PyBytes::new(py, text)));
    decode(tokenizer, detokenizer, ids, on_unknown, from_slice, replacing)
}

/// A few ids are decoded in one pass, for `from_slice`. More are decoded straight into a `bytes`,
/// without the GIL, for `from_bytes`.
fn decode<'py, T>(
    tokenizer: &Tokenizer,
    detokenizer: &mut Detokenizer,
    ids: &Bound<'py, PyAny>,
    on_unknown: Option<&Bound<'py, PyAny>>,
    from_slice: impl FnOnce(&[u8]) -> PyResult<T>,
    from_bytes: impl FnOnce(Bound<'py, PyBytes>) -> PyResult<T>,
) -> PyResult<T> {
    let py = ids.py();
    let decode = |copy: &mut Vec<u32>| {
        let count = copy.len();
        let filtered = if detokenizer.skip_special { count / 4 } else { 0 };
        let decoded = detached(py, filtered, || detokenizer.push(tokenizer, copy));
        let decoded = decoded.map_err(python_error)?;
        if count <= TokenBytes::FEW_IDS {
            return decoded.with_bytes(from_slice).map_err(python_error)?;
        }
        let size = detached(py, count / 4, || decoded.size()).map_err(python_error)?;
        let write = |text: &mut [u8]| py.detach(|| decoded.write_to(text)).map_err(python_error);
        from_bytes(PyBytes::new_with(py, size, write)?)
    };
    // The ids of a `uint32` array are not checked as they are copied, since decoding checks them.
    with_spare_ids(|copy| match on_unknown {
        None if copy_array(ids, copy).is_some() => decode(copy),
        _ => decode(&mut known_ids(ids, tokenizer.vocab_size(), on_unknown)?),
    })
}
