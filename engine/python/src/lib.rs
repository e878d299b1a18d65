//! `lengthmax._engine`: thin bindings. Its types are in `_engine.pyi`.

mod convert;
mod jsonl;
mod tokenizer;
mod train;
mod utf8;
mod wire;

use lengthmax_core::InstructionSet;
use pyo3::prelude::*;

/// The names that `LENGTHMAX_SIMD` accepts on this CPU, widest first.
#[pyfunction]
fn instruction_sets() -> Vec<&'static str> {
    InstructionSet::available().map(InstructionSet::name).collect()
}

#[pymodule]
fn _engine(module: &Bound<'_, PyModule>) -> PyResult<()> {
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
