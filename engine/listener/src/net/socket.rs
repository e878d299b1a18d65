//! A TCP connection that knows when its data arrived, and that closes without losing any.

use std::io::{self, IoSlice};
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use lengthmax_transport::Io;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Instant;

use super::Connection;
use crate::os;

/// A caller whose machine has vanished, or that takes no byte at all, is dropped after this long.
const DEAD_AFTER: Duration = Duration::from_secs(50);
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(30)).with_interval(Duration::from_secs(10));

pub struct Socket {
    stream: TcpStream,
    pub connection: Rc<Connection>,
}

impl Socket {
    pub fn new(stream: TcpStream, connection: Rc<Connection>) -> Self {
        // These fail only if the caller has already gone, which the first read reports.
        let options = SockRef::from(&stream);
        let _ = options.set_tcp_nodelay(true);
        let _ = options.set_tcp_keepalive(&KEEPALIVE);
        #[cfg(target_os = "linux")]
        let _ = options.set_tcp_user_timeout(Some(DEAD_AFTER));
        connection.socket.set(Some(stream.as_raw_fd()));
        Self { stream, connection }
    }

    /// Waits for the first byte, and leaves it to be read. None if the caller closes first.
    pub async fn first_byte(&self) -> Option<u8> {
        let mut first = [0];
        matches!(self.stream.peek(&mut first).await, Ok(1)).then_some(first[0])
    }

    fn note_write(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        self.connection.is_blocked.set(written.is_pending());
        written
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.connection.socket.set(None);
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut arrival = None;
        while arrival.is_none() {
            ready!(self.stream.poll_read_ready(cx))?;
            let outcome = self.stream.try_io(Interest::READABLE, || {
                let room = buffer.remaining();
                arrival = Some(os::receive(&self.stream, buffer)?);
                // A read that leaves room in the buffer has emptied the socket. `WouldBlock` tells
                // tokio so, which saves a system call. The data that was read is still returned.
                let is_short = (1..room).contains(&buffer.remaining());
                if is_short { Err(io::ErrorKind::WouldBlock)? } else { Ok(()) }
            });
            match outcome {
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error)?,
                _ => {}
            }
        }
        let (now, waited) = (Instant::now(), arrival.flatten().and_then(|at| at.elapsed().ok()));
        self.connection.arrival.set(now.checked_sub(waited.unwrap_or_default()).unwrap_or(now));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(cx, data);
        self.note_write(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(cx, parts);
        self.note_write(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

/// Ends our side of a connection, and discards what arrives until the caller has ended its own.
/// Data that comes to a closed socket would reset the connection, and the caller could then lose
/// its last reply.
pub async fn linger(mut io: impl Io) {
    let mut discarded = vec![0; 16 << 10];
    let _ = io.shutdown().await;
    while let Ok(1..) = io.read(&mut discarded).await {}
}
