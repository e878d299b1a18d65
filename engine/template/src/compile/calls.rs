//! Lowers everything that takes arguments: filters, tests, methods and calls.

use minijinja::Value;
use minijinja::machinery::Span;
use minijinja::machinery::ast::{self, CallArg, Expr, Spanned};

use super::lowering::Lowering;
use super::nodes::{CAPTURED, attribute, call, operation, variable};
use super::source::refuse;
use crate::budget::Budget;
use crate::error::{Error, Fallible, fail};
use crate::jinja::filters::{self, Test};
use crate::python::{Arguments, access, methods, repr, required};
use crate::runtime::Call;
use crate::value::{Kind, as_count, as_dict, as_str};

/// The most arguments of a call, once `*` and `**` are spread.
pub const MAX_ARGUMENTS: usize = 256;

/// How an argument is passed.
enum Slot {
    Positional,
    Keyword(Value),
    Spread,
    SpreadKeywords,
}

impl<'a> Lowering<'a> {
    pub fn filter(&mut self, node: &Spanned<ast::Filter<'a>>) -> Result<Expr<'a>, Error> {
        let Ok(filter) = filters::filter(node.name) else {
            return self.unknown(node.span(), format!("the filter `{}` is unknown", node.name));
        };
        let subject = match &node.expr {
            Some(expr) => self.expression(expr)?,
            None => variable(node.span(), CAPTURED),
        };
        self.apply(node.span(), subject, &node.args, filter)
    }

    pub fn test(&mut self, node: &Spanned<ast::Test<'a>>) -> Result<Expr<'a>, Error> {
        let Ok(test) = Test::named(node.name) else {
            return self.unknown(node.span(), format!("the test `{}` is unknown", node.name));
        };
        let subject = self.expression(&node.expr)?;
        self.apply(node.span(), subject, &node.args, move |budget, value, arguments| {
            test.run(budget, value, arguments).map(Value::from)
        })
    }

    /// Refuses an unknown filter or test. In a branch, as in Jinja, it fails only if it is reached.
    fn unknown(&self, span: Span, reason: String) -> Result<Expr<'a>, Error> {
        if !self.place.is_conditional {
            return refuse(span, &reason);
        }
        Ok(operation(span, Vec::new(), move |_, _| fail(&reason)))
    }

    pub fn call(&mut self, node: &Spanned<ast::Call<'a>>) -> Result<Expr<'a>, Error> {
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
    ) -> Result<Expr<'a>, Error> {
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
    ) -> Result<Expr<'a>, Error> {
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
    ) -> Result<Expr<'a>, Error> {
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
