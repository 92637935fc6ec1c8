//! A bell that is a pair of sockets. Should the program close those and use their numbers again, `send`
//! and `recv` leave anything but a socket alone.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

pub(super) struct Bell {
    reader: UnixStream,
    writer: UnixStream,
}

impl Bell {
    pub(super) fn new() -> io::Result<Self> {
        let (reader, writer) = UnixStream::pair()?;
        writer.set_nonblocking(true)?;
        Ok(Self { reader, writer })
    }

    /// It is async-signal-safe, but may change `errno`. If the socket is full, it has rung already.
    pub(super) fn ring(&self) {
        let socket = self.writer.as_raw_fd();
        // SAFETY: the byte can be read.
        unsafe { libc::send(socket, [0_u8].as_ptr().cast(), 1, libc::MSG_NOSIGNAL) };
    }

    /// Waits until it has rung since the last call. Returns whether it still works.
    pub(super) fn wait(&self) -> bool {
        let (socket, mut rings) = (self.reader.as_raw_fd(), [0_u8; 64]);
        loop {
            // SAFETY: `rings` is valid for a write of its length.
            match unsafe { libc::recv(socket, rings.as_mut_ptr().cast(), rings.len(), 0) } {
                -1 if io::Error::last_os_error().kind() == io::ErrorKind::Interrupted => {}
                count => return count > 0,
            }
        }
    }
}
