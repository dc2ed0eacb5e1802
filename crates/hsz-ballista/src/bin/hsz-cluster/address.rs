//! Where a process listens, and where it finds the scheduler.

use std::fmt;
use std::net::{SocketAddr, TcpListener};
use std::str::FromStr;

use anyhow::{Context, Result};

/// Ballista's usual port, on loopback.
pub(crate) const DEFAULT_SCHEDULER: &str = "127.0.0.1:50050";

/// A `HOST:PORT`. An IPv6 host keeps its brackets.
#[derive(Clone, Debug)]
pub(crate) struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl Address {
    pub(crate) fn listen(&self) -> Result<TcpListener> {
        TcpListener::bind(self.to_string())
            .with_context(|| format!("cannot listen on {self}; choose another with --bind"))
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        let ip = socket.ip();
        let host = if ip.is_ipv6() { format!("[{ip}]") } else { ip.to_string() };
        Self { host, port: socket.port() }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts =
            text.rsplit_once(':').filter(|(host, _)| !host.is_empty() && !host.contains('/'));
        parts
            .and_then(|(host, port)| Some(Self { host: host.to_owned(), port: port.parse().ok()? }))
            .ok_or_else(|| format!("write HOST:PORT, as in {DEFAULT_SCHEDULER}"))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// Says where a server listens, and what it means if that is not loopback.
pub(crate) fn announce(role: &str, socket: SocketAddr) {
    log::info!("{role} listening on {socket}");
    if !socket.ip().is_loopback() {
        log::warn!(
            "there is no authentication: whoever reaches {socket} can read and write whatever \
             this process can"
        );
    }
}
