//! What the `test` commands share: where to log in, and the user's side of the conversation.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use zeroize::Zeroizing;

use super::{ask, output};
use crate::model::{Timestamp, Token};

#[derive(Args)]
pub struct Login {
    /// The user's name
    pub user: String,
    /// The shared secret. Asked for if not given, as other users can read a command line
    #[arg(long, env = "POSTERN_SECRET", hide_env_values = true)]
    secret: Option<String>,
    /// The password, with or without the code appended. Asked for if not given
    #[arg(long, env = "POSTERN_PASSWORD", hide_env_values = true)]
    password: Option<String>,
    /// The answer to the first challenge. Asked for if needed and not given
    #[arg(long)]
    code: Option<String>,
    /// Compute that answer from this Base32 seed (SHA-1, 6 digits, 30 seconds)
    #[arg(long, value_name = "SEED", conflicts_with = "code")]
    totp_seed: Option<String>,
    /// Seconds to wait for each answer
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u64).range(1..=600))]
    timeout: u64,
}

impl Login {
    pub fn timeout(&self) -> Duration {
        Duration::from_secs(self.timeout)
    }

    pub fn secret(&mut self) -> Result<Zeroizing<String>> {
        given_or_asked(self.secret.take(), "Shared secret: ")
    }

    pub fn password(&mut self) -> Result<Zeroizing<String>> {
        given_or_asked(self.password.take(), "Password: ")
    }

    pub fn answer(&mut self, prompt: &str) -> Result<Zeroizing<String>> {
        if let Some(seed) = self.totp_seed.take() {
            let token = Token {
                seed: Token::parse_seed(&seed).context("the seed is not Base32")?,
                ..Token::default()
            };
            self.code = Some(token.code_at_step(token.step_at(Timestamp::now())));
        }
        given_or_asked(self.code.take(), prompt)
    }
}

fn given_or_asked(given: Option<String>, prompt: &str) -> Result<Zeroizing<String>> {
    given.map_or_else(|| ask::hidden(prompt), |text| Ok(Zeroizing::new(text)))
}

/// Reads `host`, `host:port`, or an address with or without a port.
pub fn resolve(server: &str, default_port: u16) -> Result<SocketAddr> {
    if let Ok(ip) = server.parse::<IpAddr>() {
        return Ok((ip, default_port).into());
    }
    let found = if server.contains(':') {
        server.to_socket_addrs()
    } else {
        (server, default_port).to_socket_addrs()
    };
    // `localhost` is often ::1 first, while servers default to IPv4.
    let first = found.ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    first.with_context(|| format!("cannot find the server \"{server}\""))
}

/// A server's text, made safe for a terminal.
pub fn printable(bytes: &[u8]) -> String {
    output::printable(&String::from_utf8_lossy(bytes))
}
