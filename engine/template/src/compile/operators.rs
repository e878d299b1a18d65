//! Lowers operators.

use std::mem::discriminant;

use minijinja::machinery::ast::{self, BinOpKind, CompareOpKind, Expr, Spanned, UnaryOpKind};

use super::expressions::{Lowered, short_string};
use super::lowering::Lowering;
use super::nodes::operation;
use crate::error::Error;
use crate::python::arithmetic::{self, Operator};
use crate::python::compare::{self, Comparison};

impl<'a> Lowering<'a> {
    pub fn unary(&mut self, node: &Spanned<ast::UnaryOp<'a>>) -> Lowered<'a> {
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

    pub fn binary(&mut self, node: &Spanned<ast::BinOp<'a>>) -> Lowered<'a> {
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

    /// All the operands of `a + b + c`, to be joined in one operation. A message's text is then
    /// copied once, not once for each `+`.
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

    pub fn comparison_chain(&mut self, node: &Spanned<ast::Compare<'a>>) -> Lowered<'a> {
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
