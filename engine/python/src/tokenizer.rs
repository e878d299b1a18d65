//! A vocabulary with its encoder.

use std::sync::Arc;

use lengthmax_core::{self as core, Batch, Segment, Tokenizer, Vocabulary};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyInt, PyList};

use crate::convert::{Part, detached, known_ids, python_error, text_of, with_copy_of_array};

type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// Up to here, copying ids into a new array is cheaper than lending it their memory.
const MAX_IDS_TO_COPY: usize = 1 << 14;

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Framing(core::Framing);

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Engine {
    pub core: Arc<Tokenizer>,
    /// Every id as a Python object, so that a list of ids allocates nothing but itself.
    integers: PyOnceLock<Vec<Py<PyInt>>>,
}

#[pymethods]
impl Engine {
    #[staticmethod]
    fn from_json(py: Python<'_>, json: &[u8]) -> PyResult<Self> {
        py.detach(|| Self::compile(Vocabulary::from_json(json)?)).map_err(python_error)
    }

    #[staticmethod]
    fn from_tokens(
        py: Python<'_>,
        learned: Vec<Bound<'_, PyBytes>>,
        specials: Vec<String>,
        rule: &str,
    ) -> PyResult<Self> {
        let learned: Vec<_> = learned.iter().map(|token| token.as_bytes()).collect();
        py.detach(|| Self::compile(Vocabulary::new(learned, &specials, rule.parse()?)?))
            .map_err(python_error)
    }

    fn to_json(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.core.vocabulary.to_json())
    }

    fn id(&self) -> &str {
        self.core.vocabulary.id()
    }

    fn vocab_size(&self) -> usize {
        self.core.vocabulary.len()
    }

    fn rule(&self) -> &'static str {
        self.core.vocabulary.rule().name()
    }

    fn instruction_set(&self) -> &'static str {
        self.core.encoder.instructions().name()
    }

    fn special_tokens(&self) -> Vec<(u32, &[u8])> {
        self.core.vocabulary.specials().collect()
    }

    fn learned_tokens(&self) -> Vec<&[u8]> {
        self.core.vocabulary.learned().map(|(_, token)| token).collect()
    }

    fn token_lengths(&self, ids: Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
        let (py, ids, lengths) = (ids.py(), self.known_ids(&ids)?, self.core.vocabulary.lengths());
        Ok(detached(py, ids.len() / 4, || ids.iter().map(|&id| lengths[id as usize]).collect()))
    }

    fn pieces(&self, ids: Bound<'_, PyAny>) -> PyResult<Vec<&[u8]>> {
        let token = |id| self.core.vocabulary.token(id).unwrap_or_default();
        Ok(self.known_ids(&ids)?.into_iter().map(token).collect())
    }

    fn completions(&self, py: Python<'_>, rest: &[u8], allowed: Vec<u32>) -> Vec<u32> {
        py.detach(|| self.core.completions(rest, &allowed))
    }

    fn matches(&self, text: &[u8]) -> Vec<u32> {
        self.core.encoder.matches(text).map(|found| found.id).collect()
    }

    fn framing(
        &self,
        allowed: Vec<u32>,
        before: Option<u32>,
        after: Option<u32>,
    ) -> PyResult<Framing> {
        core::Framing::new(&self.core.vocabulary, &allowed, before, after)
            .map(Framing)
            .map_err(python_error)
    }

    fn encode<'py>(
        &self,
        input: Bound<'py, PyAny>,
        framing: Option<&Framing>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyList>> {
        self.list(input.py(), &self.encode_one(input, framing, threads)?)
    }

    fn encode_to_numpy<'py>(
        &self,
        input: Bound<'py, PyAny>,
        framing: Option<&Framing>,
        threads: usize,
    ) -> PyResult<Array<'py, u32>> {
        Ok(array(input.py(), self.encode_one(input, framing, threads)?))
    }

    fn count(
        &self,
        input: Bound<'_, PyAny>,
        framing: Option<&Framing>,
        threads: usize,
    ) -> PyResult<usize> {
        Ok(self.encode_one(input, framing, threads)?.len())
    }

    fn encode_batch<'py>(
        &self,
        inputs: Bound<'py, PyAny>,
        framing: Option<&Framing>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyList>> {
        let py = inputs.py();
        let batch = self.encode_many(py, inputs.try_iter()?, framing, threads)?;
        PyList::new(py, batch.rows().map(|ids| self.list(py, ids)).collect::<PyResult<Vec<_>>>()?)
    }

    fn encode_batch_to_numpy<'py>(
        &self,
        inputs: Bound<'py, PyAny>,
        framing: Option<&Framing>,
        threads: usize,
    ) -> PyResult<(Array<'py, u32>, Array<'py, i64>)> {
        let py = inputs.py();
        let Batch { ids, bounds } = self.encode_many(py, inputs.try_iter()?, framing, threads)?;
        Ok((array(py, ids), PyArray1::from_iter(py, bounds.into_iter().map(|bound| bound as i64))))
    }

    /// The ids, how many of them are stable, and how many bytes those cover.
    fn stable_prefix<'py>(
        &self,
        py: Python<'py>,
        text: &[u8],
        framing: Option<&Framing>,
        threads: usize,
    ) -> (Array<'py, u32>, usize, usize) {
        let plain = core::Framing::default();
        let framing = framing.map_or(&plain, |framing| &framing.0);
        let found =
            detached(py, text.len(), || self.core.encoder.stable_prefix(text, framing, threads));
        (array(py, found.ids), found.stable_ids, found.stable_bytes)
    }

    fn decode<'py>(&self, ids: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
        // Decoding checks every id itself, so an array needs no pass of its own for that.
        with_copy_of_array(&ids, |copy| self.bytes(ids.py(), copy))
            .unwrap_or_else(|| self.bytes(ids.py(), &self.known_ids(&ids)?))
    }

    fn decode_skipping<'py>(
        &self,
        ids: Bound<'py, PyAny>,
        specials: bool,
        on_unknown: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let mut kept = known_ids(&ids, self.core.vocabulary.len(), on_unknown.as_ref())?;
        if specials {
            detached(ids.py(), kept.len() / 4, || {
                kept.retain(|&id| !self.core.vocabulary.is_special(id))
            });
        }
        self.bytes(ids.py(), &kept)
    }
}

impl Engine {
    fn compile(vocabulary: Vocabulary) -> core::Result<Self> {
        Ok(Self { core: Arc::new(Tokenizer::new(vocabulary)?), integers: PyOnceLock::new() })
    }

    fn encode_one(
        &self,
        input: Bound<'_, PyAny>,
        framing: Option<&Framing>,
        threads: usize,
    ) -> PyResult<Vec<u32>> {
        let py = input.py();
        if let (Some(text), None, 1) = (text_of(&input)?, framing, threads) {
            return Ok(detached(py, text.len(), || self.core.encoder.encode(text)));
        }
        Ok(self.encode_many(py, [Ok(input)].into_iter(), framing, threads)?.ids)
    }

    fn encode_many<'py>(
        &self,
        py: Python<'py>,
        inputs: impl Iterator<Item = PyResult<Bound<'py, PyAny>>>,
        framing: Option<&Framing>,
        threads: usize,
    ) -> PyResult<Batch> {
        let (mut parts, mut bounds) = (Vec::new(), vec![0]);
        for input in inputs {
            Part::collect(input?, self.core.vocabulary.len(), &mut parts)?;
            bounds.push(parts.len());
        }
        let segments = parts.iter().map(Part::segment).collect::<PyResult<Vec<_>>>()?;
        let inputs = bounds.windows(2).map(|ends| segments[ends[0]..ends[1]].iter().copied());
        let bytes = segments.iter().filter_map(Segment::text).map(<[u8]>::len).sum();
        let plain = core::Framing::default();
        let framing = framing.map_or(&plain, |framing| &framing.0);
        Ok(detached(py, bytes, || self.core.encoder.encode_framed(inputs, framing, threads)))
    }

    fn known_ids(&self, ids: &Bound<'_, PyAny>) -> PyResult<Vec<u32>> {
        known_ids(ids, self.core.vocabulary.len(), None)
    }

    fn bytes<'py>(&self, py: Python<'py>, ids: &[u32]) -> PyResult<Bound<'py, PyBytes>> {
        let len = detached(py, ids.len() / 4, || self.core.vocabulary.decoded_len(ids));
        PyBytes::new_with(py, len.map_err(python_error)?, |text| {
            detached(py, ids.len(), || self.core.vocabulary.decode_into(ids, text))
                .map_err(python_error)
        })
    }

    fn list<'py>(&self, py: Python<'py>, ids: &[u32]) -> PyResult<Bound<'py, PyList>> {
        let integers = self.integers.get_or_init(py, || {
            (0..self.core.vocabulary.len()).map(|id| PyInt::new(py, id).unbind()).collect()
        });
        PyList::new(py, ids.iter().map(|&id| &integers[id as usize]))
    }
}

fn array(py: Python<'_>, mut ids: Vec<u32>) -> Array<'_, u32> {
    if ids.len() <= MAX_IDS_TO_COPY {
        return PyArray1::from_slice(py, &ids);
    }
    ids.shrink_to_fit();
    PyArray1::from_vec(py, ids)
}
