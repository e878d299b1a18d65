//! The two halves of `lengthmax.DecodeStream`: ids to bytes, and bytes to text.

use lengthmax_core::{self as core, Released};
use lengthmax_tokenizer as tokenizer;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use crate::convert::python_error;
use crate::decode::decode_bytes;
use crate::tokenizer::Engine;

/// Decodes the ids of one text, a few at a time.
#[pyclass(module = "lengthmax._engine")]
pub struct Detokenizer(tokenizer::Detokenizer);

#[pymethods]
impl Detokenizer {
    #[new]
    #[pyo3(signature = (skip_special, opens_text = true))]
    fn new(skip_special: bool, opens_text: bool) -> Self {
        Self(tokenizer::Detokenizer { skip_special, opens_text })
    }

    fn __getnewargs__(&self) -> (bool, bool) {
        (self.0.skip_special, self.0.opens_text)
    }

    fn __copy__(&self) -> Self {
        Self(self.0)
    }

    fn push<'py>(
        this: &Bound<'py, Self>,
        engine: &Engine,
        ids: Bound<'py, PyAny>,
        on_unknown: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        // Not borrowed in the meantime, since `on_unknown` or another thread may copy the stream.
        let mut state = this.borrow().0;
        let bytes = decode_bytes(&engine.core, &mut state, &ids, on_unknown.as_ref())?;
        this.borrow_mut().0 = state;
        Ok(bytes)
    }
}

/// Releases whole characters, up to a stop string.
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
