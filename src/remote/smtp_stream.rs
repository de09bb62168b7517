//! A connection to an SMTP server that limits how much the server may send.
//!
//! lettre checks the length of a reply's line only once the line has ended, so a line without an
//! end would fill the memory.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use lettre::transport::smtp::client::AsyncTokioStream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

/// The limit for all of the replies to one mail, including the TLS handshake.
const MAX_RECEIVED_BYTES: usize = 1 << 20;

#[derive(Debug)]
pub(super) struct LimitedSmtpStream {
    socket: TcpStream,
    received_bytes: usize,
}

impl LimitedSmtpStream {
    pub async fn connect(host: &str, port: u16) -> io::Result<Self> {
        Ok(Self { socket: TcpStream::connect((host, port)).await?, received_bytes: 0 })
    }
}

impl AsyncTokioStream for LimitedSmtpStream {
    fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.socket.peer_addr()
    }
}

impl AsyncRead for LimitedSmtpStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.received_bytes > MAX_RECEIVED_BYTES {
            let message = format!("its replies may have at most {MAX_RECEIVED_BYTES} bytes");
            return Poll::Ready(Err(io::Error::other(message)));
        }
        let filled_before = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(context, buffer))?;
        self.received_bytes += buffer.filled().len() - filled_before;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for LimitedSmtpStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
