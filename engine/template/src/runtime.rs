//! Runs compiled instructions on minijinja's machine, and defines the values through which they
//! call back into our code.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, LazyLock};

use minijinja::machinery::{self, Instructions};
use minijinja::value::{Object, ObjectRepr};
use minijinja::{AutoEscape, Environment, ErrorKind, Output, State, Value};

use crate::budget::{Budget, Limits};
use crate::error::{Error, Fallible, fail};
use crate::jinja::globals::FUNCTIONS;
use crate::python::{Arguments, repr};
use crate::value::Dict;

/// How deeply a render may recurse. minijinja counts six for a call to a macro, and one for a loop.
pub const RECURSION_LIMIT: usize = 400;

/// The variable that carries [`Limits::max_bytes`] to `with_budget`. No template can spell its
/// name.
const MAX_BYTES: &str = "<max_bytes>";

/// The global functions, and how values are printed. Filters and tests are not here, since
/// `compile` turns each use of one into a direct call.
static ENVIRONMENT: LazyLock<Environment> = LazyLock::new(|| {
    let mut environment = Environment::empty();
    environment.set_recursion_limit(RECURSION_LIMIT);
    environment.set_formatter(print);
    for (name, function) in FUNCTIONS {
        let call = move |budget: &mut Budget, call: &[Value]| function(budget, Call::of(call)?);
        environment.add_global(name, Operation::value(call));
    }
    environment
});

pub fn run(
    instructions: &Instructions,
    mut variables: Dict,
    limits: Limits,
    expected_bytes: usize,
) -> Result<String, Error> {
    variables.insert(MAX_BYTES.into(), limits.max_bytes.into());
    // A clone shares everything but the fuel.
    let mut environment = ENVIRONMENT.clone();
    environment.set_fuel(Some(limits.steps));
    let (variables, blocks) = (Value::from_object(variables), BTreeMap::new());
    let mut text = String::with_capacity(expected_bytes.min(limits.max_bytes));
    let mut output = machinery::make_string_output(&mut text);
    machinery::eval(&environment, instructions, variables, &blocks, &mut output, AutoEscape::None)
        .map_err(|error| Error::from_engine("fails", &error))?;
    Ok(text)
}

fn print(output: &mut Output, state: &mut State, value: &Value) -> Fallible<()> {
    let text = with_budget(state, |budget| {
        let text = repr::str(budget, value)?;
        budget.keep(text.len()).map(|()| text)
    })?;
    Ok(output.write_str(&text)?)
}

/// Does `work` with the render's budget, and takes the steps that it spent from minijinja's fuel.
fn with_budget<T>(state: &mut State, work: impl FnOnce(&mut Budget) -> Fallible<T>) -> Fallible<T> {
    let (_, steps) = state.fuel_levels().ok_or(ErrorKind::OutOfFuel)?;
    let budget = match state.get_extension_mut::<Budget>() {
        Some(budget) => budget,
        None => {
            let max_bytes = state.lookup(MAX_BYTES).and_then(|bytes| bytes.as_usize());
            state.get_or_insert_extension(Budget::new(max_bytes.unwrap_or_default()))
        }
    };
    budget.steps = steps;
    let result = work(budget)?;
    let spent = steps - budget.steps;
    state.consume_fuel(spent)?;
    Ok(result)
}

type Work = dyn Fn(&mut Budget, &[Value]) -> Fallible + Send + Sync;

/// Work of ours, as a value that minijinja can call.
pub struct Operation(Box<Work>);

impl Operation {
    pub fn value(
        work: impl Fn(&mut Budget, &[Value]) -> Fallible + Send + Sync + 'static,
    ) -> Value {
        Value::from_object(Self(Box::new(work)))
    }
}

impl fmt::Debug for Operation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("<operation>")
    }
}

impl Object for Operation {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn call(self: &Arc<Self>, state: &mut State, operands: &[Value]) -> Fallible {
        with_budget(state, |budget| self.0(budget, operands))
    }
}

/// The arguments for a macro or a function, packed into one value that minijinja passes on. We bind
/// them ourselves, because minijinja's macros would take an undefined argument for a missing one,
/// and have no `varargs` or `kwargs`.
#[derive(Debug, Default)]
pub struct Call {
    pub positional: Vec<Value>,
    pub keywords: Vec<(Value, Value)>,
}

impl Call {
    pub fn of(operands: &[Value]) -> Fallible<Arguments<'_>> {
        let call = operands.first().and_then(Value::downcast_object_ref);
        call.map_or_else(
            || fail("a function is called as a loop"),
            |call| Ok(Self::arguments(call)),
        )
    }

    pub fn arguments(&self) -> Arguments<'_> {
        Arguments { positional: &self.positional, keywords: &self.keywords }
    }
}

impl Object for Call {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }
}
