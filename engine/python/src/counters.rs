//! The counters that the workers of a server share.

use std::collections::HashMap;

use lengthmax_listener::{self as listener, Code, Reason, Row, Stat};
use pyo3::exceptions::{PyIndexError, PyKeyError};
use pyo3::prelude::*;

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Counters(pub listener::Counters);

#[pymethods]
impl Counters {
    #[new]
    fn new(workers: usize) -> PyResult<Self> {
        Ok(Self(listener::Counters::new(workers)?))
    }

    fn set(&self, worker: usize, name: &str, value: i64) -> PyResult<()> {
        self.row(worker)?.set(stat(name)?, value);
        Ok(())
    }

    fn add(&self, worker: usize, name: &str, amount: i64) -> PyResult<()> {
        self.row(worker)?.add(stat(name)?, amount);
        Ok(())
    }

    fn clear_gauges(&self, worker: usize) -> PyResult<()> {
        self.row(worker).map(Row::clear_gauges)
    }

    fn totals(&self) -> HashMap<&str, i64> {
        let errors: i64 = Code::ALL[1..].iter().map(|&code| self.0.calls(code)).sum();
        let requests = self.0.calls(Code::Ok) + errors;
        let stats = Stat::ALL.iter().map(|&stat| (stat.name(), self.0.total(stat)));
        stats.chain([("requests", requests), ("errors", errors)]).collect()
    }

    fn refusals(&self) -> Vec<(&str, i64)> {
        Reason::ALL.iter().map(|&reason| (reason.name(), self.0.refusals(reason))).collect()
    }
}

impl Counters {
    fn row(&self, worker: usize) -> PyResult<Row> {
        self.0.row(worker).ok_or_else(|| PyIndexError::new_err(worker))
    }
}

fn stat(name: &str) -> PyResult<Stat> {
    Stat::from_name(name).ok_or_else(|| PyKeyError::new_err(name.to_owned()))
}
