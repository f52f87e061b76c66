//! Lines to and from one client. Neither direction waits for the other.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::rc::Rc;

use mcptt_protocol::api::printable;
use serde::Serialize;
use socket2::SockRef;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader, Interest};
use tokio::net::UnixStream;

use super::rpc::MAX_LINE;

/// A buffer is kept for the next line, unless it has grown beyond this.
const MOST_KEPT: usize = 4096;

/// One line on its way out, with its end. Subscribers share it.
pub(super) type Text = Rc<Vec<u8>>;

/// Makes each line in the memory of the last, if that has been written.
#[derive(Default)]
pub(super) struct Draft(Text);

impl Draft {
    pub(super) fn line(&mut self, value: &impl Serialize) -> Text {
        if Rc::strong_count(&self.0) > 1 {
            self.0 = Text::default();
        }
        let line = Rc::make_mut(&mut self.0);
        line.clear();
        append_json(value, line);
        line.push(b'\n');
        if line.capacity() > MOST_KEPT {
            line.shrink_to_fit();
            return std::mem::take(&mut self.0);
        }
        self.0.clone()
    }
}

/// It is safe to read in a terminal, through socat.
pub(crate) fn append_json(value: &impl Serialize, text: &mut Vec<u8>) {
    let start = text.len();
    serde_json::to_writer(&mut *text, value).expect("the API's maps have strings for keys");
    if let Cow::Owned(safe) = printable(&String::from_utf8_lossy(&text[start..])) {
        text.splice(start.., safe.into_bytes());
    }
}

pub(super) struct Input<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
    /// The line is too long and has been refused, and its end has not come yet.
    is_skipping: bool,
    /// `line` has been handed over.
    is_spent: bool,
}

impl<R: AsyncRead + Unpin> Input<R> {
    pub(super) fn new(reader: R) -> Self {
        Self { reader: BufReader::new(reader), line: Vec::new(), is_skipping: false, is_spent: false }
    }

    /// `None` at the end. Of a line that is too long, the start comes as soon as that shows, and the rest
    /// never. If the call is cancelled, the next goes on where it stopped.
    pub(super) async fn next(&mut self) -> Option<&[u8]> {
        if std::mem::take(&mut self.is_spent) {
            self.line.clear();
            self.line.shrink_to(MOST_KEPT);
        }
        loop {
            let read = (&mut self.reader).take(4096).read_until(b'\n', &mut self.line).await;
            // A client that closes with lines unread resets the connection. That is an end like any other.
            let is_last = !matches!(read, Ok(1..));
            let is_whole = self.line.pop_if(|last| *last == b'\n').is_some();
            if self.is_skipping {
                self.line.clear();
                self.is_skipping = !is_whole;
            } else if is_whole || self.line.len() > MAX_LINE || (is_last && !self.line.is_empty()) {
                (self.is_skipping, self.is_spent) = (!is_whole, true);
                return Some(&self.line);
            }
            if is_last {
                return None;
            }
        }
    }
}

/// What the socket has not taken yet.
#[derive(Default)]
pub(super) struct Output {
    lines: VecDeque<Text>,
    /// Of the first line.
    written: usize,
    octets: usize,
    /// The client will read no more, so lines are dropped.
    is_closed: bool,
}

impl Output {
    pub(super) fn push(&mut self, line: Text) {
        if !self.is_closed {
            self.octets += line.len();
            self.lines.push_back(line);
        }
    }

    pub(super) fn octets(&self) -> usize {
        self.octets
    }

    pub(super) fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// Writes what can be written without waiting.
    pub(super) fn flush(&mut self, stream: &UnixStream) {
        while let Some(line) = self.lines.front() {
            // Past tokio, whose idea of readiness `await_change` clears.
            match SockRef::from(stream).send(&line[self.written..]) {
                Ok(count) => (self.written, self.octets) = (self.written + count, self.octets - count),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(_) => return self.close(),
            }
            if self.written == line.len() {
                self.lines.pop_front();
                self.written = 0;
            }
        }
    }

    /// Returns when the socket has more room than it had, or the client has gone.
    pub(super) async fn await_change(&mut self, stream: &UnixStream) {
        if stream.ready(Interest::WRITABLE).await.is_ok_and(|ready| !ready.is_write_closed()) {
            let _ =
                stream.try_io(Interest::WRITABLE, || Err::<(), _>(io::Error::from(ErrorKind::WouldBlock)));
        } else {
            self.close();
        }
    }

    /// Leaves a last line in the socket, where the client finds it however late it reads.
    pub(super) fn finish_with(mut self, stream: &UnixStream, line: Text) {
        // The kernel doubles the size that it is asked for, which makes room even if the socket is full.
        let socket = SockRef::from(stream);
        let _ = socket.send_buffer_size().and_then(|size| socket.set_send_buffer_size(size));
        self.lines.truncate(usize::from(self.written > 0));
        self.push(line);
        self.flush(stream);
    }

    fn close(&mut self) {
        *self = Self { is_closed: true, ..Self::default() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_line_that_is_too_long_comes_once_and_costs_no_other() {
        let sent =
            [MAX_LINE, MAX_LINE + 1, 1, 20 * MAX_LINE, 0, 2].map(|length| "x".repeat(length)).join("\n");
        let (mut input, mut lengths) = (Input::new(sent.as_bytes()), Vec::new());
        while let Some(line) = input.next().await {
            lengths.push(line.len());
        }
        assert_eq!(lengths, [MAX_LINE, MAX_LINE + 1, 1, MAX_LINE + 4096, 0, 2]);
    }
}
