//! A model's tokenizer as the base of phrases: what training and exporting ask of it.

use std::sync::Arc;

use lengthmax_core::train::{self, Marker};
use lengthmax_tokenizer as tokenizer;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::convert::python_error;
use crate::tokenizer::Engine;
use crate::train::Settings;

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct PhraseBase(pub Arc<dyn tokenizer::PhraseBase>);

#[pymethods]
impl PhraseBase {
    #[new]
    fn new(engine: &Engine) -> PyResult<Self> {
        Ok(Self(engine.core.phrase_base().map_err(python_error)?))
    }

    /// As the function `pack_documents`, but writes the marked text that phrases are learned from.
    fn pack_documents(
        &self,
        py: Python,
        settings: Settings,
        texts: Vec<PyBackedBytes>,
        unfinished: bool,
    ) -> PyResult<Vec<u8>> {
        let constraints = settings.constraints();
        py.detach(|| {
            let mut marker = Marker::new(self.0.as_ref(), &constraints);
            for (text, number) in texts.iter().zip(1..) {
                let ends_document = !unfinished || number < texts.len();
                marker.push(&String::from_utf8_lossy(text), ends_document).map_err(python_error)?;
            }
            Ok(marker.finish())
        })
    }

    fn mark(&self, phrase: &str) -> Option<Vec<u8>> {
        train::mark_phrase(self.0.as_ref(), phrase)
    }

    #[staticmethod]
    fn unmark(marked: &[u8]) -> Vec<u8> {
        train::unmark(marked)
    }

    /// The words into which the model's tokenizer splits `phrase`. Empty if it cannot be a phrase.
    fn words_of_phrase(&self, phrase: &str) -> Vec<String> {
        self.0.words_of_phrase(phrase).into_iter().flatten().filter_map(|word| word.text).collect()
    }

    fn unreachable_tokens(&self, py: Python) -> PyResult<Vec<Vec<String>>> {
        py.detach(|| self.0.unreachable_tokens()).map_err(python_error)
    }
}
