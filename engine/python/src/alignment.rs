//! Offsets, truncation and windows, for `lengthmax.Encoding`.

use lengthmax_core::{self as core, Run, Side, Unit};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::convert::{InputError, detached, python_error};

/// A `Run` as Python has it: start, stop, and how many ids are added before and after.
type Fields = (usize, usize, usize, usize);

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Alignment(core::Alignment);

#[pymethods]
impl Alignment {
    #[new]
    fn new(py: Python<'_>, text: &[u8], lengths: &[u8]) -> PyResult<Self> {
        detached(py, text.len() / 4, || core::Alignment::new(text, lengths.iter().copied()))
            .map(Self)
            .map_err(python_error)
    }

    /// `spans` has the start and the end of each token, one after the other.
    #[staticmethod]
    fn from_spans(py: Python<'_>, text: &[u8], spans: PyReadonlyArray1<u64>) -> PyResult<Self> {
        let spans = spans.as_slice()?.chunks_exact(2).map(|it| it[0] as usize..it[1] as usize);
        let spans = spans.collect();
        detached(py, text.len() / 4, || core::Alignment::from_spans(text, spans))
            .map(Self)
            .map_err(python_error)
    }

    fn span(&self, run: Fields, in_characters: bool) -> PyResult<(usize, usize)> {
        let span = self.0.span(&self.checked(run)?.tokens, unit(in_characters));
        Ok((span.start, span.end))
    }

    /// The start and the end of each id, one after the other.
    fn offsets<'py>(
        &self,
        py: Python<'py>,
        run: Fields,
        in_characters: bool,
    ) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let run = self.checked(run)?;
        let flat = detached(py, run.id_count(), || {
            let mut flat = Vec::with_capacity(2 * run.id_count());
            self.0.each_offset(&run, unit(in_characters), |offset| {
                flat.extend([offset.start as i64, offset.end as i64])
            });
            flat
        });
        Ok(PyArray1::from_vec(py, flat))
    }

    fn truncate(
        &self,
        run: Fields,
        max_tokens: i64,
        left: bool,
    ) -> PyResult<(Fields, Option<Fields>)> {
        let side = if left { Side::Left } else { Side::Right };
        let (kept, cut) =
            self.0.truncate(&self.checked(run)?, max_tokens, side).map_err(python_error)?;
        Ok((fields(kept), cut.map(fields)))
    }

    fn windows(&self, run: Fields, max_tokens: i64, overlap: i64) -> PyResult<Vec<Fields>> {
        let run = self.checked(run)?;
        Ok(self.0.windows(&run, max_tokens, overlap).map_err(python_error)?.map(fields).collect())
    }
}

impl Alignment {
    fn checked(&self, (start, stop, before, after): Fields) -> PyResult<Run> {
        if start > stop || stop > self.0.token_count() {
            return Err(InputError::new_err(format!("the text has no tokens {start} to {stop}")));
        }
        Ok(Run { tokens: start..stop, before, after })
    }
}

fn fields(run: Run) -> Fields {
    (run.tokens.start, run.tokens.end, run.before, run.after)
}

fn unit(in_characters: bool) -> Unit {
    if in_characters { Unit::Characters } else { Unit::Bytes }
}
