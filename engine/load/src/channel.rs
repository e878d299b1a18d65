//! A connection to each of a server's addresses. Calls go round-robin, and a connection that ends
//! is made again.

use std::cell::Cell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use h2::SendStream;
use h2::client::{ResponseFuture, SendRequest};
use http::Request;
use lengthmax_transport::{Code, client_handshake};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout};

use crate::target::Target;

const STREAM_WINDOW: u32 = 16 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long an address that did not answer is left alone.
const BACKOFF: Duration = Duration::from_millis(250);
/// The wait before a call fails for want of a connection. Without it, a closed loop would spin on a
/// server that is down.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(10);

pub struct Channel {
    target: Rc<Target>,
    head: Request<()>,
    /// One for each address.
    links: Vec<Link>,
    next_link: Cell<usize>,
}

#[derive(Default)]
struct Link(Mutex<State>);

#[derive(Default)]
enum State {
    #[default]
    New,
    Open(SendRequest<Bytes>),
    FailedAt(Instant),
}

impl Channel {
    pub fn new(target: Rc<Target>, head: Request<()>) -> Self {
        let links = target.addresses.iter().map(|_| Link::default()).collect();
        Self { target, head, links, next_link: 0.into() }
    }

    /// Connects to every address. It fails only if none answers.
    pub async fn connect(&self) -> io::Result<()> {
        let mut outcome = Err(io::ErrorKind::NotFound.into());
        for link in 0..self.links.len() {
            let connected = self.sender(link).await.map(drop);
            outcome = outcome.or(connected);
        }
        outcome
    }

    /// Starts a call on the next address that answers.
    pub async fn open(&self) -> Result<(ResponseFuture, SendStream<Bytes>), Code> {
        let first = self.next_link.replace(self.next_link.get() + 1);
        for link in first..first + self.links.len() {
            if let Ok(mut sender) = self.sender(link % self.links.len()).await
                && let Ok(call) = sender.send_request(self.head.clone(), false)
            {
                return Ok(call);
            }
        }
        sleep(PAUSE_AFTER_FAILURE).await;
        Err(Code::Unavailable)
    }

    async fn sender(&self, link: usize) -> io::Result<SendRequest<Bytes>> {
        let mut state = self.links[link].0.lock().await;
        match &*state {
            State::Open(sender) => {
                // This fails if the connection has ended or the server has sent GOAWAY. A new
                // connection is then made below.
                if let Ok(sender) = sender.clone().ready().await {
                    return Ok(sender);
                }
            }
            State::FailedAt(time) if time.elapsed() < BACKOFF => Err(io::ErrorKind::NotConnected)?,
            _ => {}
        }
        let connecting = async {
            let io = self.target.connect(&self.target.addresses[link]).await?;
            client_handshake(io, STREAM_WINDOW).await.map_err(io::Error::other)
        };
        let connected = Box::pin(timeout(CONNECT_TIMEOUT, connecting)).await;
        let connected = connected.unwrap_or_else(|late| Err(late.into()));
        *state = match &connected {
            Ok(sender) => State::Open(sender.clone()),
            Err(_) => State::FailedAt(Instant::now()),
        };
        connected
    }
}
