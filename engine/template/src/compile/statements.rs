//! Lowers statements, macros among them.

use std::collections::BTreeSet;

use minijinja::Value;
use minijinja::machinery::Span;
use minijinja::machinery::ast::{self, Expr, Spanned, Stmt};

use super::expressions::MAX_ARGUMENTS;
use super::lowering::Lowering;
use super::nodes::{
    CAPTURED, branch, constant, effect, emit, list, operation, scope, set, subscript, variable,
};
use super::source::refuse;
use crate::budget::Budget;
use crate::error::{Error, Fallible, fail};
use crate::jinja::globals::set_attribute;
use crate::python::{Arguments, access};
use crate::runtime::Call;
use crate::value::{Dict, Kind};

/// Holds the right side of `set a.x, a.y = ...`.
const UNPACKED: &str = "<unpacked>";
/// The one parameter of a lowered macro. No template can spell it.
const CALL: &str = "<call>";
/// The macro that the body of a `call` block becomes.
const BODY: &str = "<body>";
/// Limited because each level of nesting goes over the variables of all the macros within it again.
const MAX_NESTED_MACROS: usize = 8;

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

/// Macros. Each takes a single [`Call`], and begins by binding its parameters as Jinja does.
impl<'a> Lowering<'a> {
    fn call_block(&mut self, node: &Spanned<ast::CallBlock<'a>>) -> Result<Vec<Stmt<'a>>, Error> {
        let mut statements = self.declare_macro(BODY, &node.macro_decl)?;
        let caller = variable(node.span(), BODY);
        statements.push(emit(node.span(), self.call_with_caller(&node.call, Some(caller))?));
        Ok(statements)
    }

    fn declare_macro(
        &mut self,
        name: &'a str,
        node: &Spanned<ast::Macro<'a>>,
    ) -> Result<Vec<Stmt<'a>>, Error> {
        let span = node.span();
        if self.place.macros == MAX_NESTED_MACROS {
            return refuse(span, "macros and `call` blocks are nested too deeply");
        } else if node.args.len() > MAX_ARGUMENTS {
            return refuse(span, "a macro has too many parameters");
        }
        let parameters = parameters(node);
        let outer_reads = std::mem::take(&mut self.reads);
        let defaults = self.defaults(node, &parameters)?;
        let statements = self.within(self.place.in_macro(), |this| this.block(&node.body))?;
        let mut reads = std::mem::replace(&mut self.reads, outer_reads);
        reads.retain(|name| !parameters.contains(name));

        let signature = Signature {
            parameters: parameters.iter().map(|name| name.to_string()).collect(),
            takes_varargs: reads.remove("varargs"),
            takes_kwargs: reads.remove("kwargs"),
            takes_caller: reads.remove("caller"),
        };
        let bound = parameters.into_iter().chain(signature.implicit_parameters());
        let bound = list(span, bound.map(|name| variable(span, name)).collect());
        let bind = operation(span, vec![variable(span, CALL)], move |budget, call| {
            signature.bind(budget, Call::of(call)?)
        });
        // When minijinja works out a macro's closure, it misses the outer `x` in `set x = x + 1`.
        // So a branch that never runs names every outer variable that the macro reads.
        let outer = list(span, reads.iter().map(|name| variable(span, name)).collect());
        let enclose = branch(span, constant(span, false), [vec![emit(span, outer)], Vec::new()]);
        let body = [enclose, set(span, bound, bind)].into_iter().chain(defaults).chain(statements);

        let (args, body) = (vec![variable(span, CALL)], body.collect());
        let lowered = ast::Macro { name, args, defaults: Vec::new(), body };
        let mut statements = self.prepare_closure(span, reads);
        statements.push(Stmt::Macro(Spanned::new(lowered, span)));
        Ok(statements)
    }

    /// Statements to go before a macro's declaration, for its closure over `names`.
    fn prepare_closure(&mut self, span: Span, names: BTreeSet<&'a str>) -> Vec<Stmt<'a>> {
        // minijinja keeps every closure until the render ends, in nodes with room to spare.
        let entries = names.len() + 8;
        let keep =
            move |budget: &mut Budget, _: &[Value]| budget.keep_entries(entries).map(Value::from);
        let mut statements = vec![effect(span, operation(span, Vec::new(), keep))];
        // A loop has one closure for all its rounds, which only an assignment brings up to date. So
        // each of the names is assigned to itself.
        if self.place.scopes > 0 {
            let refresh = |name: &&'a str| set(span, variable(span, name), variable(span, name));
            statements.extend(names.iter().map(refresh));
        }
        self.reads.extend(names);
        statements
    }

    /// Statements that give each parameter that was left out its default.
    fn defaults(
        &mut self,
        node: &ast::Macro<'a>,
        names: &[&'a str],
    ) -> Result<Vec<Stmt<'a>>, Error> {
        let first = names.len() - node.defaults.len();
        let defaults = node.defaults.iter().zip(first..).map(|(default, position)| {
            let (span, name) = (default.span(), names[position].to_owned());
            let is_left_out = operation(span, vec![variable(span, CALL)], move |_, call| {
                Ok(Call::of(call)?.get(position, &name).is_none().into())
            });
            let assign = set(span, variable(span, names[position]), self.expression(default)?);
            Ok(branch(span, is_left_out, [vec![assign], Vec::new()]))
        });
        defaults.collect()
    }
}

fn parameters<'a>(node: &ast::Macro<'a>) -> Vec<&'a str> {
    let name = |parameter: &Expr<'a>| match parameter {
        Expr::Var(parameter) => parameter.id,
        _ => "",
    };
    node.args.iter().map(name).collect()
}

/// A macro takes `varargs`, `kwargs` and `caller` if its body reads them.
struct Signature {
    parameters: Vec<String>,
    takes_varargs: bool,
    takes_kwargs: bool,
    takes_caller: bool,
}

impl Signature {
    fn implicit_parameters<'a>(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let taken = [self.takes_varargs, self.takes_kwargs, self.takes_caller];
        let names = ["varargs", "kwargs", "caller"].into_iter().zip(taken);
        names.filter_map(|(name, is_taken)| is_taken.then_some(name))
    }

    /// The values of the parameters, and then of the implicit ones.
    fn bind(&self, budget: &mut Budget, arguments: Arguments) -> Fallible {
        budget.spend(16 + self.parameters.len() * arguments.keywords.len())?;
        let given = self.parameters.iter().enumerate().map(|(at, name)| arguments.get(at, name));
        let mut values: Vec<Value> =
            given.map(|value| value.cloned().unwrap_or_default()).collect();

        let varargs = arguments.positional.get(self.parameters.len()..).unwrap_or_default();
        if self.takes_varargs {
            values.push(budget.list(Kind::Tuple, varargs.into())?);
        } else if !varargs.is_empty() {
            return fail("a macro is given an argument too many");
        }

        let by_name = self.parameters.get(arguments.positional.len()..).unwrap_or_default();
        let mut kwargs = Dict::default();
        for (key, value) in arguments.keywords {
            let name = key.as_str().unwrap_or_default();
            let is_caller = self.takes_caller && name == "caller";
            if !is_caller && !by_name.iter().any(|parameter| parameter == name) {
                budget.insert(&mut kwargs, key, value)?;
            }
        }
        if self.takes_kwargs {
            values.push(budget.dict(kwargs)?);
        } else if !kwargs.entries().is_empty() {
            return fail("a macro is given an argument with an unknown name");
        }

        if self.takes_caller {
            values.push(arguments.keyword("caller").cloned().unwrap_or_default());
        }
        Ok(values.into())
    }
}
