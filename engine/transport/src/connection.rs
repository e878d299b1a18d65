//! An HTTP/2 connection that makes one write for many frames, and its calling side.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h2::client::{Builder, SendRequest};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// Once this much has been gathered, it is written without waiting for the next poll.
const CORK: usize = 64 << 10;
/// So large that streams which are not being read never hold up the others.
const CONNECTION_WINDOW: u32 = 1 << 30;

/// Any connection: TCP or Unix, with TLS or without.
pub trait Io: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Io for T {}

/// Speaks HTTP/2 on `io`, from a task of its own on the current thread, until every copy of the
/// result is dropped. The server may send `stream_window` bytes ahead of each reader.
pub async fn client_handshake(
    io: impl Io + 'static,
    stream_window: u32,
) -> Result<SendRequest<Bytes>, h2::Error> {
    let (sender, connection) = Builder::new()
        .initial_window_size(stream_window)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(64 << 10)
        .max_local_error_reset_streams(None)
        .handshake(Corked::new(io, ReadPolicy::Always))
        .await?;
    tokio::task::spawn_local(connection);
    Ok(sender)
}

/// Whether a connection goes on reading while the peer does not take what was written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReadPolicy {
    /// Reads whether or not writes are waiting. This is for clients.
    Always,
    /// Reads only once all that was gathered has been written. This is for servers: a caller that
    /// reads no replies cannot make more of them pile up. If both ends chose this, they could wait
    /// for each other.
    OnceWritten,
}

/// A connection that gathers `h2`'s writes. `h2` flushes after every DATA frame, which would cost a
/// system call for each message: more time than encoding the message takes.
///
/// Here a flush only schedules the connection's task again. `h2` begins each poll with a read, and
/// that is when all the frames of the previous poll are written together.
pub struct Corked<T> {
    inner: T,
    policy: ReadPolicy,
    gathered: Vec<u8>,
    written: usize,
    is_scheduled: bool,
}

impl<T: Io> Corked<T> {
    /// Wraps `inner`, on which the HTTP/2 handshake is still to be done.
    pub fn new(inner: T, policy: ReadPolicy) -> Self {
        Self { inner, policy, gathered: Vec::new(), written: 0, is_scheduled: false }
    }

    fn poll_uncork(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.written < self.gathered.len() {
            let rest = &self.gathered[self.written..];
            match ready!(Pin::new(&mut self.inner).poll_write(cx, rest))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.written += written,
            }
        }
        // The buffer is freed, not reused, since most connections are idle most of the time.
        (self.gathered, self.written, self.is_scheduled) = (Vec::new(), 0, false);
        Pin::new(&mut self.inner).poll_flush(cx)
    }
}

impl<T: Io> AsyncRead for Corked<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.poll_uncork(cx)?.is_pending() && self.policy == ReadPolicy::OnceWritten {
            return Poll::Pending;
        }
        Pin::new(&mut self.inner).poll_read(cx, buffer)
    }
}

impl<T: Io> AsyncWrite for Corked<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.gathered.len() >= CORK {
            ready!(self.poll_uncork(cx))?;
        }
        let taken = &data[..data.len().min(CORK)];
        self.gathered.extend_from_slice(taken);
        Poll::Ready(Ok(taken.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.gathered.is_empty() && !self.is_scheduled {
            self.is_scheduled = true;
            cx.waker().wake_by_ref();
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_uncork(cx))?;
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}
