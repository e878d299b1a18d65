//! `lengthmax._engine`: thin bindings. Its types are in `_engine.pyi`.

mod convert;
mod jsonl;
mod tokenizer;
mod train;
mod utf8;
mod wire;

use std::ops::RangeInclusive;

use lengthmax_core::{InstructionSet, words};
use pyo3::prelude::*;

/// The names that `LENGTHMAX_SIMD` accepts on this CPU, widest first.
#[pyfunction]
fn instruction_sets() -> Vec<&'static str> {
    InstructionSet::available().map(InstructionSet::name).collect()
}

fn code_points(ranges: &[RangeInclusive<char>]) -> Vec<(u32, u32)> {
    ranges.iter().map(|range| (u32::from(*range.start()), u32::from(*range.end()))).collect()
}

#[pymodule]
fn _engine(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("WORD_CHARACTERS", code_points(&words::WORD_CHARACTERS))?;
    module.add("WHITE_SPACE", code_points(&words::WHITE_SPACE))?;
    module.add_class::<tokenizer::Engine>()?;
    module.add_class::<tokenizer::Framing>()?;
    module.add_function(wrap_pyfunction!(instruction_sets, module)?)?;
    module.add_function(wrap_pyfunction!(jsonl::json_texts, module)?)?;
    module.add_function(wrap_pyfunction!(utf8::count_characters, module)?)?;
    module.add_function(wrap_pyfunction!(utf8::repair_utf8, module)?)?;
    module.add_function(wrap_pyfunction!(wire::field_header, module)?)?;
    module.add_function(wrap_pyfunction!(wire::packed_ids, module)?)?;
    module.add_function(wrap_pyfunction!(wire::packed_rows, module)?)?;
    train::register(module)
}
