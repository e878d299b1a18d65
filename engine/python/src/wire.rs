//! Arrays of ids as protobuf fields.

use lengthmax_core::wire;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::convert::{InputError, detached};

#[pyfunction]
pub fn packed_ids<'py>(
    py: Python<'py>,
    field: u32,
    ids: PyReadonlyArray1<'py, u32>,
) -> PyResult<Bound<'py, PyBytes>> {
    let (ids, mut out) = (ids.as_slice()?, Vec::new());
    detached(py, ids.len() / 4, || wire::put_ids(&mut out, field, ids));
    Ok(PyBytes::new(py, &out))
}

#[pyfunction]
pub fn packed_rows<'py>(
    py: Python<'py>,
    field: u32,
    ids: PyReadonlyArray1<'py, u32>,
    bounds: PyReadonlyArray1<'py, i64>,
) -> PyResult<Bound<'py, PyBytes>> {
    let (ids, bounds) = (ids.as_slice()?, bounds.as_slice()?);
    let mut out = Vec::with_capacity(3 * ids.len() + 8 * bounds.len());
    detached(py, ids.len() / 4, || {
        bounds.windows(2).try_for_each(|ends| {
            let row = ids.get(ends[0] as usize..ends[1] as usize)?;
            wire::put_row(&mut out, field, row);
            Some(())
        })
    })
    .ok_or_else(|| InputError::new_err("the batch's bounds lie outside its ids"))?;
    Ok(PyBytes::new(py, &out))
}
