//! A stream of length-delimited frames. Memory grows with the bytes that arrive, never with the
//! length that a peer announces, and a steady exchange allocates nothing.

use crate::codec::{self, LENGTH_BYTES};
use rustls::pki_types::CertificateDer;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

const FIRST_BUFFER: usize = 2048;
/// The longest frame from a peer that has not been admitted.
const HELLO_LIMIT: usize = 1 << 18;

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub struct Connection {
    stream: Box<dyn Stream>,
    pub(crate) certificate: Option<CertificateDer<'static>>,
    /// The longest frame accepted.
    pub limit: usize,
    /// Set whenever bytes arrive, so that a long frame on a slow link counts as a sign of life.
    pub has_received: bool,
    incoming: Vec<u8>,
    unread: std::ops::Range<usize>,
    /// Whole frames, waiting for [`Connection::poll_flush`].
    pub outgoing: Vec<u8>,
    written: usize,
}

/// An error for bytes that no sound peer sends.
pub fn malformed(what: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what)
}

impl Connection {
    pub fn new(stream: impl Stream + 'static) -> Self {
        let stream = Box::new(stream);
        Self {
            stream,
            certificate: None,
            limit: HELLO_LIMIT,
            has_received: false,
            incoming: Vec::new(),
            unread: 0..0,
            outgoing: Vec::new(),
            written: 0,
        }
    }

    /// The next frame's body.
    pub fn poll_frame(&mut self, cx: &mut Context) -> Poll<io::Result<&[u8]>> {
        loop {
            let whole = codec::split_frame(&self.incoming[self.unread.clone()], self.limit)
                .map_err(malformed)?;
            if let Some(length) = whole.map(|(body, _)| body.len()) {
                self.unread.start += LENGTH_BYTES + length;
                return Poll::Ready(Ok(
                    &self.incoming[self.unread.start - length..self.unread.start]
                ));
            }
            if self.unread.start > 0 {
                self.incoming.copy_within(self.unread.clone(), 0);
                self.unread = 0..self.unread.len();
            }
            if self.unread.end == self.incoming.len() {
                self.incoming
                    .resize((2 * self.incoming.len()).max(FIRST_BUFFER), 0);
            }
            let mut room = ReadBuf::new(&mut self.incoming[self.unread.end..]);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut room))?;
            if room.filled().is_empty() {
                let how = if self.unread.is_empty() {
                    "the connection closed"
                } else {
                    "a truncated frame"
                };
                return Poll::Ready(Err(io::Error::new(ErrorKind::UnexpectedEof, how)));
            }
            self.unread.end += room.filled().len();
            self.has_received = true;
        }
    }

    pub fn poll_flush(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        if self.outgoing.is_empty() {
            return Poll::Ready(Ok(()));
        }
        while self.written < self.outgoing.len() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, &self.outgoing[self.written..]))?
            {
                0 => return Poll::Ready(Err(ErrorKind::WriteZero.into())),
                count => self.written += count,
            }
        }
        ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
        self.outgoing.clear();
        self.written = 0;
        Poll::Ready(Ok(()))
    }

    pub fn queue(&mut self, value: &impl Serialize) {
        codec::frame(&mut self.outgoing, |out| codec::append(value, out));
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        poll_fn(|cx| self.poll_flush(cx)).await
    }

    /// Waits for the next frame, and meanwhile sends what is queued. Safe to cancel.
    pub async fn receive_with<T>(
        &mut self,
        decode: impl Fn(&[u8]) -> crate::Result<T>,
    ) -> io::Result<T> {
        poll_fn(|cx| {
            let flushed = self.poll_flush(cx);
            // What the peer said before it closed matters more than the failed write.
            match (self.poll_frame(cx)?, flushed) {
                (Poll::Ready(body), _) => Poll::Ready(decode(body).map_err(malformed)),
                (Poll::Pending, Poll::Ready(Err(error))) => Poll::Ready(Err(error)),
                (Poll::Pending, _) => Poll::Pending,
            }
        })
        .await
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        self.receive_with(|bytes| Ok(codec::decode(bytes)?)).await
    }
}
