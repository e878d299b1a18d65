//! The trainer's steps. `lengthmax.training` decides their order and where they run.

use std::sync::Arc;

use lengthmax_core::train::{
    self, Constraints, Growth, Joins, LengthUnit, Marker, Role, Search, Segmentation,
};
use lengthmax_tokenizer as tokenizer;
use pyo3::exceptions::{PyInterruptedError, PyOSError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::convert::python_error;
use crate::tokenizer::Engine;

/// Packs `texts` for training. With `unfinished`, the last one's document goes on in the next call.
#[pyfunction]
pub fn pack_documents(py: Python, texts: Vec<PyBackedBytes>, unfinished: bool) -> Vec<u8> {
    py.detach(|| {
        let mut packed = Vec::new();
        for (text, number) in texts.iter().zip(1..) {
            train::pack(text, !unfinished || number < texts.len(), &mut packed);
        }
        packed
    })
}

#[pyfunction]
pub fn thin_pieces(py: Python, packed: &[u8], offset: u64, rate: f64, seed: u64) -> Vec<u8> {
    py.detach(|| train::thin(packed, offset, rate, seed))
}

/// A model's tokenizer as the base of phrases: what training and exporting ask of it.
#[pyclass(frozen, module = "lengthmax._engine")]
pub struct PhraseBase(Arc<dyn tokenizer::PhraseBase>);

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

#[pyclass(module = "lengthmax._engine")]
pub struct Sample(train::Sample);

#[pymethods]
impl Sample {
    #[new]
    fn new() -> Self {
        Self(train::Sample::default())
    }

    fn push(&mut self, py: Python, packed: &[u8]) {
        py.detach(|| self.0.push(packed));
    }
}

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct StringSet(Arc<train::StringSet>);

#[pymethods]
impl StringSet {
    #[new]
    fn new(py: Python, strings: Vec<PyBackedBytes>) -> PyResult<Self> {
        Ok(Self(py.detach(|| train::StringSet::new(&strings)).map_err(python_error)?.into()))
    }
}

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct WorkingVocabulary(train::WorkingVocabulary);

#[pymethods]
impl WorkingVocabulary {
    #[new]
    fn new(strings: &StringSet, roles: &[u8]) -> PyResult<Self> {
        let vocabulary = train::WorkingVocabulary::new(strings.0.clone(), &decode_roles(roles)?);
        vocabulary.map(Self).ok_or_else(mismatch)
    }
}

/// Runs the steps that search a sample for strings, on several threads. Once another thread has
/// called `stop`, they raise `InterruptedError`.
#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Searcher {
    constraints: Constraints,
    length_unit: LengthUnit,
    min_documents: usize,
    batch_size: usize,
    threads: usize,
    stop: train::StopSignal,
}

/// The fields of `TrainSettings` that a search needs.
#[derive(FromPyObject)]
struct Settings {
    max_token_bytes: u8,
    word_separated: bool,
    split_endings: Option<bool>,
    split_digits: bool,
    split_joins: Option<bool>,
    joins: Vec<String>,
    score: String,
    min_documents: usize,
}

impl Settings {
    /// The constraints that follow from the settings. `Searcher::new` adds those that depend on the
    /// vocabulary: `whole_words`, `reserved` and `base`.
    fn constraints(&self) -> Constraints {
        let sides = |join: &String| Some((join.chars().next()?, join.chars().nth(1)));
        Constraints {
            max_bytes: self.max_token_bytes,
            word_separated: self.word_separated,
            whole_words: false,
            split_endings: self.split_endings.unwrap_or_default(),
            split_digits: self.split_digits,
            joins: Joins {
                standard: self.split_joins.unwrap_or_default(),
                own: self.joins.iter().filter_map(sides).collect(),
            },
            reserved: Vec::new(),
            base: None,
        }
    }
}

#[pymethods]
impl Searcher {
    #[new]
    #[pyo3(signature = (settings, reserved, batch_size, threads, whole_words=false, base=None))]
    fn new(
        settings: Settings,
        reserved: Vec<Vec<u8>>,
        batch_size: usize,
        threads: usize,
        whole_words: bool,
        base: Option<&PhraseBase>,
    ) -> Self {
        let base = base.map(|base| Arc::clone(&base.0) as _);
        Self {
            constraints: Constraints { whole_words, reserved, base, ..settings.constraints() },
            length_unit: match settings.score.as_str() {
                "bytes" => LengthUnit::Bytes,
                _ => LengthUnit::Symbols,
            },
            min_documents: settings.min_documents,
            batch_size,
            threads,
            stop: train::StopSignal::default(),
        }
    }

    fn stop(&self) {
        self.stop.raise();
    }

    fn grow(
        &self,
        sample: PyRef<Sample>,
        known: &WorkingVocabulary,
        wanted: usize,
        word_starts: usize,
        scoreboard_size: usize,
    ) -> PyResult<(Vec<Vec<u8>>, f64)> {
        let Self { length_unit, min_documents, .. } = *self;
        let growth = Growth { wanted, word_starts, length_unit, min_documents };
        let grown = self.run(&sample, scoreboard_size, |sample, search| {
            train::grow(sample, &known.0, growth, search, &self.stop)
        })?;
        Ok((grown.tokens, grown.symbols_per_char))
    }

    fn find_candidates(
        &self,
        sample: PyRef<Sample>,
        vocabulary: &WorkingVocabulary,
        rule: &str,
        scoreboard_size: usize,
    ) -> PyResult<Vec<Vec<u8>>> {
        let segmentation = segmentation(rule)?;
        self.run(&sample, scoreboard_size, |sample, search| {
            train::find_candidates(sample, &vocabulary.0, segmentation, search, &self.stop)
        })
    }
}

impl Searcher {
    /// Runs `step` without the GIL, on a thread pool made for it alone, so that no pool is ever
    /// inherited across a `fork`.
    fn run<T: Send>(
        &self,
        sample: &PyRef<Sample>,
        scoreboard_size: usize,
        step: impl FnOnce(&train::Sample, &Search) -> Result<T, train::Stopped> + Send,
    ) -> PyResult<T> {
        let search = Search {
            constraints: self.constraints.clone(),
            scoreboard_size,
            batch_size: self.batch_size,
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).build();
        let pool = pool.map_err(|error| PyOSError::new_err(error.to_string()))?;
        let (py, sample) = (sample.py(), &sample.0);
        py.detach(|| pool.install(|| step(sample, &search)))
            .map_err(|stopped| PyInterruptedError::new_err(stopped.to_string()))
    }
}

#[pyclass(module = "lengthmax._engine")]
pub struct Scores(train::Scores);

#[pymethods]
impl Scores {
    #[new]
    #[pyo3(signature = (packed=None))]
    fn new(packed: Option<&[u8]>) -> PyResult<Self> {
        let scores = packed.map_or_else(|| Some(train::Scores::default()), train::Scores::unpack);
        scores.map(Self).ok_or_else(|| PyValueError::new_err("these are not packed scores"))
    }

    fn __getnewargs__(&self) -> (Vec<u8>,) {
        (self.0.pack(),)
    }

    #[getter]
    fn tokens(&self) -> u64 {
        self.0.tokens
    }

    #[getter]
    fn characters(&self) -> u64 {
        self.0.characters
    }

    fn totals(&self) -> Vec<(i64, u64, u64)> {
        self.0.totals.iter().map(|it| (it.saved, it.squares, it.count)).collect()
    }

    fn measure(
        &mut self,
        py: Python,
        vocabulary: &WorkingVocabulary,
        rule: &str,
        block: &[u8],
    ) -> PyResult<()> {
        let segmentation = segmentation(rule)?;
        py.detach(|| self.0.measure(&vocabulary.0, segmentation, block));
        Ok(())
    }

    fn merge(&mut self, other: &Self) {
        self.0.merge(&other.0);
    }

    fn exchange(
        &self,
        py: Python,
        vocabulary: &WorkingVocabulary,
        keep: usize,
        fill: usize,
    ) -> Vec<u8> {
        encode_roles(py.detach(|| train::exchange(&vocabulary.0, &self.0, keep, fill)))
    }

    fn restore(
        &self,
        py: Python,
        vocabulary: &WorkingVocabulary,
        vacancies: usize,
        excess: i64,
    ) -> Vec<u8> {
        encode_roles(py.detach(|| train::restore(&vocabulary.0, &self.0, vacancies, excess)))
    }

    fn best_strings(&self, roles: &[u8], candidates: usize) -> PyResult<Vec<usize>> {
        Ok(train::best_strings(&decode_roles(roles)?, &self.0, candidates))
    }
}

#[pyclass(module = "lengthmax._engine")]
pub struct DocumentFrequencies {
    strings: Arc<train::StringSet>,
    frequencies: train::DocumentFrequencies,
}

#[pymethods]
impl DocumentFrequencies {
    #[new]
    fn new(strings: &StringSet) -> Self {
        let frequencies = train::DocumentFrequencies::new(&strings.0);
        Self { frequencies, strings: strings.0.clone() }
    }

    fn add(&mut self, py: Python, block: &[u8]) {
        py.detach(|| self.frequencies.add(&self.strings, block));
    }

    fn counts(&self) -> Vec<u64> {
        self.frequencies.counts().to_vec()
    }
}

fn decode_roles(codes: &[u8]) -> PyResult<Vec<Role>> {
    codes.iter().map(|&code| Role::from_code(code).ok_or_else(mismatch)).collect()
}

fn encode_roles(roles: Vec<Role>) -> Vec<u8> {
    roles.into_iter().map(|role| role as u8).collect()
}

fn mismatch() -> PyErr {
    PyValueError::new_err("the roles do not fit the strings")
}

/// `name` is that of a rule, or `phrases`.
fn segmentation(name: &str) -> PyResult<Segmentation> {
    match name {
        "phrases" => Ok(Segmentation::Phrases),
        rule => rule.parse().map(Segmentation::Rule).map_err(python_error),
    }
}
