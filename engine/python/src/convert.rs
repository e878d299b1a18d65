//! Python's texts, ids and exceptions, to and from the engine's.

use lengthmax_core::{Error, Segment};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::marker::Ungil;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyList, PyMemoryView, PyString, PyTuple};

pyo3::import_exception!(lengthmax.errors, InputError);
pyo3::import_exception!(lengthmax.errors, VocabularyError);

/// Work on fewer bytes is over in microseconds; winning the GIL back could take milliseconds.
const MIN_BYTES_TO_DETACH: usize = 2048;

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

/// The bytes of a `str` or `bytes`, borrowed; none for any other type.
pub fn text_of<'a>(object: &'a Bound<'_, PyAny>) -> PyResult<Option<&'a [u8]>> {
    let Ok(string) = object.cast::<PyString>() else {
        return Ok(object.cast::<PyBytes>().ok().map(|bytes| bytes.as_bytes()));
    };
    match string.to_str() {
        Ok(text) => Ok(Some(text.as_bytes())),
        Err(error) => {
            let position = error
                .value(object.py())
                .getattr("start")
                .map_err(|_| error.clone_ref(object.py()))?;
            Err(InputError::new_err(format!(
                "the text has a lone surrogate at position {position}, which UTF-8 cannot hold"
            )))
        }
    }
}

/// Ids from any iterable. `new` makes sure that all are in the vocabulary.
pub enum Ids<'py> {
    Borrowed(PyReadonlyArray1<'py, u32>),
    Copied(Vec<u32>),
}

impl<'py> Ids<'py> {
    /// An unknown id is an error, or with `on_unknown` is reported to it and left out.
    pub fn new(
        ids: &Bound<'py, PyAny>,
        vocab_size: usize,
        on_unknown: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Self> {
        let copied = if let Ok(list) = ids.cast::<PyList>() {
            copy_ids(list.iter().map(Ok), vocab_size, on_unknown)
        } else if let Some(array) = valid_array(ids, vocab_size) {
            return Ok(Self::Borrowed(array));
        } else if ids.is_instance_of::<PyString>() || ids.is_instance_of::<PyBytes>() {
            Err(wrong_type("ids must be integers", ids))
        } else {
            // The iterators of arrays and tensors are slow.
            let list = if ids.hasattr("tolist")? { &ids.call_method0("tolist")? } else { ids };
            // A lazy iterable's claim about its length is not worth an allocation.
            let mut items = list.try_iter()?;
            copy_ids(std::iter::from_fn(|| items.next()), vocab_size, on_unknown)
        };
        copied.map(Self::Copied)
    }

    pub fn as_slice(&self) -> &[u32] {
        match self {
            Self::Borrowed(array) => array.as_slice().unwrap_or_default(),
            Self::Copied(ids) => ids,
        }
    }
}

pub fn contiguous_array<'py>(ids: &Bound<'py, PyAny>) -> Option<PyReadonlyArray1<'py, u32>> {
    let array = ids.cast::<PyArray1<u32>>().ok()?;
    array.try_readonly().ok().filter(|array| array.as_slice().is_ok())
}

fn valid_array<'py>(
    ids: &Bound<'py, PyAny>,
    vocab_size: usize,
) -> Option<PyReadonlyArray1<'py, u32>> {
    let array = contiguous_array(ids)?;
    let any_unknown =
        array.as_slice().ok()?.iter().fold(false, |any, &id| any | (id >= vocab_size as u32));
    (!any_unknown).then_some(array)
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
            (_, Some(report)) => drop(report.call1((index, item))?),
            (_, None) => {
                let id = item.to_string();
                return Err(python_error(Error::UnknownId { id, index, size: vocab_size }));
            }
        }
    }
    Ok(ids)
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
                None => Self::Ids(Ids::new(&segment, vocab_size, None)?.as_slice().to_vec()),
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

    pub fn segment(&self) -> PyResult<Segment<'_>> {
        Ok(match self {
            Self::Text(text) => Segment::Text(text_of(text)?.unwrap_or_default()),
            Self::Ids(ids) => Segment::Ids(ids),
        })
    }
}

fn wrong_type(expectation: &str, found: &Bound<'_, PyAny>) -> PyErr {
    let name = found.get_type().name().map(|name| name.to_string()).unwrap_or_default();
    PyTypeError::new_err(format!("{expectation}, not {name}"))
}
