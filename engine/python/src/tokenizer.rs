//! `Engine`, the native half of `lengthmax.Tokenizer`: a vocabulary of either kind, ready to use.

use std::collections::BTreeMap;
use std::sync::Arc;

use lengthmax_core::{self as core, Batch, Vocabulary};
use lengthmax_tokenizer::{Allowed, Detokenizer, SpecialOptions, Tokenized, Tokenizer};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyInt, PyList, PyString};

use crate::alignment::Alignment;
use crate::chat::{Chat, ConfigFields};
use crate::convert::{detached, python_error};
use crate::decode::{decode_bytes, decode_text};
use crate::ids::{known_ids, with_spare_ids};
use crate::inputs::{Part, text_bytes, text_of, with_segments};

type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// Up to this many ids are copied into a new array. For more, it is cheaper to hand their buffer
/// over.
const MAX_IDS_TO_COPY: usize = 1 << 14;

/// Special-token options, compiled for one vocabulary.
#[pyclass(frozen, module = "lengthmax._engine")]
pub struct CompiledSpecials(core::CompiledSpecials);

#[pymethods]
impl CompiledSpecials {
    /// The ids that it puts before and after a text.
    fn ends(&self) -> (&[u32], &[u32]) {
        (&self.0.before, &self.0.after)
    }
}

/// A compiled vocabulary. `lengthmax.Tokenizer` checks the arguments, and documents the methods.
#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Engine {
    /// Shared with the listener.
    pub core: Arc<Tokenizer>,
    /// Every id as a Python `int`, made on first use. A list of ids shares these, and so needs no
    /// allocation for each item.
    integers: PyOnceLock<Vec<Py<PyInt>>>,
}

#[pymethods]
impl Engine {
    #[staticmethod]
    fn from_json(py: Python<'_>, json: &[u8]) -> PyResult<Self> {
        Self::build(py, || Tokenizer::from_json(json))
    }

    #[staticmethod]
    fn from_tokens(
        py: Python<'_>,
        learned: Vec<Bound<'_, PyBytes>>,
        specials: Vec<String>,
        rule: &str,
    ) -> PyResult<Self> {
        let learned: Vec<_> = learned.iter().map(|token| token.as_bytes()).collect();
        Self::build(py, || {
            Tokenizer::from_vocabulary(Vocabulary::new(learned, &specials, rule.parse()?)?)
        })
    }

    /// `pipeline` is the content of a `tokenizer.json`, and `config` a `ModelConfig`.
    #[staticmethod]
    fn from_huggingface(py: Python<'_>, pipeline: &str, config: ConfigFields) -> PyResult<Self> {
        Self::build(py, || Tokenizer::from_huggingface(pipeline, config.into()))
    }

    fn with_config(&self, py: Python<'_>, config: ConfigFields) -> PyResult<Self> {
        Self::build(py, || self.core.with_config(config.into()))
    }

    fn with_chat_template(
        &self,
        py: Python<'_>,
        source: String,
        named_tokens: BTreeMap<String, String>,
    ) -> PyResult<Self> {
        Self::build(py, || self.core.with_chat_template(source, named_tokens))
    }

    fn with_phrases(&self, py: Python<'_>, phrases: Vec<String>) -> PyResult<Self> {
        Self::build(py, || self.core.with_phrases(&phrases))
    }

    fn phrases(&self) -> &[String] {
        self.core.phrases()
    }

    fn expand<'py>(&self, ids: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyList>> {
        let (py, ids) = (ids.py(), self.known_ids(&ids)?);
        self.list(py, &detached(py, ids.len(), || self.core.expand(&ids)))
    }

    fn to_json(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.core.to_json())
    }

    fn id(&self) -> &str {
        self.core.id()
    }

    fn vocab_size(&self) -> usize {
        self.core.vocab_size()
    }

    fn kind(&self) -> &'static str {
        self.core.kind().name()
    }

    fn rule(&self) -> &'static str {
        self.core.rule()
    }

    fn instruction_set(&self) -> PyResult<&'static str> {
        Ok(self.core.instruction_set().map_err(python_error)?.name())
    }

    fn chat_template(&self) -> Option<&String> {
        self.core.config()?.chat_templates.get("default")
    }

    fn named_tokens(&self) -> &BTreeMap<String, String> {
        &self.core.specials().named
    }

    fn max_model_len(&self) -> Option<usize> {
        self.core.config()?.max_model_len
    }

    fn caveats(&self) -> Vec<String> {
        self.core.caveats()
    }

    fn special_tokens(&self) -> Vec<(u32, &str)> {
        self.core.specials().iter().collect()
    }

    fn bos_id(&self) -> PyResult<u32> {
        self.core.specials().bos_id().map_err(python_error)
    }

    fn eot_id(&self) -> PyResult<u32> {
        self.core.specials().eot_id().map_err(python_error)
    }

    fn pad_id(&self) -> PyResult<u32> {
        self.core.specials().pad_id().map_err(python_error)
    }

    fn learned_tokens(&self) -> PyResult<Vec<&[u8]>> {
        self.core.learned_tokens().map_err(python_error)
    }

    fn pieces(&self, ids: Bound<'_, PyAny>) -> PyResult<Vec<&[u8]>> {
        let tokens = self.core.token_bytes();
        Ok(self.known_ids(&ids)?.into_iter().map(|id| tokens.get(id)).collect())
    }

    fn completions(&self, py: Python<'_>, rest: &[u8], allowed: Vec<u32>) -> Vec<u32> {
        py.detach(|| self.core.completions(rest, &allowed))
    }

    fn partial_matches(&self, rest: &[u8]) -> PyResult<Vec<u32>> {
        Ok(self.core.prefix_encoder().map_err(python_error)?.partial_matches(rest))
    }

    /// `allowed` lists the special tokens to recognise in a text. `None` means all of them.
    fn compile_specials(
        &self,
        allowed: Option<Vec<u32>>,
        add_bos: bool,
        add_eot: bool,
        add_special_tokens: bool,
    ) -> PyResult<CompiledSpecials> {
        let allowed = allowed.map_or(Allowed::All, Allowed::Only);
        let options = SpecialOptions { allowed, add_bos, add_eot, add_special_tokens };
        self.core.compile_specials(&options).map(CompiledSpecials).map_err(python_error)
    }

    fn encode<'py>(
        &self,
        input: Bound<'py, PyAny>,
        specials: Option<&CompiledSpecials>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyList>> {
        self.with_encoded(&input, specials, threads, |ids| self.list(input.py(), ids))?
    }

    fn encode_to_numpy<'py>(
        &self,
        input: Bound<'py, PyAny>,
        specials: Option<&CompiledSpecials>,
        threads: usize,
    ) -> PyResult<Array<'py, u32>> {
        self.with_encoded(&input, specials, threads, |ids| array(input.py(), ids))
    }

    fn count(
        &self,
        input: Bound<'_, PyAny>,
        specials: Option<&CompiledSpecials>,
        threads: usize,
    ) -> PyResult<usize> {
        self.with_encoded(&input, specials, threads, |ids| ids.len())
    }

    fn encode_batch<'py>(
        &self,
        inputs: Bound<'py, PyAny>,
        specials: Option<&CompiledSpecials>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyList>> {
        let py = inputs.py();
        let batch = self.encode_many(py, inputs.try_iter()?, specials, threads)?;
        PyList::new(py, batch.rows().map(|ids| self.list(py, ids)).collect::<PyResult<Vec<_>>>()?)
    }

    fn encode_batch_to_numpy<'py>(
        &self,
        inputs: Bound<'py, PyAny>,
        specials: Option<&CompiledSpecials>,
        threads: usize,
    ) -> PyResult<(Array<'py, u32>, Array<'py, i64>)> {
        let py = inputs.py();
        let Batch { mut ids, bounds } =
            self.encode_many(py, inputs.try_iter()?, specials, threads)?;
        Ok((
            array(py, &mut ids),
            PyArray1::from_iter(py, bounds.into_iter().map(|bound| bound as i64)),
        ))
    }

    /// The ids of `input`, without those that `specials` adds, and where they lie in its text.
    fn tokenize<'py>(
        &self,
        input: Bound<'py, PyAny>,
        specials: Option<&CompiledSpecials>,
        threads: usize,
    ) -> PyResult<(Array<'py, u32>, Alignment)> {
        let (py, mut parts) = (input.py(), Vec::new());
        Part::collect(input.clone(), self.core.vocab_size(), &mut parts)?;
        with_segments(&parts, |segments| {
            let tokenize = || self.core.tokenize(segments, or_plain(specials), threads);
            let Tokenized { text, mut ids, extents } =
                detached(py, text_bytes(segments), tokenize).map_err(python_error)?;
            let source = input.cast_into_exact().unwrap_or_else(|_| PyBytes::new(py, &text));
            Ok((array(py, &mut ids), Alignment::new(source.unbind(), extents)))
        })?
    }

    fn render_chat(&self, py: Python<'_>, chat: &Chat) -> PyResult<String> {
        py.detach(|| Ok(chat.render(&self.core, false)?.text))
    }

    fn encode_chat<'py>(
        &self,
        py: Python<'py>,
        chat: &Chat,
        sanitize: bool,
    ) -> PyResult<Bound<'py, PyList>> {
        let encode = || {
            self.core.encode_chat(&chat.render(&self.core, sanitize)?, None).map_err(python_error)
        };
        self.list(py, &py.detach(encode)?)
    }

    /// The ids, how many of them are stable, and how many bytes those cover.
    fn stable_prefix<'py>(
        &self,
        py: Python<'py>,
        text: &[u8],
        specials: Option<&CompiledSpecials>,
        threads: usize,
    ) -> PyResult<(Array<'py, u32>, usize, usize)> {
        let encoder = self.core.prefix_encoder().map_err(python_error)?;
        let mut found =
            detached(py, text.len(), || encoder.stable_prefix(text, or_plain(specials), threads));
        Ok((array(py, &mut found.ids), found.stable_ids, found.stable_bytes))
    }

    fn decode<'py>(
        &self,
        ids: Bound<'py, PyAny>,
        #[pyo3(from_py_with = Bound::is_truthy)] skip_special: bool,
        on_unknown: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        decode_bytes(&self.core, &mut Detokenizer::new(skip_special), &ids, on_unknown.as_ref())
    }

    fn decode_text<'py>(
        &self,
        ids: Bound<'py, PyAny>,
        #[pyo3(from_py_with = Bound::is_truthy)] skip_special: bool,
        on_unknown: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyString>> {
        decode_text(&self.core, &mut Detokenizer::new(skip_special), &ids, on_unknown.as_ref())
    }
}

impl Engine {
    fn build(
        py: Python<'_>,
        build: impl Send + FnOnce() -> core::Result<Tokenizer>,
    ) -> PyResult<Self> {
        let core = Arc::new(py.detach(build).map_err(python_error)?);
        Ok(Self { core, integers: PyOnceLock::new() })
    }

    /// Encodes one input and calls `read` with its ids. A plain text on one thread takes a fast
    /// path, into a reused buffer.
    fn with_encoded<T>(
        &self,
        input: &Bound<'_, PyAny>,
        specials: Option<&CompiledSpecials>,
        threads: usize,
        read: impl FnOnce(&mut Vec<u32>) -> T,
    ) -> PyResult<T> {
        let py = input.py();
        if let (None, 1) = (specials, threads)
            && let Some(text) = text_of(input)?
        {
            return with_spare_ids(|ids| {
                let encoded = detached(py, text.len(), || self.core.encode_to(&text, ids));
                encoded.map(|()| read(ids)).map_err(python_error)
            });
        }
        let inputs = [Ok(input.clone())].into_iter();
        Ok(read(&mut self.encode_many(py, inputs, specials, threads)?.ids))
    }

    fn encode_many<'py>(
        &self,
        py: Python<'py>,
        inputs: impl Iterator<Item = PyResult<Bound<'py, PyAny>>>,
        specials: Option<&CompiledSpecials>,
        threads: usize,
    ) -> PyResult<Batch> {
        let (mut parts, mut bounds) = (Vec::new(), vec![0]);
        for input in inputs {
            Part::collect(input?, self.core.vocab_size(), &mut parts)?;
            bounds.push(parts.len());
        }
        with_segments(&parts, |segments| {
            let inputs = bounds.windows(2).map(|ends| &segments[ends[0]..ends[1]]);
            let encode = || self.core.encode_batch(inputs, or_plain(specials), threads);
            detached(py, text_bytes(segments), encode)
        })?
        .map_err(python_error)
    }

    fn known_ids(&self, ids: &Bound<'_, PyAny>) -> PyResult<Vec<u32>> {
        known_ids(ids, self.core.vocab_size(), None)
    }

    fn list<'py>(&self, py: Python<'py>, ids: &[u32]) -> PyResult<Bound<'py, PyList>> {
        let integers = self.integers.get_or_init(py, || {
            (0..self.core.vocab_size()).map(|id| PyInt::new(py, id).unbind()).collect()
        });
        PyList::new(py, ids.iter().map(|&id| &integers[id as usize]))
    }
}

fn or_plain(specials: Option<&CompiledSpecials>) -> &core::CompiledSpecials {
    static PLAIN: core::CompiledSpecials = core::CompiledSpecials::PLAIN;
    specials.map_or(&PLAIN, |specials| &specials.0)
}

/// `ids` as a NumPy array. A long one takes over their buffer, and leaves `ids` empty.
fn array<'py>(py: Python<'py>, ids: &mut Vec<u32>) -> Array<'py, u32> {
    if ids.len() <= MAX_IDS_TO_COPY {
        return PyArray1::from_slice(py, ids);
    }
    ids.shrink_to_fit();
    PyArray1::from_vec(py, std::mem::take(ids))
}
