//! The sending side of `lengthmax loadtest`.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use lengthmax_load::{
    self as load, Address, Answer, ClientTls, Code, Load, Mode, Outcome, Pace, Target,
};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::convert::duration;

/// The fields of `lengthmax.load_generator.target.Target`.
#[derive(FromPyObject)]
pub struct TargetFields {
    addresses: Vec<AddressField>,
    authority: String,
    token: Option<String>,
    timeout: Option<Seconds>,
    tls: Option<TlsFields>,
}

#[derive(FromPyObject)]
enum AddressField {
    Tcp(IpAddr, u16),
    Unix(PathBuf),
}

#[derive(FromPyObject)]
struct TlsFields {
    server_name: String,
    authorities: Vec<u8>,
    identity: Option<(Vec<u8>, Vec<u8>)>,
}

/// The fields of `lengthmax.load_generator.LoadPlan` that the sending needs.
#[derive(FromPyObject)]
pub struct PlanFields {
    mode: String,
    concurrency: usize,
    rate: Option<f64>,
    connections: usize,
    warmup: Seconds,
    duration: Seconds,
}

impl PlanFields {
    fn pace(&self, max_unanswered: usize) -> Pace {
        match self.rate.filter(|&rate| rate > 0.0) {
            Some(rate) => Pace::Open { rate, max_unanswered },
            None => Pace::Closed { concurrency: self.concurrency },
        }
    }
}

#[derive(FromPyObject)]
struct Seconds(#[pyo3(from_py_with = duration)] Duration);

#[derive(IntoPyObject)]
pub struct Measured<'py> {
    seconds: f64,
    cpu_seconds: f64,
    latencies: Bound<'py, PyArray1<f32>>,
    lags: Bound<'py, PyArray1<f32>>,
    errors: BTreeMap<&'static str, usize>,
    answers: Vec<Vec<(Vec<u8>, usize)>>,
}

impl<'py> Measured<'py> {
    fn of(py: Python<'py>, outcome: Outcome) -> Self {
        let pairs = |all: Vec<Answer>| all.into_iter().map(|it| (it.reply, it.times)).collect();
        Self {
            seconds: outcome.seconds,
            cpu_seconds: outcome.cpu_seconds,
            latencies: PyArray1::from_vec(py, outcome.latencies),
            lags: PyArray1::from_vec(py, outcome.lags),
            errors: outcome.errors,
            answers: outcome.answers.into_iter().map(pairs).collect(),
        }
    }
}

/// One period of load whose calls Python makes. [`load::Traffic`] describes the methods.
#[pyclass(module = "lengthmax._engine")]
pub struct Traffic(load::Traffic);

#[pymethods]
impl Traffic {
    #[new]
    fn new(
        plan: PlanFields,
        seconds: Seconds,
        requests: NonZeroUsize,
        max_unanswered: usize,
    ) -> Self {
        Self(load::Traffic::new(plan.pace(max_unanswered), seconds.0, requests))
    }

    fn has_more(&self) -> bool {
        self.0.has_more()
    }

    fn due(&mut self) -> Vec<Call> {
        self.0.due().into_iter().map(Call).collect()
    }

    fn pause(&self) -> f64 {
        self.0.pause().as_secs_f64()
    }

    fn answered(&mut self, call: &Call, reply: &[u8]) -> Option<Call> {
        self.0.end(call.0, Ok(reply)).map(Call)
    }

    fn failed(&mut self, call: &Call, code: u8) -> Option<Call> {
        self.0.end(call.0, Err(Code::from_number(code.into()))).map(Call)
    }

    fn finish<'py>(&mut self, py: Python<'py>) -> Measured<'py> {
        Measured::of(py, self.0.finish())
    }
}

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Call(load::Call);

#[pymethods]
impl Call {
    #[getter]
    fn caller(&self) -> usize {
        self.0.caller
    }

    #[getter]
    fn request(&self) -> usize {
        self.0.request
    }
}

#[pyfunction]
pub fn send_load<'py>(
    py: Python<'py>,
    target: TargetFields,
    plan: PlanFields,
    path: String,
    requests: Vec<Vec<u8>>,
    max_unanswered: usize,
) -> PyResult<Measured<'py>> {
    let pace = plan.pace(max_unanswered);
    let PlanFields {
        mode, connections, warmup: Seconds(warmup), duration: Seconds(duration), ..
    } = plan;
    let mode = if mode == "stream" { Mode::Stream(path) } else { Mode::Unary(path) };
    let load = Load { mode, requests, connections, pace, warmup, duration };
    Ok(Measured::of(py, run_until_interrupted(py, target.try_into()?, load)?))
}

/// The load has a thread of its own, so that this one can notice Ctrl-C without delaying it.
fn run_until_interrupted(py: Python<'_>, target: Target, load: Load) -> PyResult<Outcome> {
    let is_cancelled = AtomicBool::new(false);
    thread::scope(|scope| {
        let sending = thread::Builder::new()
            .spawn_scoped(scope, || load::run(target, load, &is_cancelled))?;
        while !sending.is_finished() {
            py.detach(|| thread::sleep(Duration::from_millis(50)));
            py.check_signals().inspect_err(|_| is_cancelled.store(true, Relaxed))?;
        }
        let outcome = sending.join().unwrap_or(Ok(None))?;
        Ok(outcome.ok_or_else(|| io::Error::other("the load generator has failed"))?)
    })
}

impl TryFrom<TargetFields> for Target {
    type Error = io::Error;

    fn try_from(fields: TargetFields) -> io::Result<Self> {
        let TargetFields { addresses, authority, token, timeout, tls } = fields;
        let addresses = addresses.into_iter().map(|address| match address {
            AddressField::Tcp(ip, port) => Address::Tcp(SocketAddr::new(ip, port)),
            AddressField::Unix(path) => Address::Unix(path),
        });
        let tls = tls.map(|TlsFields { server_name, authorities, identity }| {
            let identity = identity.as_ref().map(|(chain, key)| (&chain[..], &key[..]));
            ClientTls::new(server_name, &authorities, identity)
        });
        let (tls, timeout) = (tls.transpose()?, timeout.map(|Seconds(time)| time));
        Ok(Self { addresses: addresses.collect(), authority, token, tls, timeout })
    }
}
