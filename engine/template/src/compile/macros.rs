//! Lowers macros. Each takes a single [`Call`], and begins by binding its parameters as Jinja does.

use std::collections::BTreeSet;

use minijinja::Value;
use minijinja::machinery::Span;
use minijinja::machinery::ast::{self, Expr, Spanned, Stmt};

use super::calls::MAX_ARGUMENTS;
use super::lowering::Lowering;
use super::nodes::{branch, constant, effect, emit, list, operation, set, variable};
use super::source::refuse;
use crate::budget::Budget;
use crate::error::{Error, Fallible, fail};
use crate::python::Arguments;
use crate::runtime::Call;
use crate::value::{Dict, Kind};

/// The one parameter of a lowered macro. No template can spell it.
const CALL: &str = "<call>";
/// The macro that the body of a `call` block becomes.
const BODY: &str = "<body>";
/// Limited because each level of nesting goes over the variables of all the macros within it again.
const MAX_NESTED_MACROS: usize = 8;

impl<'a> Lowering<'a> {
    pub fn call_block(
        &mut self,
        node: &Spanned<ast::CallBlock<'a>>,
    ) -> Result<Vec<Stmt<'a>>, Error> {
        let mut statements = self.declare_macro(BODY, &node.macro_decl)?;
        let caller = variable(node.span(), BODY);
        statements.push(emit(node.span(), self.call_with_caller(&node.call, Some(caller))?));
        Ok(statements)
    }

    pub fn declare_macro(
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
