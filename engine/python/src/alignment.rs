//! Offsets, truncation and windows, for `lengthmax.Encoding`.

use std::sync::OnceLock;

use lengthmax_core::{self as core, Extents, Run, Side, Unit};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::convert::{InputError, detached, python_error};

/// A `Run` as Python has it: start, stop, and how many ids are added before and after.
type Fields = (usize, usize, usize, usize);

/// A text, and where its tokens lie in it.
#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Alignment {
    #[pyo3(get)]
    source: Py<PyBytes>,
    extents: Extents,
    /// Made on first use, so that a caller who wants only ids and pieces does not wait for it.
    index: OnceLock<core::Alignment>,
}

/// `Extents` as a pickle holds them.
#[derive(FromPyObject, IntoPyObject)]
enum PickledExtents {
    Lengths(Py<PyBytes>),
    Spans(Vec<(usize, usize)>),
}

#[pymethods]
impl Alignment {
    #[new]
    fn unpickle(py: Python<'_>, source: Py<PyBytes>, extents: PickledExtents) -> Self {
        let extents = match extents {
            PickledExtents::Lengths(lengths) => Extents::Lengths(lengths.as_bytes(py).into()),
            PickledExtents::Spans(spans) => {
                Extents::Spans(spans.into_iter().map(|(start, end)| start..end).collect())
            }
        };
        Self::new(source, extents)
    }

    fn __getnewargs__(&self, py: Python<'_>) -> (&Py<PyBytes>, PickledExtents) {
        let extents = match &self.extents {
            Extents::Lengths(lengths) => PickledExtents::Lengths(PyBytes::new(py, lengths).into()),
            Extents::Spans(spans) => {
                PickledExtents::Spans(spans.iter().map(|span| (span.start, span.end)).collect())
            }
        };
        (&self.source, extents)
    }

    fn span(&self, py: Python<'_>, run: Fields, in_characters: bool) -> PyResult<(usize, usize)> {
        let (index, run) = self.checked(py, run)?;
        let span = index.span(&run.tokens, unit(in_characters));
        Ok((span.start, span.end))
    }

    /// The start and the end of each id, one after the other.
    fn offsets<'py>(
        &self,
        py: Python<'py>,
        run: Fields,
        in_characters: bool,
    ) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let (index, run) = self.checked(py, run)?;
        let flat = detached(py, run.id_count(), || {
            let mut flat = Vec::with_capacity(2 * run.id_count());
            index.each_offset(&run, unit(in_characters), |offset| {
                flat.extend([offset.start as i64, offset.end as i64])
            });
            flat
        });
        Ok(PyArray1::from_vec(py, flat))
    }

    fn truncate(
        &self,
        py: Python<'_>,
        run: Fields,
        max_tokens: i64,
        left: bool,
    ) -> PyResult<(Fields, Option<Fields>)> {
        let side = if left { Side::Left } else { Side::Right };
        let (index, run) = self.checked(py, run)?;
        let (kept, cut) = index.truncate(&run, max_tokens, side).map_err(python_error)?;
        Ok((fields(kept), cut.map(fields)))
    }

    fn windows(
        &self,
        py: Python<'_>,
        run: Fields,
        max_tokens: i64,
        overlap: i64,
    ) -> PyResult<Vec<Fields>> {
        let (index, run) = self.checked(py, run)?;
        Ok(index.windows(&run, max_tokens, overlap).map_err(python_error)?.map(fields).collect())
    }
}

impl Alignment {
    /// `extents` are checked against `source` on first use.
    pub fn new(source: Py<PyBytes>, extents: Extents) -> Self {
        Self { source, extents, index: OnceLock::new() }
    }

    /// The index, and a run that is safe to ask it about.
    fn checked(&self, py: Python<'_>, run: Fields) -> PyResult<(&core::Alignment, Run)> {
        let (index, (start, stop, before, after)) = (self.index(py)?, run);
        if start > stop || stop > index.token_count() {
            return Err(InputError::new_err(format!("the text has no tokens {start} to {stop}")));
        }
        Ok((index, Run { tokens: start..stop, before, after }))
    }

    fn index(&self, py: Python<'_>) -> PyResult<&core::Alignment> {
        if let Some(index) = self.index.get() {
            return Ok(index);
        }
        let text = self.source.as_bytes(py);
        let index =
            detached(py, text.len() / 4, || core::Alignment::new(text, self.extents.clone()));
        let index = index.map_err(python_error)?;
        Ok(self.index.get_or_init(|| index))
    }
}

fn fields(run: Run) -> Fields {
    (run.tokens.start, run.tokens.end, run.before, run.after)
}

fn unit(in_characters: bool) -> Unit {
    if in_characters { Unit::Characters } else { Unit::Bytes }
}
