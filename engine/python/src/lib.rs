//! `lengthmax._engine`: thin bindings. Its types are in `_engine.pyi`.

mod alignment;
mod chat;
mod convert;
mod corpus;
mod counters;
mod decode;
mod ids;
mod inputs;
mod listener;
mod load;
mod streams;
mod tokenizer;
mod train;

use std::ops::RangeInclusive;

use lengthmax_core::{InstructionSet, background, words};
use pyo3::prelude::*;

/// The names that `LENGTHMAX_SIMD` accepts on this CPU, widest first.
#[pyfunction]
fn instruction_sets() -> Vec<&'static str> {
    InstructionSet::available().map(InstructionSet::name).collect()
}

/// Makes this thread, or with `every_thread` all of the process, a background thread: the engine's
/// long loops then yield the core regularly. See `lengthmax_core::background`.
#[pyfunction]
#[pyo3(signature = (*, every_thread = false))]
fn enter_background(every_thread: bool) {
    if every_thread { background::enter_with_every_thread() } else { background::enter() }
}

fn code_points(ranges: &[RangeInclusive<char>]) -> Vec<(u32, u32)> {
    ranges.iter().map(|range| (u32::from(*range.start()), u32::from(*range.end()))).collect()
}

#[pymodule]
mod _engine {
    use super::*;

    #[pymodule_export]
    use super::{
        alignment::Alignment,
        chat::Chat,
        corpus::{SpecialTokenFinder, json_texts},
        counters::Counters,
        enter_background, instruction_sets,
        listener::{Listener, Question, Tls},
        load::{Call, Traffic, send_load},
        streams::{Detokenizer, TextStream},
        tokenizer::{CompiledSpecials, Engine},
        train::{
            DocumentFrequencies, PhraseBase, Sample, Scores, Searcher, StringSet,
            WorkingVocabulary, pack_documents, thin_pieces,
        },
    };

    #[pymodule_init]
    fn add_constants(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("OPTIMIZED", !cfg!(debug_assertions))?;
        module.add("LATENCY_BOUNDS", lengthmax_listener::LATENCY_BOUNDS)?;
        module.add("MAX_PIECE", lengthmax_core::train::MAX_PIECE)?;
        module.add("WORD_CHARACTERS", code_points(&words::WORD_CHARACTERS))?;
        module.add("WHITE_SPACE", code_points(&words::WHITE_SPACE))
    }
}
