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
fn _engine(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("OPTIMIZED", !cfg!(debug_assertions))?;
    module.add("WORD_CHARACTERS", code_points(&words::WORD_CHARACTERS))?;
    module.add("WHITE_SPACE", code_points(&words::WHITE_SPACE))?;
    module.add_class::<alignment::Alignment>()?;
    module.add_class::<chat::Chat>()?;
    module.add_class::<corpus::SpecialTokenFinder>()?;
    module.add_class::<streams::Detokenizer>()?;
    module.add_class::<streams::TextStream>()?;
    module.add_class::<tokenizer::Engine>()?;
    module.add_class::<tokenizer::CompiledSpecials>()?;
    module.add_function(wrap_pyfunction!(enter_background, module)?)?;
    module.add_function(wrap_pyfunction!(instruction_sets, module)?)?;
    module.add_function(wrap_pyfunction!(corpus::json_texts, module)?)?;
    module.add_function(wrap_pyfunction!(load::send_load, module)?)?;
    counters::register(module)?;
    listener::register(module)?;
    train::register(module)
}
