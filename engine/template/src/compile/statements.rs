//! Lowers statements.

use minijinja::Value;
use minijinja::machinery::Span;
use minijinja::machinery::ast::{self, Expr, Spanned, Stmt};

use super::lowering::Lowering;
use super::nodes::{
    CAPTURED, branch, constant, effect, emit, list, operation, scope, set, subscript, variable,
};
use super::source::refuse;
use crate::error::{Error, fail};
use crate::jinja::globals::set_attribute;
use crate::python::access;

/// Holds the right side of `set a.x, a.y = ...`.
const UNPACKED: &str = "<unpacked>";

impl<'a> Lowering<'a> {
    pub fn block(&mut self, statements: &[Stmt<'a>]) -> Result<Vec<Stmt<'a>>, Error> {
        let lowered = statements.iter().map(|statement| self.statement(statement));
        Ok(lowered.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
    }

    fn statement(&mut self, statement: &Stmt<'a>) -> Result<Vec<Stmt<'a>>, Error> {
        Ok(match statement {
            Stmt::Template(node) => self.block(&node.children)?,
            // Literal text is emitted as a value, so that the budget counts it like other output.
            Stmt::EmitRaw(node) => vec![emit(node.span(), constant(node.span(), node.raw))],
            Stmt::EmitExpr(node) => vec![emit(node.span(), self.expression(&node.expr)?)],
            Stmt::IfCond(node) => vec![self.conditionally(|this| this.if_statement(node))?],
            Stmt::ForLoop(node) => vec![self.for_loop(node)?],
            Stmt::Set(node) => {
                let value = self.expression(&node.expr)?;
                self.assignment(&node.target, value)?
            }
            Stmt::SetBlock(node) => {
                let (capture, text) =
                    self.capture(node.span(), &node.body, node.filter.as_ref())?;
                [capture].into_iter().chain(self.assignment(&node.target, text)?).collect()
            }
            Stmt::FilterBlock(node) => {
                let (capture, text) = self.capture(node.span(), &node.body, Some(&node.filter))?;
                vec![capture, emit(node.span(), text)]
            }
            Stmt::WithBlock(node) => vec![self.with_block(node)?],
            Stmt::Macro(node) => self.declare_macro(node.name, node)?,
            Stmt::CallBlock(node) => self.call_block(node)?,
            Stmt::Break(node) => self.jump(node.span(), Stmt::Break, ast::Break)?,
            Stmt::Continue(node) => self.jump(node.span(), Stmt::Continue, ast::Continue)?,
            Stmt::Do(node) => return refuse(node.span(), "unknown statement do"),
            Stmt::AutoEscape(node) => return refuse(node.span(), "`autoescape` is not supported"),
        })
    }

    fn if_statement(&mut self, node: &Spanned<ast::IfCond<'a>>) -> Result<Stmt<'a>, Error> {
        let condition = self.expression(&node.expr)?;
        let bodies = [self.block(&node.true_body)?, self.block(&node.false_body)?];
        Ok(branch(node.span(), condition, bodies))
    }

    fn for_loop(&mut self, node: &Spanned<ast::ForLoop<'a>>) -> Result<Stmt<'a>, Error> {
        let inside = self.place.in_loop(node.recursive);
        let filter = node.filter_expr.as_ref();
        let lowered = ast::ForLoop {
            target: names(&node.target)?,
            iter: self.iterable(&node.iter)?,
            filter_expr: filter
                .map(|filter| self.within(inside, |this| this.expression(filter)))
                .transpose()?,
            recursive: node.recursive,
            body: self.within(inside, |this| this.block(&node.body))?,
            else_body: self.block(&node.else_body)?,
        };
        Ok(Stmt::ForLoop(Spanned::new(lowered, node.span())))
    }

    pub fn iterable(&mut self, expr: &Expr<'a>) -> Result<Expr<'a>, Error> {
        let operands = vec![self.expression(expr)?];
        Ok(operation(expr.span(), operands, |budget, value| access::iterable(budget, &value[0])))
    }

    fn jump<T>(
        &self,
        span: Span,
        statement: fn(Spanned<T>) -> Stmt<'a>,
        node: T,
    ) -> Result<Vec<Stmt<'a>>, Error> {
        if !self.place.may_break {
            return refuse(span, "`break` and `continue` can leave no block but a loop or an `if`");
        }
        Ok(vec![statement(Spanned::new(node, span))])
    }

    fn with_block(&mut self, node: &Spanned<ast::WithBlock<'a>>) -> Result<Stmt<'a>, Error> {
        let (span, mut body) = (node.span(), Vec::new());
        if !node.assignments.is_empty() {
            // All at once, since each value is computed in the outer scope.
            let targets = node.assignments.iter().map(|(target, _)| names(target));
            let targets = list(span, targets.collect::<Result<_, _>>()?);
            let values = self.expressions(node.assignments.iter().map(|(_, value)| value))?;
            body.push(set(span, targets, list(span, values)));
        }
        body.extend(self.within(self.place.in_scope(), |this| this.block(&node.body))?);
        Ok(scope(span, body))
    }

    /// A statement that runs `body`, and then an expression for its text.
    fn capture(
        &mut self,
        span: Span,
        body: &[Stmt<'a>],
        filter: Option<&Expr<'a>>,
    ) -> Result<(Stmt<'a>, Expr<'a>), Error> {
        let body = vec![scope(span, self.within(self.place.in_scope(), |this| this.block(body))?)];
        let capture = ast::SetBlock { target: variable(span, CAPTURED), filter: None, body };
        let text = filter.map_or(Ok(variable(span, CAPTURED)), |filter| self.expression(filter))?;
        Ok((Stmt::SetBlock(Spanned::new(capture, span)), text))
    }

    fn assignment(&mut self, target: &Expr<'a>, value: Expr<'a>) -> Result<Vec<Stmt<'a>>, Error> {
        let span = target.span();
        match target {
            Expr::GetAttr(node) => {
                let name = Value::from(node.name);
                let operands = vec![self.expression(&node.expr)?, value];
                let assign = operation(span, operands, move |budget, operands| {
                    set_attribute(budget, &operands[0], &name, &operands[1]).map(Value::from)
                });
                Ok(vec![effect(span, assign)])
            }
            Expr::List(node) => {
                let mut statements = vec![set(span, variable(span, UNPACKED), unpack(node, value))];
                for (position, target) in node.items.iter().enumerate() {
                    let item = subscript(span, variable(span, UNPACKED), constant(span, position));
                    match target {
                        Expr::List(_) => statements.push(set(span, names(target)?, item)),
                        _ => statements.extend(self.assignment(target, item)?),
                    }
                }
                Ok(statements)
            }
            _ => Ok(vec![set(span, names(target)?, value)]),
        }
    }
}

/// The items of `value`, which must be one for each target.
fn unpack<'a>(targets: &Spanned<ast::List<'a>>, value: Expr<'a>) -> Expr<'a> {
    let count = targets.items.len();
    operation(targets.span(), vec![value], move |budget, value| {
        match access::iterable(budget, &value[0])? {
            items if items.len() == Some(count) => Ok(items),
            _ => fail(format!("expected {count} values to unpack")),
        }
    })
}

/// A copy of a target that has only variables in it.
fn names<'a>(target: &Expr<'a>) -> Result<Expr<'a>, Error> {
    match target {
        Expr::Var(node) => Ok(variable(node.span(), node.id)),
        Expr::List(node) => {
            Ok(list(node.span(), node.items.iter().map(names).collect::<Result<_, _>>()?))
        }
        _ => refuse(target.span(), "expected a name to assign to"),
    }
}
