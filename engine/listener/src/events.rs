//! How the listener reaches Python without the GIL: it queues an event, and writes a byte to a
//! socket that Python's loop watches.

use std::io::{self, Read, Write};
use std::mem;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use lengthmax_tokenizer::Tokenizer;
use lengthmax_transport::Code;
use tokio::sync::oneshot;

use crate::os::lock;
use crate::status::{Result, Status};

/// Events for the log are dropped beyond this many, since Python logs far fewer lines a second than
/// the listener answers calls.
const MAX_QUEUED: usize = 16_384;

/// What the listener has to ask or tell Python.
pub enum Event {
    /// A call needs a vocabulary that the listener does not hold.
    Question(Question),
    /// A call has ended. Sent only with `Settings::logs_calls`.
    Call {
        /// The label of its method.
        method: &'static str,
        /// How it ended.
        code: Code,
        /// From the arrival of its first bytes until its reply was ready.
        latency: Duration,
    },
    /// A bug has failed a call. The panic's message is left out, since it may quote the caller.
    Panic {
        /// The label of the call's method.
        method: &'static str,
        /// The file, line and column of the panic.
        location: String,
    },
    /// A caller presented a certificate that was not accepted.
    BadCertificate {
        /// What rustls found wrong with it.
        fault: String,
    },
    /// This many events were dropped, because Python did not take them in time.
    Dropped(usize),
}

/// A request to Python for a vocabulary. The call that asked waits for the answer.
pub struct Question {
    /// A name or an id, as the caller gave it.
    pub reference: String,
    reply: oneshot::Sender<Result<Arc<Tokenizer>>>,
}

impl Question {
    /// Resumes the call with the vocabulary, or fails it.
    pub fn answer(self, answer: Result<Arc<Tokenizer>>) {
        let _ = self.reply.send(answer); // The caller may have gone.
    }
}

pub(crate) struct EventQueue {
    queued: Mutex<Queued>,
    /// A pair of sockets: a byte written to `writer` makes `reader` readable, which wakes Python.
    writer: UnixStream,
    reader: UnixStream,
}

#[derive(Default)]
struct Queued {
    questions: Vec<Question>,
    notices: Vec<Event>,
    dropped: usize,
    is_signalled: bool,
}

impl EventQueue {
    pub fn new() -> io::Result<Self> {
        let (writer, reader) = UnixStream::pair()?;
        reader.set_nonblocking(true)?;
        Ok(Self { queued: Mutex::default(), writer, reader })
    }

    /// Readable while there are events to take.
    pub fn descriptor(&self) -> RawFd {
        self.reader.as_raw_fd()
    }

    /// Queues an event that needs no answer, or counts it as dropped if the queue is full.
    pub fn push(&self, event: Event) {
        self.update(|queued| match queued.notices.len() {
            MAX_QUEUED => queued.dropped += 1,
            _ => queued.notices.push(event),
        });
    }

    /// Asks Python for the vocabulary with this name or id, and waits for the answer.
    pub async fn ask(&self, reference: String) -> Result<Arc<Tokenizer>> {
        let (reply, answer) = oneshot::channel();
        self.update(|Queued { questions, .. }| {
            // Before the list grows, drop the questions of calls that have ended. The gate limits
            // the open calls, and so the list.
            if questions.len() == questions.capacity() {
                questions.retain(|question| !question.reply.is_closed());
            }
            questions.push(Question { reference, reply });
        });
        answer.await.unwrap_or_else(|_| Err(Status::python_gone()))
    }

    pub fn take(&self) -> Vec<Event> {
        let mut queued = lock(&self.queued);
        let _ = (&self.reader).read(&mut [0]); // There is nothing to read if nothing is queued.
        let Queued { questions, notices, dropped, .. } = mem::take(&mut *queued);
        drop(queued);
        let dropped = (dropped > 0).then_some(Event::Dropped(dropped));
        questions.into_iter().map(Event::Question).chain(notices).chain(dropped).collect()
    }

    fn update(&self, add: impl FnOnce(&mut Queued)) {
        let mut queued = lock(&self.queued);
        add(&mut queued);
        if !queued.is_signalled {
            queued.is_signalled = (&self.writer).write_all(&[0]).is_ok();
        }
    }
}
