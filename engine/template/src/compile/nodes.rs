//! Short ways to make minijinja's nodes. Each takes the span whose line an error will name.

use minijinja::Value;
use minijinja::machinery::Span;
use minijinja::machinery::ast::{self, CallArg, Expr, Spanned, Stmt};

use crate::budget::Budget;
use crate::error::Fallible;
use crate::runtime::Operation;

/// Holds the text of a `set` or `filter` block, for its filters. No template can spell it.
pub const CAPTURED: &str = "<captured>";

pub fn constant<'a>(span: Span, value: impl Into<Value>) -> Expr<'a> {
    Expr::Const(Spanned::new(ast::Const { value: value.into() }, span))
}

pub fn variable(span: Span, id: &str) -> Expr<'_> {
    Expr::Var(Spanned::new(ast::Var { id }, span))
}

/// minijinja's own list, which is also how it spells the target of an unpacking.
pub fn list(span: Span, items: Vec<Expr<'_>>) -> Expr<'_> {
    Expr::List(Spanned::new(ast::List { items }, span))
}

pub fn attribute<'a>(span: Span, expr: Expr<'a>, name: &'a str) -> Expr<'a> {
    Expr::GetAttr(Spanned::new(ast::GetAttr { expr, name }, span))
}

pub fn subscript<'a>(span: Span, expr: Expr<'a>, subscript_expr: Expr<'a>) -> Expr<'a> {
    Expr::GetItem(Spanned::new(ast::GetItem { expr, subscript_expr }, span))
}

pub fn call<'a>(span: Span, callee: Expr<'a>, operands: Vec<Expr<'a>>) -> Expr<'a> {
    let args = operands.into_iter().map(CallArg::Pos).collect();
    Expr::Call(Spanned::new(ast::Call { expr: callee, args }, span))
}

/// Does `work` with the values of the operands.
pub fn operation(
    span: Span,
    operands: Vec<Expr<'_>>,
    work: impl Fn(&mut Budget, &[Value]) -> Fallible + Send + Sync + 'static,
) -> Expr<'_> {
    call(span, constant(span, Operation::value(work)), operands)
}

pub fn emit(span: Span, expr: Expr<'_>) -> Stmt<'_> {
    Stmt::EmitExpr(Spanned::new(ast::EmitExpr { expr }, span))
}

pub fn set<'a>(span: Span, target: Expr<'a>, expr: Expr<'a>) -> Stmt<'a> {
    Stmt::Set(Spanned::new(ast::Set { target, expr }, span))
}

pub fn branch<'a>(
    span: Span,
    expr: Expr<'a>,
    [true_body, false_body]: [Vec<Stmt<'a>>; 2],
) -> Stmt<'a> {
    Stmt::IfCond(Spanned::new(ast::IfCond { expr, true_body, false_body }, span))
}

/// Evaluates `expr` and drops its value, which minijinja's `do` would leave on the stack.
pub fn effect(span: Span, expr: Expr<'_>) -> Stmt<'_> {
    branch(span, expr, Default::default())
}

/// A scope around `body`, so that the variables that it sets are not seen outside.
pub fn scope(span: Span, body: Vec<Stmt<'_>>) -> Stmt<'_> {
    Stmt::WithBlock(Spanned::new(ast::WithBlock { assignments: Vec::new(), body }, span))
}
