//! Compiles a template to minijinja's instructions.
//!
//! minijinja parses the template, and runs its control flow, variables and macros. Its operators,
//! filters and printing differ from Python's in many small ways, and some take time or memory that
//! its fuel does not see. So between parsing and code generation the syntax tree is lowered: each
//! of those becomes a call to an `Operation` of ours.

mod expressions;
mod lowering;
mod nodes;
mod source;
mod statements;

use minijinja::machinery::{CodeGenerator, Instructions, ast};

use crate::error::Error;
use lowering::Lowering;

pub use source::{parse, prepare};

pub fn generate<'a>(source: &'a str, tree: &ast::Stmt<'a>) -> Result<Instructions<'a>, Error> {
    let mut generator = CodeGenerator::new("chat template", source);
    for statement in Lowering::default().block(std::slice::from_ref(tree))? {
        generator.compile_stmt(&statement);
    }
    Ok(generator.finish().0)
}
