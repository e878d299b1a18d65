//! What the calls of one worker share, and whether that worker is alive, ready or stopping.

use std::future::poll_fn;
use std::io;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::HeaderName;
use lengthmax_tokenizer::TurnCache;
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, sleep};

use super::access::{Access, Tls};
use crate::counters::Row;
use crate::events::EventQueue;
use crate::settings::Settings;
use crate::vocabularies::Vocabularies;

/// Tells Python that the caller could train and change vocabularies. A caller cannot set it, since
/// none of its headers are passed on.
pub const ADMIN_HEADER: HeaderName = HeaderName::from_static("lengthmax-admin");
/// During a drain, a caller that is silent for this long is cut off. A busy one may go on.
pub const SILENCE_WHILE_DRAINING: Duration = Duration::from_secs(3);

/// The phases that a worker goes through as it stops, in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Serving,
    /// Probes fail, but calls are served as before.
    Unready,
    /// The gRPC port is closed, and its callers have been asked to go elsewhere.
    Draining,
    /// The HTTP port is closed too.
    Closing,
    /// The time for open calls has run out.
    Overdue,
}

/// What the calls of one worker share. It lasts as long as the process.
pub struct Gate {
    pub settings: Settings,
    /// This worker's counters.
    pub row: Row,
    pub vocabularies: Vocabularies,
    /// The ids of the turns of recent chats.
    pub turn_cache: TurnCache,
    pub events: EventQueue,
    pub heartbeat: Heartbeat,
    pub access: Mutex<Access>,
    pub tls: Mutex<Option<Tls>>,
    /// A permit for each thread that does large work.
    pub threads: Arc<Semaphore>,
    phase: watch::Sender<Phase>,
}

impl Gate {
    /// It lets nobody in until it has been given an [`Access`].
    pub fn new(settings: Settings, row: Row) -> io::Result<&'static Self> {
        Ok(Box::leak(Box::new(Self {
            threads: Arc::new(Semaphore::new(settings.encode_threads.min(Semaphore::MAX_PERMITS))),
            turn_cache: TurnCache::new(settings.chat_cache_bytes),
            settings,
            row,
            vocabularies: Vocabularies::default(),
            events: EventQueue::new()?,
            heartbeat: Heartbeat::default(),
            access: Mutex::new(Access::nobody()),
            tls: Mutex::new(None),
            phase: watch::Sender::new(Phase::Serving),
        })))
    }

    /// What the readiness probes report. A replica that cannot load `default` is unready, so that a
    /// rollout goes no further.
    pub fn is_ready(&self) -> bool {
        self.phase() == Phase::Serving
            && self.heartbeat.is_alive()
            && self.vocabularies.has_default()
    }

    pub fn phase(&self) -> Phase {
        *self.phase.borrow()
    }

    pub fn advance_to(&self, phase: Phase) {
        self.phase.send_modify(|current| *current = phase.max(*current));
    }

    pub async fn reached(&self, phase: Phase) {
        // This fails only once the sender is gone, which `self` rules out.
        let _ = self.phase.subscribe().wait_for(|&current| current >= phase).await;
    }

    /// Completes once the server is draining and the current task has not been woken for
    /// `SILENCE_WHILE_DRAINING`. Each poll restarts the timer, and a task that waits for its caller
    /// is polled whenever the caller sends or takes some data.
    pub async fn silent_while_draining(&self) {
        self.reached(Phase::Draining).await;
        let mut silence = Box::pin(sleep(SILENCE_WHILE_DRAINING));
        poll_fn(|cx| {
            if !silence.is_elapsed() {
                silence.as_mut().reset(Instant::now() + SILENCE_WHILE_DRAINING);
            }
            silence.as_mut().poll(cx)
        })
        .await;
    }
}

/// Silence is counted in the listener's own ticks, so a process that was frozen as a whole does
/// not wake up to find its Python side hung.
const TICK: Duration = Duration::from_millis(250);
const TICKS_UNTIL_HUNG: u32 = 20;

/// Whether the Python side is well, which is what the probes report. The listener could go on
/// encoding while Python hangs, but swaps, jobs and metrics would have stopped.
#[derive(Default)]
pub struct Heartbeat {
    silent_ticks: AtomicU32,
}

impl Heartbeat {
    /// Python calls this regularly, to show that its event loop is running.
    pub fn beat(&self) {
        self.silent_ticks.store(0, Relaxed);
    }

    pub fn is_alive(&self) -> bool {
        self.silent_ticks.load(Relaxed) < TICKS_UNTIL_HUNG
    }

    /// Counts the ticks since the last beat. Never completes.
    pub async fn count_ticks(&self) {
        loop {
            sleep(TICK).await;
            self.silent_ticks.fetch_add(1, Relaxed);
        }
    }
}
