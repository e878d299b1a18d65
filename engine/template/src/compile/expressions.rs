//! Lowers expressions. minijinja keeps those that it does as Python does, in constant time.

use std::mem::discriminant;

use minijinja::machinery::Span;
use minijinja::machinery::ast::{self, BinOpKind, CompareOpKind, Expr, Spanned, UnaryOpKind};

use super::Lowering;
use super::nodes::{attribute, constant, operation, subscript, variable};
use crate::error::Error;
use crate::python::arithmetic::{self, Operator};
use crate::python::compare::{self, Comparison};
use crate::python::{Dict, Kind, access, methods};

type Lowered<'a> = Result<Expr<'a>, Error>;

impl<'a> Lowering<'a> {
    pub fn expression(&mut self, expr: &Expr<'a>) -> Lowered<'a> {
        let span = expr.span();
        match expr {
            Expr::Const(node) => Ok(constant(span, node.value.clone())),
            Expr::Var(node) => {
                self.reads.insert(node.id);
                Ok(variable(span, node.id))
            }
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
        Ok(operation(node.span(), vec![value], move |_, value| access::attribute(&value[0], &name)))
    }

    fn subscript(&mut self, node: &Spanned<ast::GetItem<'a>>) -> Lowered<'a> {
        let (value, key) = (self.expression(&node.expr)?, self.expression(&node.subscript_expr)?);
        if short_string(&key).is_some_and(|name| !methods::exists(name)) {
            return Ok(subscript(node.span(), value, key));
        }
        Ok(operation(node.span(), vec![value, key], |budget, operands| {
            access::item(budget, &operands[0], &operands[1])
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

    fn unary(&mut self, node: &Spanned<ast::UnaryOp<'a>>) -> Lowered<'a> {
        let (span, expr) = (node.span(), self.expression(&node.expr)?);
        Ok(match node.op {
            UnaryOpKind::Not => {
                Expr::UnaryOp(Spanned::new(ast::UnaryOp { op: UnaryOpKind::Not, expr }, span))
            }
            UnaryOpKind::Neg => {
                operation(span, vec![expr], |budget, number| arithmetic::negate(budget, &number[0]))
            }
        })
    }

    fn binary(&mut self, node: &Spanned<ast::BinOp<'a>>) -> Lowered<'a> {
        let (span, op) = (node.span(), node.op);
        let has_literal = short_string(&node.left).or(short_string(&node.right)).is_some();
        let operator: Operator = match op {
            BinOpKind::ScAnd | BinOpKind::ScOr => return self.unchanged_binary(node),
            BinOpKind::Eq | BinOpKind::Ne if has_literal => return self.unchanged_binary(node),
            BinOpKind::Add => return Ok(operation(span, self.chain(node)?, arithmetic::sum)),
            BinOpKind::Concat => {
                return Ok(operation(span, self.chain(node)?, arithmetic::concatenate));
            }
            BinOpKind::Sub => arithmetic::subtract,
            BinOpKind::Mul => arithmetic::multiply,
            BinOpKind::Div => arithmetic::divide,
            BinOpKind::FloorDiv => arithmetic::floor_divide,
            BinOpKind::Rem => arithmetic::remainder,
            BinOpKind::Pow => arithmetic::power,
            BinOpKind::Eq => |budget, a, b| Ok(compare::EQ(budget, a, b)?.into()),
            BinOpKind::Ne => |budget, a, b| Ok(compare::NE(budget, a, b)?.into()),
            BinOpKind::Lt => |budget, a, b| Ok(compare::LT(budget, a, b)?.into()),
            BinOpKind::Lte => |budget, a, b| Ok(compare::LE(budget, a, b)?.into()),
            BinOpKind::Gt => |budget, a, b| Ok(compare::GT(budget, a, b)?.into()),
            BinOpKind::Gte => |budget, a, b| Ok(compare::GE(budget, a, b)?.into()),
            BinOpKind::In => |budget, a, b| Ok(compare::IN(budget, a, b)?.into()),
        };
        let operands = self.expressions([&node.left, &node.right])?;
        Ok(operation(span, operands, move |budget, pair| operator(budget, &pair[0], &pair[1])))
    }

    fn unchanged_binary(&mut self, node: &Spanned<ast::BinOp<'a>>) -> Lowered<'a> {
        let (left, right) = (self.expression(&node.left)?, self.expression(&node.right)?);
        Ok(Expr::BinOp(Spanned::new(ast::BinOp { op: node.op, left, right }, node.span())))
    }

    /// All the operands of `a + b + c`, so that a message is copied once and not once a term.
    fn chain(&mut self, node: &ast::BinOp<'a>) -> Result<Vec<Expr<'a>>, Error> {
        let mut operands = match &node.left {
            Expr::BinOp(left) if discriminant(&left.op) == discriminant(&node.op) => {
                self.chain(left)?
            }
            left => vec![self.expression(left)?],
        };
        operands.push(self.expression(&node.right)?);
        Ok(operands)
    }

    fn comparison_chain(&mut self, node: &Spanned<ast::Compare<'a>>) -> Lowered<'a> {
        let comparisons: Vec<_> = node.ops.iter().map(|link| comparison(link.op)).collect();
        let operands = [&node.expr].into_iter().chain(node.ops.iter().map(|link| &link.expr));
        Ok(operation(node.span(), self.expressions(operands)?, move |budget, operands| {
            for (holds, pair) in comparisons.iter().zip(operands.windows(2)) {
                if !holds(budget, &pair[0], &pair[1])? {
                    return Ok(false.into());
                }
            }
            Ok(true.into())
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

fn comparison(kind: CompareOpKind) -> Comparison {
    match kind {
        CompareOpKind::Eq => compare::EQ,
        CompareOpKind::Ne => compare::NE,
        CompareOpKind::Lt => compare::LT,
        CompareOpKind::Lte => compare::LE,
        CompareOpKind::Gt => compare::GT,
        CompareOpKind::Gte => compare::GE,
        CompareOpKind::In => compare::IN,
        CompareOpKind::NotIn => compare::NOT_IN,
    }
}

/// A string literal that takes about one step to hash or compare.
fn short_string<'tree>(expr: &'tree Expr) -> Option<&'tree str> {
    match expr {
        Expr::Const(node) => node.value.as_str().filter(|text| text.len() <= 64),
        _ => None,
    }
}
