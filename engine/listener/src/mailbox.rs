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

use crate::lock;
use crate::status::{Result, Status};

/// Events for the log are dropped beyond this many, since Python logs far fewer lines a second than
/// the listener answers calls.
const MOST_WAITING: usize = 16_384;

pub enum Event {
    /// A call needs a vocabulary that the listener does not hold.
    Question(Question),
    /// A call has ended. Sent only with `Settings::logs_calls`.
    Call { method: &'static str, code: Code, latency: Duration },
    /// A bug has failed a call. The panic's message is left out, since it may quote the caller.
    Panic { method: &'static str, location: String },
    /// A caller presented a certificate that was not accepted.
    BadCertificate { fault: String },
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
    pub fn answer(self, answer: Result<Arc<Tokenizer>>) {
        let _ = self.reply.send(answer); // The caller may have gone.
    }
}

pub(crate) struct Mailbox {
    waiting: Mutex<Waiting>,
    /// A pair of sockets: a byte written to `bell` makes `ear` readable, which wakes Python.
    bell: UnixStream,
    ear: UnixStream,
}

#[derive(Default)]
struct Waiting {
    questions: Vec<Question>,
    news: Vec<Event>,
    dropped: usize,
    has_rung: bool,
}

impl Mailbox {
    pub fn new() -> io::Result<Self> {
        let (bell, ear) = UnixStream::pair()?;
        ear.set_nonblocking(true)?;
        Ok(Self { waiting: Mutex::default(), bell, ear })
    }

    /// Readable while there are events to take.
    pub fn descriptor(&self) -> RawFd {
        self.ear.as_raw_fd()
    }

    /// Queues an event that needs no answer, or counts it as dropped if the queue is full.
    pub fn tell(&self, event: Event) {
        self.leave(|waiting| match waiting.news.len() {
            MOST_WAITING => waiting.dropped += 1,
            _ => waiting.news.push(event),
        });
    }

    /// Asks Python for the vocabulary with this name or id, and waits for the answer.
    pub async fn ask(&self, reference: String) -> Result<Arc<Tokenizer>> {
        let (reply, answer) = oneshot::channel();
        self.leave(|Waiting { questions, .. }| {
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
        let mut waiting = lock(&self.waiting);
        let _ = (&self.ear).read(&mut [0]); // There is nothing to read if it has not rung.
        let Waiting { questions, news, dropped, .. } = mem::take(&mut *waiting);
        drop(waiting);
        let dropped = (dropped > 0).then_some(Event::Dropped(dropped));
        questions.into_iter().map(Event::Question).chain(news).chain(dropped).collect()
    }

    fn leave(&self, add: impl FnOnce(&mut Waiting)) {
        let mut waiting = lock(&self.waiting);
        add(&mut waiting);
        if !waiting.has_rung {
            waiting.has_rung = (&self.bell).write_all(&[0]).is_ok();
        }
    }
}
