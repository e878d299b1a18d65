//! The open connections of both ports, and `--max-connections`.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;
use tokio::net::TcpStream;
use tokio::task::{AbortHandle, spawn_local};

use super::{Connection, Socket};
use crate::counters::Stat;
use crate::gate::Gate;
use crate::status::Reason;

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

    /// Closes the connection that has been idle longest. False if every connection is busy.
    pub(super) fn evict_idlest(&self) -> bool {
        // `is_busy` takes a system call, so only a connection that has been idle longer than the
        // best so far is asked.
        let mut idlest = None;
        for (&number, (connection, _)) in self.open.borrow().iter() {
            let since = connection.last_call_end.get();
            if idlest.is_none_or(|(oldest, _)| since < oldest) && !connection.is_busy() {
                idlest = Some((since, number));
            }
        }
        idlest.and_then(|(_, number)| self.remove(number)).map(|task| task.abort()).is_some()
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
