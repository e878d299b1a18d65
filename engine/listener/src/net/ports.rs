//! Listening on a port that the other workers listen on too.

use std::io;
use std::net::{self, Ipv6Addr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::select;
use tokio::time::sleep;

use super::Connections;

const BACKLOG: i32 = 4096;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(50);

/// Listens with `SO_REUSEPORT`, so that the kernel spreads connections over the workers. With
/// `both_families`, `0.0.0.0` takes IPv6 too where the machine has it, as on any gRPC server.
pub fn listen(address: SocketAddr, both_families: bool) -> io::Result<net::TcpListener> {
    if both_families
        && address.ip().is_unspecified()
        && let Ok(listener) = bind((Ipv6Addr::UNSPECIFIED, address.port()).into())
    {
        return Ok(listener);
    }
    bind(address)
}

fn bind(address: SocketAddr) -> io::Result<net::TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(true)?;
    socket.set_nonblocking(true)?;
    // Under load a request waits longest in the kernel, before the listener has seen it. So the
    // kernel is asked to note when data arrives. If it will not, that wait goes uncounted.
    let _ = setsockopt(&socket, sockopt::ReceiveTimestamp, &true);
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// Has `serve` run for each connection, and closes the port once `stop` completes.
pub async fn accept_until<F: Future<Output = ()> + 'static>(
    stop: impl Future<Output = ()>,
    port: TcpListener,
    connections: &Rc<Connections>,
    serve: impl Fn(super::Socket) -> F,
) {
    let accepting = async {
        loop {
            match port.accept().await {
                Ok((stream, _)) => connections.open(stream, &serve),
                // Most likely the process is out of file descriptors.
                Err(_) => {
                    connections.evict_idlest();
                    sleep(PAUSE_AFTER_ERROR).await;
                }
            }
        }
    };
    select! {
        () = accepting => {}
        () = stop => {}
    }
    // Closing the port would reset the connections that wait in the kernel's backlog, so those are
    // taken and served first.
    let Ok(port) = port.into_std() else { return };
    for stream in port.incoming().map_while(Result::ok).take(BACKLOG as usize) {
        if let Ok(stream) = stream.set_nonblocking(true).and_then(|()| TcpStream::from_std(stream))
        {
            connections.open(stream, &serve);
        }
    }
}
