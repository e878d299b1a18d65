//! `namespace()`, the only value that a template can change.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use minijinja::Value;
use minijinja::value::{Object, ObjectRepr};

use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::python::{Dict, expected};

#[derive(Debug)]
pub struct Namespace(Mutex<Dict>);

impl Namespace {
    pub fn new(attributes: Dict) -> Self {
        Self(Mutex::new(attributes))
    }

    pub fn clear(&self) {
        *self.attributes() = Dict::default();
    }

    fn attributes(&self) -> MutexGuard<'_, Dict> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Object for Namespace {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn get_value(self: &Arc<Self>, name: &Value) -> Option<Value> {
        self.attributes().get(name).cloned()
    }

    fn get_value_by_str(self: &Arc<Self>, name: &str) -> Option<Value> {
        self.attributes().field(name).cloned()
    }
}

/// `{% set target.name = value %}`.
pub fn set_attribute(
    budget: &mut Budget,
    target: &Value,
    name: &Value,
    value: &Value,
) -> Fallible<()> {
    let Some(namespace) = target.downcast_object_ref::<Namespace>() else {
        return expected("a namespace to assign to", target);
    };
    require_public(name)?;
    let mut attributes = namespace.attributes();
    if attributes.get(name).is_none() {
        budget.keep_entries(1)?;
    }
    attributes.insert(name.clone(), value.clone());
    Ok(())
}

pub fn require_public(name: &Value) -> Fallible<()> {
    if name.as_str().is_some_and(|name| name.starts_with('_')) {
        return fail("an attribute of a namespace may not start with `_`");
    }
    Ok(())
}
