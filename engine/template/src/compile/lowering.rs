//! The state of the pass that rewrites the syntax tree. Its methods for each kind of node are in
//! `statements` and `expressions`.

use std::collections::BTreeSet;

use crate::runtime::RECURSION_LIMIT;

/// Rewrites minijinja's syntax tree into one that calls our operations.
#[derive(Default)]
pub struct Lowering<'a> {
    pub place: Place,
    /// The variables that the current macro reads.
    pub reads: BTreeSet<&'a str>,
}

/// What surrounds the node that is being lowered.
#[derive(Clone, Copy, Default)]
pub struct Place {
    /// Whether it is in a branch. Jinja reports an unknown filter there only if the branch is
    /// taken.
    pub is_conditional: bool,
    /// Whether `break` and `continue` are allowed. minijinja can jump out of a loop's body, but not
    /// out of a block within that.
    pub may_break: bool,
    /// The most scopes that the look-up of a variable can pass through.
    pub scopes: usize,
    /// How many macros and `call` blocks it is in.
    pub macros: usize,
}

impl Place {
    pub fn in_scope(self) -> Self {
        Self { is_conditional: false, may_break: false, scopes: self.scopes + 1, ..self }
    }

    pub fn in_loop(self, is_recursive: bool) -> Self {
        let scopes = if is_recursive { RECURSION_LIMIT } else { self.scopes + 1 };
        Self { may_break: true, scopes, ..self.in_scope() }
    }

    pub fn in_macro(self) -> Self {
        Self { macros: self.macros + 1, ..Self::default() }
    }
}

impl Lowering<'_> {
    pub fn within<T>(&mut self, place: Place, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.place, place);
        let lowered = lower(self);
        self.place = outer;
        lowered
    }

    pub fn conditionally<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        self.within(Place { is_conditional: true, ..self.place }, lower)
    }
}
