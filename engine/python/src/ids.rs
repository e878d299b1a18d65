//! Reading ids out of Python's lists, arrays and other iterables.

use std::cell::Cell;

use lengthmax_core::Error;
use numpy::{PyArray1, PyArrayMethods};
use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyList, PyString, PyTuple};

use crate::convert::{python_error, wrong_type};

/// The largest buffer that a thread keeps for its next call.
const MAX_IDS_TO_KEEP: usize = 1 << 20;

/// Copies the ids of any iterable, and checks that each is below `vocab_size`. One that is not is
/// an error, unless `on_unknown` is given: that is then called with its index and value, and the id
/// is left out.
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
    // Arrays and tensors become lists first, because their own iterators are slow.
    let list = if ids.hasattr("tolist")? {
        ids.call_method0("tolist")?
    } else if ids.is_instance_of::<PyTuple>() {
        ids.clone()
    } else {
        IN_ORDER.import(ids.py(), "lengthmax._common.inputs", "in_order")?.call1(("ids", ids))?
    };
    // `from_fn` hides the iterable's length hint, which could be huge and wrong, so that no memory
    // is reserved on its word.
    let mut items = list.try_iter()?;
    copy_ids(std::iter::from_fn(|| items.next()), vocab_size, on_unknown)
}

/// Appends the ids of a contiguous `uint32` array to `copy`, without checking them. Returns `None`
/// for any other object.
///
/// The ids are copied because a longer borrow is unsafe. Even making a Python object can let
/// another thread run, which can write to the array, or resize it and so free its memory.
pub fn copy_array(ids: &Bound<'_, PyAny>, copy: &mut Vec<u32>) -> Option<()> {
    let array = ids.cast::<PyArray1<u32>>().ok()?.try_readonly().ok()?;
    copy.extend_from_slice(array.as_slice().ok()?);
    Some(())
}

/// Calls `work` with an empty buffer that the thread reuses. The page faults of a new buffer would
/// take longer than filling it.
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
