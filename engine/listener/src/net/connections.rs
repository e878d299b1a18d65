//! The open connections of both ports, and `--max-connections`.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use rustc_hash::FxHashMap;
use tokio::net::TcpStream;
use tokio::task::{AbortHandle, spawn_local};
use tokio::time::{Instant, sleep_until};

use super::Socket;
use crate::counters::Stat;
use crate::gate::Gate;
use crate::status::Reason;

/// What a connection's socket and its calls know of each other.
pub struct Connection {
    /// When the data that was read last reached this machine.
    pub arrival: Cell<Instant>,
    /// Whether the caller has yet to take something that was written to it.
    pub(super) is_blocked: Cell<bool>,
    calls: Cell<usize>,
    last_call_end: Cell<Instant>,
}

impl Connection {
    pub fn new() -> Rc<Self> {
        let now = Cell::new(Instant::now());
        Rc::new(Self {
            arrival: now.clone(),
            is_blocked: false.into(),
            calls: 0.into(),
            last_call_end: now,
        })
    }

    /// The connection is in use until the result is dropped.
    pub fn occupy(self: &Rc<Self>) -> impl Drop + use<> {
        struct Occupied(Rc<Connection>);

        impl Drop for Occupied {
            fn drop(&mut self) {
                self.0.calls.set(self.0.calls.get() - 1);
                self.0.last_call_end.set(Instant::now());
            }
        }

        self.calls.set(self.calls.get() + 1);
        Occupied(self.clone())
    }

    /// Completes once the connection has had no call and nothing to send for `time`, from now on.
    pub async fn idle_for(&self, time: Duration) {
        let mut until = Instant::now() + time;
        loop {
            sleep_until(until).await;
            let is_busy = self.calls.get() > 0 || self.is_blocked.get();
            let now = Instant::now();
            until = if is_busy { now } else { self.last_call_end.get() } + time;
            if until <= now {
                return;
            }
        }
    }
}

pub struct Connections {
    gate: &'static Gate,
    open: RefCell<FxHashMap<u64, (Rc<Connection>, AbortHandle)>>,
    next_number: Cell<u64>,
}

impl Connections {
    pub fn new(gate: &'static Gate) -> Rc<Self> {
        Rc::new(Self { gate, open: RefCell::default(), next_number: Cell::new(0) })
    }

    pub fn is_empty(&self) -> bool {
        self.open.borrow().is_empty()
    }

    /// Serves a new connection in a task of its own. At the limit it takes the place of the one
    /// that has been idle longest, so that idle callers cannot keep out probes or busy ones.
    pub(super) fn open<F: Future<Output = ()> + 'static>(
        self: &Rc<Self>,
        stream: TcpStream,
        serve: impl Fn(Socket) -> F,
    ) {
        if self.open.borrow().len() >= self.gate.settings.max_connections {
            self.gate.row.count_refusal(Reason::MaxConnections);
            if !self.evict_idlest() {
                return;
            }
        }
        let connection = Connection::new();
        let number = self.next_number.replace(self.next_number.get() + 1);
        let (serving, listed) =
            (serve(Socket::new(stream, connection.clone())), Listed(self.clone(), number));
        let task = spawn_local(async move {
            let _listed = listed;
            serving.await;
        });
        self.open.borrow_mut().insert(number, (connection, task.abort_handle()));
        self.gate.row.add(Stat::Connections, 1);
    }

    /// False if every connection has a call open.
    pub(super) fn evict_idlest(&self) -> bool {
        let idlest = (self.open.borrow().iter())
            .filter(|(_, (connection, _))| connection.calls.get() == 0)
            .min_by_key(|(_, (connection, _))| connection.last_call_end.get())
            .map(|(&number, _)| number);
        idlest.and_then(|number| self.remove(number)).map(|task| task.abort()).is_some()
    }

    fn remove(&self, number: u64) -> Option<AbortHandle> {
        let (_, task) = self.open.borrow_mut().remove(&number)?;
        self.gate.row.add(Stat::Connections, -1);
        Some(task)
    }
}

/// Takes a connection off the list, however its task ends.
struct Listed(Rc<Connections>, u64);

impl Drop for Listed {
    fn drop(&mut self) {
        self.0.remove(self.1);
    }
}
