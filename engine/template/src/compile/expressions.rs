//! Lowers expressions. One is left to minijinja only if that evaluates it as Python does, and in
//! constant time.

use minijinja::machinery::Span;
use minijinja::machinery::ast::{self, Expr, Spanned};

use super::lowering::Lowering;
use super::nodes::{attribute, constant, operation, subscript, variable};
use crate::error::Error;
use crate::python::{access, methods};
use crate::value::{Dict, Kind};

/// A variable's look-up is charged an extra step for this many scopes. minijinja counts it as one
/// step, however many scopes it passes through.
const SCOPES_PER_STEP: usize = 6;

pub type Lowered<'a> = Result<Expr<'a>, Error>;

impl<'a> Lowering<'a> {
    pub fn expression(&mut self, expr: &Expr<'a>) -> Lowered<'a> {
        let span = expr.span();
        match expr {
            Expr::Const(node) => Ok(constant(span, node.value.clone())),
            Expr::Var(node) => Ok(self.read(span, node.id)),
            Expr::List(node) => self.sequence(span, Kind::List, &node.items),
            Expr::Tuple(node) => self.sequence(span, Kind::Tuple, &node.items),
            Expr::Map(node) => self.dict(node),
            Expr::GetAttr(node) => self.attribute(node),
            Expr::GetItem(node) => self.subscript(node),
            Expr::Slice(node) => self.slice(node),
            Expr::UnaryOp(node) => self.unary(node),
            Expr::BinOp(node) => self.binary(node),
            Expr::Compare(node) => self.comparison_chain(node),
            Expr::IfExpr(node) => self.conditionally(|this| this.if_expression(node)),
            Expr::Filter(node) => self.filter(node),
            Expr::Test(node) => self.test(node),
            Expr::Call(node) => self.call(node),
        }
    }

    pub fn expressions<'tree>(
        &mut self,
        exprs: impl IntoIterator<Item = &'tree Expr<'a>>,
    ) -> Result<Vec<Expr<'a>>, Error>
    where
        'a: 'tree,
    {
        exprs.into_iter().map(|expr| self.expression(expr)).collect()
    }

    fn read(&mut self, span: Span, name: &'a str) -> Expr<'a> {
        self.reads.insert(name);
        match self.place.scopes / SCOPES_PER_STEP {
            0 => variable(span, name),
            steps => operation(span, vec![variable(span, name)], move |budget, value| {
                budget.spend(steps).map(|()| value[0].clone())
            }),
        }
    }

    fn sequence(&mut self, span: Span, kind: Kind, items: &[Expr<'a>]) -> Lowered<'a> {
        let items = self.expressions(items)?;
        Ok(operation(span, items, move |budget, items| budget.list(kind, items.into())))
    }

    fn dict(&mut self, node: &Spanned<ast::Map<'a>>) -> Lowered<'a> {
        let entries = node.keys.iter().zip(&node.values).flat_map(|(key, value)| [key, value]);
        Ok(operation(node.span(), self.expressions(entries)?, |budget, entries| {
            let mut dict = Dict::default();
            for [key, value] in entries.as_chunks().0 {
                budget.insert(&mut dict, key, value)?;
            }
            budget.dict(dict)
        }))
    }

    fn attribute(&mut self, node: &Spanned<ast::GetAttr<'a>>) -> Lowered<'a> {
        let value = self.expression(&node.expr)?;
        if !methods::exists(node.name) {
            return Ok(attribute(node.span(), value, node.name));
        }
        let name = node.name.to_owned();
        Ok(operation(node.span(), vec![value], move |_, value| {
            methods::attribute(&value[0], &name)
        }))
    }

    fn subscript(&mut self, node: &Spanned<ast::GetItem<'a>>) -> Lowered<'a> {
        let (value, key) = (self.expression(&node.expr)?, self.expression(&node.subscript_expr)?);
        if short_string(&key).is_some_and(|name| !methods::exists(name)) {
            return Ok(subscript(node.span(), value, key));
        }
        Ok(operation(node.span(), vec![value, key], |budget, operands| {
            methods::item(budget, &operands[0], &operands[1])
        }))
    }

    fn slice(&mut self, node: &Spanned<ast::Slice<'a>>) -> Lowered<'a> {
        let none = constant(node.span(), ());
        let bounds = [&node.start, &node.stop, &node.step].map(|at| at.as_ref().unwrap_or(&none));
        let operands = self.expressions([&node.expr].into_iter().chain(bounds))?;
        Ok(operation(node.span(), operands, |budget, operands| {
            access::slice(budget, &operands[0], [&operands[1], &operands[2], &operands[3]])
        }))
    }

    fn if_expression(&mut self, node: &Spanned<ast::IfExpr<'a>>) -> Lowered<'a> {
        let lowered = ast::IfExpr {
            test_expr: self.expression(&node.test_expr)?,
            true_expr: self.expression(&node.true_expr)?,
            false_expr: node.false_expr.as_ref().map(|expr| self.expression(expr)).transpose()?,
        };
        Ok(Expr::IfExpr(Spanned::new(lowered, node.span())))
    }
}

/// A string literal that takes about one step to hash or compare.
pub fn short_string<'tree>(expr: &'tree Expr) -> Option<&'tree str> {
    match expr {
        Expr::Const(node) => node.value.as_str().filter(|text| text.len() <= 64),
        _ => None,
    }
}
