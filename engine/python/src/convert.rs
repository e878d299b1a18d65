//! Python's texts, ids and exceptions, to and from the engine's.

use std::borrow::Cow;
use std::cell::Cell;
use std::time::Duration;

use lengthmax_core::{Error, Segment};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::marker::Ungil;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyByteArray, PyBytes, PyList, PyMemoryView, PyString, PyTuple};

use crate::utf8::utf8_of;

pyo3::import_exception!(lengthmax.errors, InputError);
pyo3::import_exception!(lengthmax.errors, VocabularyError);

/// Work on fewer bytes is over in microseconds; winning the GIL back could take milliseconds.
const MIN_BYTES_TO_DETACH: usize = 2048;
/// The largest buffer that a thread keeps for its next call.
const MAX_IDS_TO_KEEP: usize = 1 << 20;

pub fn python_error(error: Error) -> PyErr {
    match error {
        Error::UnknownId { .. } | Error::InvalidSetting(_) => {
            InputError::new_err(error.to_string())
        }
        _ => VocabularyError::new_err(error.to_string()),
    }
}

/// Runs `work` on about `bytes` bytes, without the GIL if that is worth it.
pub fn detached<T: Ungil>(py: Python<'_>, bytes: usize, work: impl Ungil + FnOnce() -> T) -> T {
    if bytes < MIN_BYTES_TO_DETACH { work() } else { py.detach(work) }
}

/// Seconds, up to ten years: more would overflow a deadline, and is no different from for ever.
pub fn duration(seconds: &Bound<'_, PyAny>) -> PyResult<Duration> {
    const TEN_YEARS: f64 = 10.0 * 365.0 * 86_400.0;
    Ok(Duration::try_from_secs_f64(seconds.extract::<f64>()?.min(TEN_YEARS)).unwrap_or_default())
}

/// The bytes of a `str` or `bytes`; none for any other type.
pub fn text_of<'a>(object: &'a Bound<'_, PyAny>) -> PyResult<Option<Cow<'a, [u8]>>> {
    match object.cast::<PyString>() {
        Ok(string) => utf8_of(string).map(Some),
        Err(_) => Ok(object.cast::<PyBytes>().ok().map(|bytes| bytes.as_bytes().into())),
    }
}

/// Ids from any iterable, all in the vocabulary. An unknown one is an error, or with `on_unknown`
/// is reported to it and left out.
pub fn known_ids<'py>(
    ids: &Bound<'py, PyAny>,
    vocab_size: usize,
    on_unknown: Option<&Bound<'py, PyAny>>,
) -> PyResult<Vec<u32>> {
    static IN_ORDER: PyOnceLock<Py<PyAny>> = PyOnceLock::new();

    if let Ok(list) = ids.cast::<PyList>() {
        return copy_ids(list.iter().map(Ok), vocab_size, on_unknown);
    }
    let any_unknown =
        |ids: &[u32]| ids.iter().fold(false, |any, &id| any | (id >= vocab_size as u32));
    let mut copy = Vec::new();
    if copy_array(ids, &mut copy).is_some() && !any_unknown(&copy) {
        return Ok(copy);
    }
    if ids.is_instance_of::<PyString>() || ids.is_instance_of::<PyBytes>() {
        return Err(wrong_type("ids must be integers", ids));
    }
    // The iterators of arrays and tensors are slow.
    let list = if ids.hasattr("tolist")? {
        ids.call_method0("tolist")?
    } else if ids.is_instance_of::<PyTuple>() {
        ids.clone()
    } else {
        IN_ORDER.import(ids.py(), "lengthmax.inputs", "in_order")?.call1(("ids", ids))?
    };
    // A lazy iterable's claim about its length is not worth an allocation.
    let mut items = list.try_iter()?;
    copy_ids(std::iter::from_fn(|| items.next()), vocab_size, on_unknown)
}

/// Appends the unchecked ids of a contiguous `uint32` array; none for any other object.
///
/// An array is never borrowed for longer than this. Even making a Python object can let another
/// thread run, which can write to the array, or resize it and so free its memory.
pub fn copy_array(ids: &Bound<'_, PyAny>, copy: &mut Vec<u32>) -> Option<()> {
    let array = ids.cast::<PyArray1<u32>>().ok()?.try_readonly().ok()?;
    copy.extend_from_slice(array.as_slice().ok()?);
    Some(())
}

/// Lends `work` an empty buffer. It is reused, because fresh pages cost more than filling them.
pub fn with_spare_ids<T>(work: impl FnOnce(&mut Vec<u32>) -> T) -> T {
    thread_local!(static SPARE: Cell<Vec<u32>> = const { Cell::new(Vec::new()) });

    let mut ids = SPARE.take();
    let result = work(&mut ids);
    if ids.capacity() <= MAX_IDS_TO_KEEP {
        ids.clear();
        SPARE.set(ids);
    }
    result
}

fn copy_ids<'py>(
    items: impl Iterator<Item = PyResult<Bound<'py, PyAny>>>,
    vocab_size: usize,
    on_unknown: Option<&Bound<'py, PyAny>>,
) -> PyResult<Vec<u32>> {
    let mut ids = Vec::with_capacity(items.size_hint().0);
    for (index, item) in items.enumerate() {
        let item = item?;
        match (item.extract::<i64>(), on_unknown) {
            (Ok(id), _) if (0..vocab_size as i64).contains(&id) => ids.push(id as u32),
            (Err(error), _) if !error.is_instance_of::<PyOverflowError>(item.py()) => {
                return Err(wrong_type(
                    &format!("the id at index {index} must be an integer"),
                    &item,
                ));
            }
            (_, Some(report)) => drop(report.call1((index, integer(&item)?))?),
            (_, None) => {
                let id = integer(&item)?.to_string();
                return Err(python_error(Error::UnknownId { id, index, size: vocab_size }));
            }
        }
    }
    Ok(ids)
}

/// The `int` that a NumPy scalar or a tensor with no dimensions stands for.
fn integer<'py>(id: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    id.call_method0("__index__")
}

/// One segment of an input, kept alive while the engine reads it.
pub enum Part<'py> {
    Text(Bound<'py, PyAny>),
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

/// Lends `work` a segment for each part.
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

fn wrong_type(expectation: &str, found: &Bound<'_, PyAny>) -> PyErr {
    let name = found.get_type().name().map(|name| name.to_string()).unwrap_or_default();
    PyTypeError::new_err(format!("{expectation}, not {name}"))
}
