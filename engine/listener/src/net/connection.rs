//! What a connection's socket and its calls know of each other.

use std::cell::Cell;
use std::os::fd::RawFd;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use crate::os;

/// The state by which a connection is judged idle, busy or safe to close.
pub struct Connection {
    /// When the most recently read data reached this machine.
    pub arrival: Cell<Instant>,
    /// None once the socket has been closed.
    pub(super) socket: Cell<Option<RawFd>>,
    /// Whether the last write found the socket full.
    pub(super) is_blocked: Cell<bool>,
    pub(super) last_call_end: Cell<Instant>,
    calls: Cell<usize>,
}

impl Connection {
    pub fn new() -> Rc<Self> {
        Rc::new(Self {
            arrival: Instant::now().into(),
            socket: None.into(),
            is_blocked: false.into(),
            last_call_end: Instant::now().into(),
            calls: 0.into(),
        })
    }

    /// The connection has a call open until the result is dropped.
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

    /// Whether closing the connection now could cost the caller a reply. The kernel buffers
    /// megabytes, so a call can end here long before a slow caller has received its reply.
    pub fn is_busy(&self) -> bool {
        self.calls.get() > 0
            || self.is_blocked.get()
            || self.socket.get().is_some_and(os::has_unacknowledged_data)
    }

    /// Completes once the connection has had no call for `time`, counted from now at the earliest.
    /// A caller that has not taken its last reply by then does not keep it open.
    pub async fn idle_for(&self, time: Duration) {
        let mut until = Instant::now() + time;
        while until > Instant::now() {
            sleep_until(until).await;
            until =
                if self.calls.get() > 0 { Instant::now() } else { self.last_call_end.get() } + time;
        }
    }

    /// Completes once the connection has not been busy, and has received nothing, for `time`.
    pub async fn quiet_for(&self, time: Duration) {
        let mut since = Instant::now();
        while since.elapsed() < time {
            sleep(time / 10).await;
            let last_use = self.last_call_end.get().max(self.arrival.get());
            since = if self.is_busy() { Instant::now() } else { since.max(last_use) };
        }
    }
}
