//! Uploads a file, such as a backup or a log, by FTP or SFTP.

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use russh::client::{self, KeyboardInteractiveAuthResponse};
use russh::keys::ssh_key::Fingerprint;
use russh::keys::{HashAlg, PublicKey, PublicKeyOrCertificate};
use russh_sftp::client::SftpSession;
use suppaftp::tokio::AsyncFtpStream;
use suppaftp::types::{FileType, Mode};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::error::Elapsed;
use tokio::time::timeout;

use super::EXCHANGE_TIMEOUT;
use crate::model::FtpServer;

/// The time allowed for one whole upload, including the login.
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(600);
/// An SSH server that uses PAM asks for the password, and often follows with an empty round.
const MAX_PROMPT_ROUNDS: usize = 2;

#[derive(Debug, thiserror::Error)]
pub enum UploadError {
    #[error("it did not answer in time")]
    Timeout(#[from] Elapsed),
    #[error("its key is {fingerprint}, which is not host_key")]
    WrongHostKey { fingerprint: String },
    #[error("it refused the name or password")]
    LoginRefused,
    #[error("{}", trimmed(.0))]
    Io(#[from] io::Error),
    #[error("{}", trimmed(.0))]
    Ftp(#[from] suppaftp::FtpError),
    #[error("{}", trimmed(.0))]
    Ssh(#[from] russh::Error),
    #[error("{}", trimmed(.0))]
    Sftp(#[from] russh_sftp::client::error::Error),
}

/// Formats a library's error, which may quote a server's reply along with its line ending.
fn trimmed(error: &impl ToString) -> String {
    error.to_string().trim().into()
}

/// Uploads `bytes` as the file `name` in `directory`. Returns the fingerprint of an SFTP server's
/// host key, so that the caller can pin it. Plain FTP has no key, and gives an empty string.
pub async fn upload_file(
    server: &FtpServer,
    directory: &str,
    name: &str,
    bytes: &[u8],
) -> Result<String, UploadError> {
    let path = if directory.is_empty() {
        name.into()
    } else {
        format!("{}/{name}", directory.trim_end_matches('/'))
    };
    if server.sftp {
        timeout(UPLOAD_TIMEOUT, upload_by_sftp(server, &path, bytes)).await?
    } else {
        timeout(UPLOAD_TIMEOUT, upload_by_ftp(server, &path, bytes)).await??;
        Ok(String::new())
    }
}

/// Reads a SHA-256 fingerprint or a public key, as OpenSSH writes them, and returns the fingerprint.
pub fn host_key_fingerprint(text: &str) -> Option<String> {
    if let Ok(fingerprint) = text.parse::<Fingerprint>()
        && fingerprint.is_sha256()
    {
        return Some(fingerprint.to_string());
    }
    let key = PublicKey::from_openssh(text).ok()?;
    Some(key.fingerprint(HashAlg::Sha256).to_string())
}

async fn upload_by_ftp(
    server: &FtpServer,
    path: &str,
    mut bytes: &[u8],
) -> Result<(), UploadError> {
    let mut ftp = timeout(EXCHANGE_TIMEOUT, log_in_by_ftp(server)).await??;
    ftp.put_file(path, &mut bytes).await?;
    timeout(EXCHANGE_TIMEOUT, ftp.quit()).await.ok();
    Ok(())
}

async fn log_in_by_ftp(server: &FtpServer) -> Result<AsyncFtpStream, UploadError> {
    let stream = TcpStream::connect((server.address.as_str(), server.port)).await?;
    let mode = if stream.peer_addr()?.is_ipv6() { Mode::ExtendedPassive } else { Mode::Passive };
    let mut ftp = AsyncFtpStream::connect_with_stream(stream).await?;
    // The data connection goes to the server's own address, whatever address its reply names.
    ftp.set_passive_nat_workaround(true);
    ftp.set_mode(mode);
    let username = if server.username.is_empty() { "anonymous" } else { &server.username };
    ftp.login(username, &String::from_utf8_lossy(server.password.expose())).await?;
    ftp.transfer_type(FileType::Binary).await?;
    Ok(ftp)
}

/// Accepts an SSH server whose key is the pinned one, or any key if none is pinned yet.
struct HostKeyVerifier {
    pinned_fingerprint: String,
    /// Receives the fingerprint of the key that the server presents.
    seen_fingerprint: Arc<OnceLock<String>>,
}

impl client::Handler for HostKeyVerifier {
    type Error = russh::Error;

    async fn check_server_key(
        &mut self,
        key: &PublicKeyOrCertificate,
    ) -> Result<bool, Self::Error> {
        let PublicKeyOrCertificate::PublicKey { key, .. } = key else { return Ok(false) };
        let fingerprint =
            self.seen_fingerprint.get_or_init(|| key.fingerprint(HashAlg::Sha256).to_string());
        Ok(self.pinned_fingerprint.is_empty() || self.pinned_fingerprint == *fingerprint)
    }
}

/// Uploads the file, and returns the fingerprint of the server's host key.
async fn upload_by_sftp(
    server: &FtpServer,
    path: &str,
    bytes: &[u8],
) -> Result<String, UploadError> {
    let seen_fingerprint = Arc::new(OnceLock::new());
    let session = timeout(EXCHANGE_TIMEOUT, log_in_by_ssh(server, &seen_fingerprint)).await??;
    let channel = session.channel_open_session().await?;
    let want_reply = true;
    channel.request_subsystem(want_reply, "sftp").await?;
    let sftp = SftpSession::new(channel.into_stream()).await?;
    let mut file = sftp.create(path).await?;
    file.write_all(bytes).await?;
    file.shutdown().await?;
    // The empty strings are the optional description and its language tag.
    session.disconnect(russh::Disconnect::ByApplication, "", "").await.ok();
    Ok(seen_fingerprint.get().cloned().unwrap_or_default())
}

async fn log_in_by_ssh(
    server: &FtpServer,
    seen_fingerprint: &Arc<OnceLock<String>>,
) -> Result<client::Handle<HostKeyVerifier>, UploadError> {
    let verifier = HostKeyVerifier {
        pinned_fingerprint: server.host_key.clone(),
        seen_fingerprint: seen_fingerprint.clone(),
    };
    let address = (server.address.as_str(), server.port);
    let connected = client::connect(Arc::default(), address, verifier).await;
    if let Err(russh::Error::UnknownKey) = connected
        && let Some(fingerprint) = seen_fingerprint.get()
    {
        return Err(UploadError::WrongHostKey { fingerprint: fingerprint.clone() });
    }
    let mut session = connected?;

    let password = String::from_utf8_lossy(server.password.expose());
    if session.authenticate_password(&server.username, &*password).await?.success() {
        return Ok(session);
    }

    // Many servers take a password only as the answer to a prompt.
    let mut response =
        session.authenticate_keyboard_interactive_start(&server.username, None).await?;
    for _ in 0..MAX_PROMPT_ROUNDS {
        let KeyboardInteractiveAuthResponse::InfoRequest { prompts, .. } = &response else { break };
        let answers = vec![password.to_string(); prompts.len()];
        response = session.authenticate_keyboard_interactive_respond(answers).await?;
    }
    match response {
        KeyboardInteractiveAuthResponse::Success => Ok(session),
        _ => Err(UploadError::LoginRefused),
    }
}
