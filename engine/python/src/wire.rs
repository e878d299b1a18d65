//! Arrays of ids as protobuf fields.

use lengthmax_core::wire;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::convert::{InputError, bytes_of, detached};

#[pyfunction]
pub fn field_header(field: u32, len: usize) -> Vec<u8> {
    let mut header = Vec::new();
    wire::put_header(&mut header, field, len);
    header
}

#[pyfunction]
pub fn packed_ids<'py>(
    py: Python<'py>,
    field: u32,
    ids: PyReadonlyArray1<'py, u32>,
) -> PyResult<Bound<'py, PyBytes>> {
    let ids = ids.as_slice()?.to_vec(); // Without the GIL, another thread could change the array.
    bytes_of(py, &detached(py, ids.len() / 4, || wire::packed_ids(field, &ids)))
}

#[pyfunction]
pub fn packed_rows<'py>(
    py: Python<'py>,
    field: u32,
    ids: PyReadonlyArray1<'py, u32>,
    bounds: PyReadonlyArray1<'py, i64>,
) -> PyResult<Bound<'py, PyBytes>> {
    let (ids, bounds) = (ids.as_slice()?.to_vec(), bounds.as_slice()?);
    let rows: Option<Vec<_>> =
        bounds.windows(2).map(|ends| ids.get(ends[0] as usize..ends[1] as usize)).collect();
    let rows = rows.ok_or_else(|| InputError::new_err("the batch's bounds lie outside its ids"))?;
    bytes_of(py, &detached(py, ids.len() / 4, || wire::packed_rows(field, &rows)))
}
