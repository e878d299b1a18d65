//! The listener's thread, and the handle by which Python runs it.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::os::fd::RawFd;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{io, net};

use lengthmax_core::background;
use lengthmax_tokenizer::Tokenizer;
use tokio::net::TcpListener;
use tokio::runtime::{Builder, LocalOptions};
use tokio::sync::oneshot;
use tokio::task::spawn_local;
use tokio::time::sleep;

use crate::counters::{Counters, MethodTotals};
use crate::events::Event;
use crate::gate::{Access, Gate, Phase, Shape, Tls, keep_panics_quiet};
use crate::net::{Connections, accept_until, listen};
use crate::os::{self, lock};
use crate::proto::Rpc;
use crate::routes::{self, GrpcAnswerer, Route, Routes};
use crate::settings::Settings;
use crate::{grpc, http};

/// Extra time after the drain has run out, in which to send the statuses of the calls cut off.
const LAST_REPLIES: Duration = Duration::from_secs(2);

/// Where a listener takes connections, and where it passes calls on to.
#[derive(Clone, Debug)]
pub struct Addresses {
    /// The public gRPC port, which the workers of a server share.
    pub grpc: SocketAddr,
    /// The public HTTP port, which they share too.
    pub http: SocketAddr,
    /// The Unix socket of this worker's `grpc.aio`.
    pub python_grpc: PathBuf,
    /// The Unix socket of this worker's aiohttp.
    pub python_http: PathBuf,
}

/// Python's handle: it starts and drains the listener's thread, hands it vocabularies and
/// credentials, and collects its events.
pub struct Listener {
    gate: &'static Gate,
    routes: &'static Routes,
    counters: Counters,
    running: Mutex<Option<Running>>,
}

struct Running {
    thread: JoinHandle<io::Result<()>>,
    /// Starts the drain, and says how long it may take.
    drain: oneshot::Sender<Duration>,
}

impl Listener {
    /// A listener that writes to row `worker` of the `counters`, and forwards the routes
    /// `in_python` to Python. It has no thread and no port until it is started.
    pub fn new(
        settings: Settings,
        counters: Counters,
        worker: usize,
        in_python: Vec<Route>,
    ) -> io::Result<Self> {
        Self::answering(routes::GRPC, settings, counters, worker, in_python)
    }

    /// As `new`, with the gRPC methods `builtins` in place of the usual ones.
    pub(crate) fn answering(
        builtins: &[(Rpc, GrpcAnswerer)],
        settings: Settings,
        counters: Counters,
        worker: usize,
        in_python: Vec<Route>,
    ) -> io::Result<Self> {
        let row = counters.row(worker).ok_or(io::ErrorKind::InvalidInput)?;
        let routes = Box::leak(Box::new(Routes::new(builtins, in_python)?));
        Ok(Self { gate: Gate::new(settings, row)?, routes, counters, running: Mutex::new(None) })
    }

    /// Both ports take connections once this returns.
    pub fn start(&self, addresses: Addresses) -> io::Result<()> {
        let ports = [listen(addresses.grpc, true)?, listen(addresses.http, false)?];
        let (gate, routes, (drain, told_to_drain)) = (self.gate, self.routes, oneshot::channel());
        keep_panics_quiet();
        let thread = thread::Builder::new().name("listener".into()).spawn(move || {
            os::ask_for_short_time_slices();
            let runtime = Builder::new_current_thread()
                .enable_all()
                .thread_name("large-work")
                .on_thread_start(|| {
                    os::lower_priority();
                    background::enter();
                })
                .build_local(LocalOptions::default())?;
            let served = runtime.block_on(serve(gate, routes, ports, addresses, told_to_drain));
            runtime.shutdown_background(); // Nobody waits for the work that may still be running.
            served
        })?;
        *lock(&self.running) = Some(Running { thread, drain });
        Ok(())
    }

    /// Tells the listener that Python is well.
    pub fn beat(&self) {
        self.gate.heartbeat.beat();
    }

    /// Whether its thread has started and not yet ended.
    pub fn is_running(&self) -> bool {
        lock(&self.running).as_ref().is_some_and(|running| !running.thread.is_finished())
    }

    /// Fails the readiness probes from now on, but serves as before.
    pub fn set_unready(&self) {
        self.gate.advance_to(Phase::Unready);
    }

    /// Closes the ports, and blocks until the open calls have ended or `time_limit` has run out.
    pub fn drain(&self, time_limit: Duration) -> io::Result<()> {
        let Some(Running { thread, drain }) = lock(&self.running).take() else { return Ok(()) };
        let _ = drain.send(time_limit); // If the thread has ended, joining it says why.
        thread.join().map_err(|_| io::Error::other("the listener's thread has panicked"))?
    }

    /// Applies to every call from now on.
    pub fn set_access(&self, access: Access) {
        *lock(&self.gate.access) = access;
    }

    /// Applies to every connection from now on.
    pub fn set_tls(&self, tls: Tls) {
        *lock(&self.gate.tls) = Some(tls);
    }

    /// What to serve from now on: the `loaded` vocabularies, and the id that each name stands for.
    pub fn set_vocabularies(&self, names: &HashMap<String, String>, loaded: Vec<Arc<Tokenizer>>) {
        self.gate.vocabularies.replace(names, loaded);
    }

    /// The ids of the vocabularies used since this was last called, the least recent first.
    pub fn take_used(&self) -> Vec<String> {
        self.gate.vocabularies.take_used()
    }

    /// Readable while [`Self::take_events`] has something to return.
    pub fn descriptor(&self) -> RawFd {
        self.gate.events.descriptor()
    }

    /// The events since this was last called, the questions first. It never blocks.
    pub fn take_events(&self) -> Vec<Event> {
        self.gate.events.take()
    }

    /// Each method's label and shape, and what all workers have counted for it.
    pub fn methods(&self) -> impl Iterator<Item = (&str, Shape, MethodTotals)> {
        let methods = self.routes.methods.iter();
        methods.map(|method| (&*method.label, method.shape, self.counters.method(method.number)))
    }
}

/// Accepts connections on both ports, and takes the gate through its phases once told to drain.
async fn serve(
    gate: &'static Gate,
    routes: &'static Routes,
    [grpc_port, http_port]: [net::TcpListener; 2],
    addresses: Addresses,
    told_to_drain: oneshot::Receiver<Duration>,
) -> io::Result<()> {
    let (grpc_port, http_port) =
        (TcpListener::from_std(grpc_port)?, TcpListener::from_std(http_port)?);
    let grpc = Rc::new(grpc::Server::new(gate, routes, addresses.python_grpc));
    let http = Rc::new(http::Server::new(gate, routes, addresses.python_http));
    let connections = Connections::new(gate);
    spawn_local(gate.heartbeat.count_ticks());

    let serving_grpc = async {
        let serve = |socket| grpc.clone().serve(socket);
        accept_until(gate.reached(Phase::Draining), grpc_port, &connections, serve).await;
        until(|| Rc::strong_count(&grpc) == 1).await; // Each connection and call holds a copy.
        // Only now, so that probes and metrics are answered while gRPC drains.
        gate.advance_to(Phase::Closing);
    };
    let serving_http = async {
        let serve = |socket| http.clone().serve(socket);
        accept_until(gate.reached(Phase::Closing), http_port, &connections, serve).await;
        until(|| connections.is_empty()).await;
    };
    let running_out_of_time = async {
        let time_limit = told_to_drain.await.unwrap_or_default();
        gate.advance_to(Phase::Draining);
        sleep(time_limit).await;
        gate.advance_to(Phase::Overdue);
        sleep(LAST_REPLIES).await;
    };
    tokio::select! {
        _ = async { tokio::join!(serving_grpc, serving_http) } => {}
        () = running_out_of_time => {}
    }
    Ok(())
}

async fn until(condition: impl Fn() -> bool) {
    while !condition() {
        sleep(Duration::from_millis(10)).await;
    }
}
