//! `postern test`: logs in over RADIUS or TACACS+, as a network device would.
//!
//! This file holds what the two protocols share: finding the server, and getting the secret, the
//! password and the answers to challenges from the user.

mod radius;
mod tacacs;

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use zeroize::Zeroizing;

use super::{output, prompt};
use crate::model::{Timestamp, Token};

/// How the test client names itself: the NAS-Identifier in RADIUS, and the port in TACACS+.
const DEVICE_NAME: &[u8] = b"postern-test";

#[derive(Subcommand)]
pub enum TestCommand {
    /// Log in over RADIUS with PAP, and answer any challenge
    Radius(radius::RadiusTestArgs),
    /// Log in over TACACS+, show the shell that is granted, and check commands
    Tacacs(tacacs::TacacsTestArgs),
}

/// Runs the test. Returns true if the server accepted everything that was asked of it.
pub fn run(command: TestCommand) -> Result<bool> {
    match command {
        TestCommand::Radius(args) => radius::run(args),
        TestCommand::Tacacs(args) => tacacs::run(args),
    }
}

#[derive(Args)]
struct LoginArgs {
    /// The user's name
    user: String,
    /// The shared secret. Omit it to be prompted, since other users can read a command line
    #[arg(long, env = "POSTERN_SECRET", hide_env_values = true)]
    secret: Option<String>,
    /// The password, with or without the OTP appended. Omit it to be prompted
    #[arg(long, env = "POSTERN_PASSWORD", hide_env_values = true)]
    password: Option<String>,
    /// The answer to the first challenge, usually an OTP. Omit it to be prompted when needed
    #[arg(long)]
    code: Option<String>,
    /// Answer the first challenge with the OTP of this Base32 seed (SHA-1, 6 digits, 30 seconds)
    #[arg(long, value_name = "SEED", conflicts_with = "code")]
    totp_seed: Option<String>,
    /// Seconds to wait for each answer
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u64).range(1..=600))]
    timeout: u64,
}

impl LoginArgs {
    fn timeout(&self) -> Duration {
        Duration::from_secs(self.timeout)
    }

    fn take_secret(&mut self) -> Result<Zeroizing<String>> {
        given_or_prompted(self.secret.take(), "Shared secret: ")
    }

    fn take_password(&mut self) -> Result<Zeroizing<String>> {
        given_or_prompted(self.password.take(), "Password: ")
    }

    /// Prints the server's challenge after `label`, and returns the answer.
    ///
    /// `--code` or `--totp-seed` answers the first challenge. The user is prompted for any other.
    fn answer_challenge(&mut self, label: &str, challenge: &str) -> Result<Zeroizing<String>> {
        let challenge = output::sanitize(challenge);
        output::print_line(&format!("{label}: {}", challenge.trim_end_matches([':', ' '])))?;

        if let Some(seed) = self.totp_seed.take() {
            let seed = Token::parse_seed(&seed).context("the seed is not Base32")?;
            let token = Token { seed, ..Token::default() };
            self.code = Some(token.code_at_step(token.step_at(Timestamp::now())));
        }
        given_or_prompted(self.code.take(), "Answer: ")
    }
}

fn given_or_prompted(given: Option<String>, prompt: &str) -> Result<Zeroizing<String>> {
    match given {
        Some(text) => Ok(Zeroizing::new(text)),
        None => prompt::read_hidden(prompt),
    }
}

/// Resolves a host name or an IP address, either of which may have a `:port`.
fn resolve_server(server: &str, default_port: u16) -> Result<SocketAddr> {
    if let Ok(ip) = server.parse::<IpAddr>() {
        return Ok(SocketAddr::new(ip, default_port));
    }
    let addresses = if server.contains(':') {
        server.to_socket_addrs()
    } else {
        (server, default_port).to_socket_addrs()
    };
    // IPv4 is preferred, because `localhost` often resolves to ::1 first while servers listen on
    // IPv4 by default.
    let preferred = addresses.ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    preferred.with_context(|| format!("cannot find the server \"{server}\""))
}
