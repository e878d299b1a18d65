//! Lowers expressions. One is left to minijinja only if that evaluates it as Python does, and in
//! constant time.

use std::mem::discriminant;

use minijinja::Value;
use minijinja::machinery::Span;
use minijinja::machinery::ast::{
    self, BinOpKind, CallArg, CompareOpKind, Expr, Spanned, UnaryOpKind,
};

use super::lowering::Lowering;
use super::nodes::{CAPTURED, attribute, call, constant, operation, subscript, variable};
use super::source::refuse;
use crate::budget::Budget;
use crate::error::{Error, Fallible, fail};
use crate::jinja::filters::{self, Test};
use crate::python::arithmetic::{self, Operator};
use crate::python::compare::{self, Comparison};
use crate::python::{Arguments, access, methods, repr, required};
use crate::runtime::Call;
use crate::value::{Dict, Kind, as_count, as_dict, as_str};

/// A variable's look-up is charged an extra step for this many scopes. minijinja counts it as one
/// step, however many scopes it passes through.
const SCOPES_PER_STEP: usize = 6;
/// The most arguments of a call, once `*` and `**` are spread.
pub const MAX_ARGUMENTS: usize = 256;

type Lowered<'a> = Result<Expr<'a>, Error>;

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

    pub fn iterable(&mut self, expr: &Expr<'a>) -> Lowered<'a> {
        let operands = vec![self.expression(expr)?];
        Ok(operation(expr.span(), operands, |budget, value| access::iterable(budget, &value[0])))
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
fn short_string<'tree>(expr: &'tree Expr) -> Option<&'tree str> {
    match expr {
        Expr::Const(node) => node.value.as_str().filter(|text| text.len() <= 64),
        _ => None,
    }
}

/// Operators.
impl<'a> Lowering<'a> {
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

/// How an argument is passed.
enum Slot {
    Positional,
    Keyword(Value),
    Spread,
    SpreadKeywords,
}

/// All that takes arguments: filters, tests, methods and calls.
impl<'a> Lowering<'a> {
    fn filter(&mut self, node: &Spanned<ast::Filter<'a>>) -> Lowered<'a> {
        let Ok(filter) = filters::filter(node.name) else {
            return self.unknown(node.span(), format!("the filter `{}` is unknown", node.name));
        };
        let subject = match &node.expr {
            Some(expr) => self.expression(expr)?,
            None => variable(node.span(), CAPTURED),
        };
        self.apply(node.span(), subject, &node.args, filter)
    }

    fn test(&mut self, node: &Spanned<ast::Test<'a>>) -> Lowered<'a> {
        let Ok(test) = Test::named(node.name) else {
            return self.unknown(node.span(), format!("the test `{}` is unknown", node.name));
        };
        let subject = self.expression(&node.expr)?;
        self.apply(node.span(), subject, &node.args, move |budget, value, arguments| {
            test.run(budget, value, arguments).map(Value::from)
        })
    }

    /// Refuses an unknown filter or test. In a branch, as in Jinja, it fails only if it is reached.
    fn unknown(&self, span: Span, reason: String) -> Lowered<'a> {
        if !self.place.is_conditional {
            return refuse(span, &reason);
        }
        Ok(operation(span, Vec::new(), move |_, _| fail(&reason)))
    }

    fn call(&mut self, node: &Spanned<ast::Call<'a>>) -> Lowered<'a> {
        let span = node.span();
        let is_loop = |expr: &Expr| matches!(expr, Expr::Var(name) if name.id == "loop");
        match (&node.expr, &node.args[..]) {
            (callee, [CallArg::Pos(items)]) if is_loop(callee) => {
                Ok(call(span, variable(span, "loop"), vec![self.iterable(items)?]))
            }
            (Expr::GetAttr(method), _) if methods::exists(method.name) => {
                let (receiver, name) = (self.expression(&method.expr)?, method.name.to_owned());
                self.apply(span, receiver, &node.args, move |budget, receiver, arguments| {
                    methods::call(budget, receiver, &name, arguments)
                })
            }
            (Expr::GetAttr(method), _) if is_loop(&method.expr) => {
                self.loop_method(method, &node.args)
            }
            _ => self.call_with_caller(node, None),
        }
    }

    /// Calls a macro or a function. A `call` block passes its body as `caller`.
    pub fn call_with_caller(
        &mut self,
        node: &Spanned<ast::Call<'a>>,
        caller: Option<Expr<'a>>,
    ) -> Lowered<'a> {
        let callee = match &node.expr {
            // The attribute is looked up and then called, not called as a method. Otherwise a
            // template could reach minijinja's own methods through an alias of `loop`, and make the
            // loop keep their arguments.
            Expr::GetAttr(method) => {
                let reason = format!("there is no method or macro `{}` to call", method.name);
                operation(node.span(), vec![self.expression(&node.expr)?], move |_, callee| {
                    if callee[0].is_undefined() { fail(&reason) } else { Ok(callee[0].clone()) }
                })
            }
            callee => self.expression(callee)?,
        };
        let (mut slots, mut operands) = self.arguments(&node.args)?;
        slots.extend(caller.is_some().then(|| Slot::Keyword("caller".into())));
        operands.extend(caller);
        let arguments = operation(node.span(), operands, move |budget, operands| {
            gather(budget, &slots, operands).map(Value::from_object)
        });
        Ok(call(node.span(), callee, vec![arguments]))
    }

    /// Lowers `loop.cycle(...)`, and any other method of `loop`, such as `changed`.
    fn loop_method(
        &mut self,
        method: &Spanned<ast::GetAttr<'a>>,
        args: &[CallArg<'a>],
    ) -> Lowered<'a> {
        let span = method.span();
        let index = attribute(span, self.expression(&method.expr)?, "index0");
        if method.name == "cycle" {
            return self.apply(span, index, args, |_, index, Arguments { positional, .. }| {
                Ok(positional[required(as_count(index)?.checked_rem(positional.len()))?].clone())
            });
        }
        // minijinja's method gets the arguments printed as one string. Comparing such strings takes
        // no longer than printing them did, which the budget has paid for.
        let printed = self.apply(span, index, args, |budget, _, arguments| {
            let values = budget.list(Kind::Tuple, arguments.positional.into())?;
            repr::repr(budget, &values).and_then(|printed| budget.string(&printed))
        })?;
        Ok(call(span, attribute(span, self.expression(&method.expr)?, method.name), vec![printed]))
    }

    /// Calls `work` on a subject and arguments.
    fn apply(
        &mut self,
        span: Span,
        subject: Expr<'a>,
        args: &[CallArg<'a>],
        work: impl Fn(&mut Budget, &Value, Arguments) -> Fallible + Send + Sync + 'static,
    ) -> Lowered<'a> {
        let (slots, mut operands) = self.arguments(args)?;
        operands.insert(0, subject);
        let is_plain = slots.iter().all(|slot| matches!(slot, Slot::Positional));
        Ok(operation(span, operands, move |budget, operands| {
            let (subject, positional) = (&operands[0], &operands[1..]);
            if is_plain {
                return work(budget, subject, Arguments { positional, keywords: &[] });
            }
            let call = gather(budget, &slots, positional)?;
            work(budget, subject, call.arguments())
        }))
    }

    fn arguments(&mut self, args: &[CallArg<'a>]) -> Result<(Vec<Slot>, Vec<Expr<'a>>), Error> {
        let lowered = args.iter().map(|arg| {
            let (slot, expr) = match arg {
                CallArg::Pos(expr) => (Slot::Positional, expr),
                CallArg::Kwarg(name, expr) => (Slot::Keyword((*name).into()), expr),
                CallArg::PosSplat(expr) => (Slot::Spread, expr),
                CallArg::KwargSplat(expr) => (Slot::SpreadKeywords, expr),
            };
            Ok((slot, self.expression(expr)?))
        });
        lowered.collect()
    }
}

fn gather(budget: &mut Budget, slots: &[Slot], operands: &[Value]) -> Fallible<Call> {
    let mut call = Call::default();
    for (slot, value) in slots.iter().zip(operands) {
        match slot {
            Slot::Positional => call.positional.push(value.clone()),
            Slot::Keyword(name) => call.keywords.push((name.clone(), value.clone())),
            Slot::Spread => call.positional.extend_from_slice(&access::items(budget, value)?),
            Slot::SpreadKeywords => {
                for (name, value) in as_dict(value)?.entries() {
                    budget.touch(as_str(name)?)?;
                    call.keywords.push((name.clone(), value.clone()));
                }
            }
        }
        if call.positional.len() + call.keywords.len() > MAX_ARGUMENTS {
            return fail(format!("a call has more than {MAX_ARGUMENTS} arguments"));
        }
    }
    Ok(call)
}
