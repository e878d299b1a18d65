//! Whole characters and stop strings, for `lengthmax.DecodeStream`.

use lengthmax_core::{self as core, Released};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::convert::python_error;

#[pyclass(module = "lengthmax._engine")]
pub struct TextStream(core::TextStream);

#[pymethods]
impl TextStream {
    #[new]
    #[pyo3(signature = (stops, prompt, held = String::new()))]
    fn new(stops: Vec<Bound<'_, PyString>>, prompt: &[u8], held: String) -> PyResult<Self> {
        // No decoded text holds a lone surrogate, so a stop string with one could never match.
        let stops = stops.iter().filter_map(|stop| stop.extract().ok()).collect();
        let mut stream = core::TextStream::new(stops, prompt).map_err(python_error)?;
        stream.held = held;
        Ok(Self(stream))
    }

    fn __getnewargs__(&self) -> (&[String], &[u8], &str) {
        (self.0.stops(), &self.0.unfinished, &self.0.held)
    }

    fn __copy__(&self) -> Self {
        Self(self.0.clone())
    }

    /// The text that has become certain, and the stop string after it, if any.
    fn push(&mut self, bytes: &[u8]) -> (String, Option<&str>) {
        let Released { text, stop } = self.0.push(bytes);
        (text, stop)
    }

    fn finish(&mut self) -> (String, Option<&str>) {
        let Released { text, stop } = self.0.finish();
        (text, stop)
    }
}
