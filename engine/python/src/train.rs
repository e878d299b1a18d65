//! The trainer's steps. `lengthmax.training` decides their order and where they run.

use std::sync::Arc;

use lengthmax_core::train::{
    self, Growth, Joins, Quota, Score, Search, Segmentation, Shape, Standing,
};
use pyo3::exceptions::{PyInterruptedError, PyOSError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::convert::python_error;
use crate::phrases::PhraseBase;

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("MAX_PIECE", train::MAX_PIECE)?;
    module.add_function(wrap_pyfunction!(pack_documents, module)?)?;
    module.add_function(wrap_pyfunction!(thin_pieces, module)?)?;
    module.add_class::<PhraseBase>()?;
    module.add_class::<Sample>()?;
    module.add_class::<Lexicon>()?;
    module.add_class::<Roster>()?;
    module.add_class::<Searcher>()?;
    module.add_class::<Ledger>()?;
    module.add_class::<Spread>()
}

#[pyfunction]
fn pack_documents(py: Python, texts: Vec<PyBackedBytes>, unfinished: bool) -> Vec<u8> {
    py.detach(|| {
        let mut packed = Vec::new();
        for (text, number) in texts.iter().zip(1..) {
            train::pack(text, !unfinished || number < texts.len(), &mut packed);
        }
        packed
    })
}

#[pyfunction]
fn thin_pieces(py: Python, packed: &[u8], offset: u64, rate: f64, seed: u64) -> Vec<u8> {
    py.detach(|| train::thin(packed, offset, rate, seed))
}

#[pyclass(module = "lengthmax._engine")]
struct Sample(train::Sample);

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
struct Lexicon(Arc<train::Lexicon>);

#[pymethods]
impl Lexicon {
    #[new]
    fn new(py: Python, strings: Vec<PyBackedBytes>) -> PyResult<Self> {
        let lexicon = py.detach(|| train::Lexicon::new(&strings).map(Arc::new));
        lexicon.map(Self).ok_or_else(|| PyValueError::new_err("not a set of possible tokens"))
    }
}

#[pyclass(frozen, module = "lengthmax._engine")]
struct Roster(train::Roster);

#[pymethods]
impl Roster {
    #[new]
    fn new(lexicon: &Lexicon, standings: &[u8]) -> PyResult<Self> {
        let roster = train::Roster::new(Arc::clone(&lexicon.0), &decode_standings(standings)?);
        roster.map(Self).ok_or_else(mismatch)
    }
}

/// Searches samples on threads of its own, until it is stopped.
#[pyclass(frozen, module = "lengthmax._engine")]
struct Searcher {
    shape: Shape,
    score: Score,
    min_documents: usize,
    batch_size: usize,
    threads: usize,
    stop: train::StopSignal,
}

/// The fields of `TrainSettings` that a search needs.
#[derive(FromPyObject)]
pub struct Settings {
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
    /// As far as the settings decide it.
    pub fn shape(&self) -> Shape {
        let sides = |join: &String| Some((join.chars().next()?, join.chars().nth(1)));
        Shape {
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
            shape: Shape { whole_words, reserved, base, ..settings.shape() },
            score: if settings.score == "bytes" { Score::Bytes } else { Score::Symbols },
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
        known: &Roster,
        wanted: usize,
        word_starts: usize,
        scoreboard_size: usize,
    ) -> PyResult<(Vec<Vec<u8>>, f64)> {
        let Self { score, min_documents, .. } = *self;
        let growth = Growth { wanted, word_starts, score, min_documents };
        let grown = self.run(&sample, scoreboard_size, |sample, search| {
            train::grow(sample, &known.0, growth, search, &self.stop)
        })?;
        Ok((grown.tokens, grown.symbols_per_char))
    }

    fn nominate(
        &self,
        sample: PyRef<Sample>,
        roster: &Roster,
        rule: &str,
        scoreboard_size: usize,
    ) -> PyResult<Vec<Vec<u8>>> {
        let segmentation = segmentation(rule)?;
        self.run(&sample, scoreboard_size, |sample, search| {
            train::nominate(sample, &roster.0, segmentation, search, &self.stop)
        })
    }
}

impl Searcher {
    /// The pool lasts for one step, so none is ever inherited across a `fork`.
    fn run<T: Send>(
        &self,
        sample: &PyRef<Sample>,
        scoreboard_size: usize,
        step: impl FnOnce(&train::Sample, &Search) -> Result<T, train::Stopped> + Send,
    ) -> PyResult<T> {
        let search =
            Search { shape: self.shape.clone(), scoreboard_size, batch_size: self.batch_size };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).build();
        let pool = pool.map_err(|error| PyOSError::new_err(error.to_string()))?;
        let (py, sample) = (sample.py(), &sample.0);
        py.detach(|| pool.install(|| step(sample, &search)))
            .map_err(|stopped| PyInterruptedError::new_err(stopped.to_string()))
    }
}

#[pyclass(module = "lengthmax._engine")]
struct Ledger(train::Ledger);

#[pymethods]
impl Ledger {
    #[new]
    #[pyo3(signature = (packed=None))]
    fn new(packed: Option<&[u8]>) -> PyResult<Self> {
        let ledger = packed.map_or_else(|| Some(train::Ledger::default()), train::Ledger::unpack);
        ledger.map(Self).ok_or_else(|| PyValueError::new_err("not a packed ledger"))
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

    fn accounts(&self) -> Vec<(i64, u64, u64)> {
        self.0.accounts.iter().map(|a| (a.saved, a.squares, a.uses)).collect()
    }

    fn appraise(&mut self, py: Python, roster: &Roster, rule: &str, shard: &[u8]) -> PyResult<()> {
        let segmentation = segmentation(rule)?;
        py.detach(|| self.0.appraise(&roster.0, segmentation, shard));
        Ok(())
    }

    fn absorb(&mut self, other: &Self) {
        self.0.absorb(&other.0);
    }

    fn exchange(&self, py: Python, roster: &Roster, keep: usize, fill: usize) -> Vec<u8> {
        let standings = py.detach(|| train::exchange(&roster.0, &self.0, Quota { keep, fill }));
        standings.into_iter().map(|standing| standing as u8).collect()
    }

    fn restore(&self, py: Python, roster: &Roster, vacancies: usize, excess: i64) -> Vec<u8> {
        let standings = py.detach(|| train::restore(&roster.0, &self.0, vacancies, excess));
        standings.into_iter().map(|standing| standing as u8).collect()
    }

    fn shortlist(&self, standings: &[u8], nominees: usize) -> PyResult<Vec<usize>> {
        Ok(train::shortlist(&decode_standings(standings)?, &self.0, nominees))
    }
}

#[pyclass(module = "lengthmax._engine")]
struct Spread {
    lexicon: Arc<train::Lexicon>,
    spread: train::Spread,
}

#[pymethods]
impl Spread {
    #[new]
    fn new(lexicon: &Lexicon) -> Self {
        Self { spread: train::Spread::new(&lexicon.0), lexicon: Arc::clone(&lexicon.0) }
    }

    fn count(&mut self, py: Python, shard: &[u8]) {
        py.detach(|| self.spread.count(&self.lexicon, shard));
    }

    fn documents(&self) -> Vec<u64> {
        self.spread.documents().to_vec()
    }
}

fn decode_standings(codes: &[u8]) -> PyResult<Vec<Standing>> {
    codes.iter().map(|&code| Standing::from_code(code).ok_or_else(mismatch)).collect()
}

fn mismatch() -> PyErr {
    PyValueError::new_err("the standings do not fit the lexicon")
}

/// `name` is that of a rule, or `phrases`.
fn segmentation(name: &str) -> PyResult<Segmentation> {
    match name {
        "phrases" => Ok(Segmentation::Phrases),
        rule => rule.parse().map(Segmentation::Rule).map_err(python_error),
    }
}
