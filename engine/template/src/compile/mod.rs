//! Compiles a template to minijinja's instructions.
//!
//! minijinja parses the template, and runs its control flow, variables and macros. Its operators,
//! filters and printing differ from Python's in many small ways, and some take time or memory that
//! its fuel does not see. So between parsing and code generation the syntax tree is lowered: each
//! of those becomes a call to an [`Operation`](crate::runtime::Operation) of ours.

mod calls;
mod expressions;
mod macros;
mod nodes;
mod operators;
mod source;
mod statements;

use std::collections::BTreeSet;

use minijinja::machinery::{self, CodeGenerator, Instructions, Span, ast};
use minijinja::syntax::SyntaxConfig;

use crate::error::{Error, invalid};
use crate::runtime::RECURSION_LIMIT;

pub use source::prepare;

/// The template's statements, as minijinja reads them.
pub fn parse(source: &str) -> Result<ast::Stmt<'_>, Error> {
    machinery::parse(source, "chat template", syntax()?).map_err(syntax_error)
}

pub fn generate<'a>(source: &'a str, tree: &ast::Stmt<'a>) -> Result<Instructions<'a>, Error> {
    let mut generator = CodeGenerator::new("chat template", source);
    for statement in Lowering::default().block(std::slice::from_ref(tree))? {
        generator.compile_stmt(&statement);
    }
    Ok(generator.finish().0)
}

/// Rewrites minijinja's syntax tree into one that calls our operations.
#[derive(Default)]
struct Lowering<'a> {
    place: Place,
    /// The variables that the current macro reads.
    reads: BTreeSet<&'a str>,
}

/// What surrounds the node that is being lowered.
#[derive(Clone, Copy, Default)]
struct Place {
    /// Whether it is in a branch. Jinja reports an unknown filter there only if the branch is
    /// taken.
    is_conditional: bool,
    /// Whether `break` and `continue` are allowed. minijinja can jump out of a loop's body, but not
    /// out of a block within that.
    may_break: bool,
    /// The most scopes that the look-up of a variable can pass through.
    scopes: usize,
    /// How many macros and `call` blocks it is in.
    macros: usize,
}

impl Place {
    fn in_scope(self) -> Self {
        Self { is_conditional: false, may_break: false, scopes: self.scopes + 1, ..self }
    }

    fn in_loop(self, is_recursive: bool) -> Self {
        let scopes = if is_recursive { RECURSION_LIMIT } else { self.scopes + 1 };
        Self { may_break: true, scopes, ..self.in_scope() }
    }

    fn in_macro(self) -> Self {
        Self { macros: self.macros + 1, ..Self::default() }
    }
}

impl Lowering<'_> {
    fn within<T>(&mut self, place: Place, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.place, place);
        let lowered = lower(self);
        self.place = outer;
        lowered
    }

    fn conditionally<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        self.within(Place { is_conditional: true, ..self.place }, lower)
    }
}

fn syntax() -> Result<SyntaxConfig, Error> {
    SyntaxConfig::builder().trim_blocks(true).lstrip_blocks(true).build().map_err(syntax_error)
}

fn syntax_error(error: minijinja::Error) -> Error {
    Error::from_engine("is invalid", &error)
}

fn refuse<T>(span: Span, reason: &str) -> Result<T, Error> {
    invalid(format!("the chat template is invalid at line {}: {reason}", span.start_line))
}
