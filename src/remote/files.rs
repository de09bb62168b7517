//! Uploads a file by FTP or SFTP.

use std::error::Error;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use russh::client::{self, KeyboardInteractiveAuthResponse as Asked};
use russh::keys::ssh_key::Fingerprint;
use russh::keys::{HashAlg, PublicKey, PublicKeyOrCertificate};
use russh_sftp::client::SftpSession;
use suppaftp::tokio::AsyncFtpStream;
use suppaftp::types::{FileType, Mode};
use tokio::io::AsyncWriteExt;
use tokio::time::error::Elapsed;
use tokio::time::timeout;

use super::PATIENCE;
use crate::model::FtpServer;

const TRANSFER_TIME: Duration = Duration::from_secs(600);

type UploadError = Box<dyn Error + Send + Sync>;

/// Returns the fingerprint of an SFTP server's key.
pub async fn upload(
    server: &FtpServer,
    directory: &str,
    name: &str,
    bytes: &[u8],
) -> Result<String, String> {
    let path = match directory.trim_end_matches('/') {
        _ if directory.is_empty() => name.into(),
        directory => format!("{directory}/{name}"),
    };
    let transfer = async {
        match server.sftp {
            true => by_sftp(server, &path, bytes).await,
            false => by_ftp(server, &path, bytes).await.map(|()| String::new()),
        }
    };
    let ended =
        timeout(TRANSFER_TIME, transfer).await.unwrap_or_else(|elapsed| Err(elapsed.into()));
    ended.map_err(|error| match error.is::<Elapsed>() {
        true => "it did not answer in time".into(),
        false => error.to_string().trim().into(),
    })
}

/// From a fingerprint or a public key, as OpenSSH writes either.
pub fn host_key_fingerprint(text: &str) -> Option<String> {
    let of_key = || PublicKey::from_openssh(text).ok().map(|key| key.fingerprint(HashAlg::Sha256));
    text.parse()
        .ok()
        .filter(|print: &Fingerprint| print.is_sha256())
        .or_else(of_key)
        .map(|print| print.to_string())
}

async fn by_ftp(server: &FtpServer, path: &str, mut bytes: &[u8]) -> Result<(), UploadError> {
    let log_in = async {
        let stream = tokio::net::TcpStream::connect((server.address.as_str(), server.port)).await?;
        let is_ipv6 = stream.peer_addr()?.is_ipv6();
        let mut ftp = AsyncFtpStream::connect_with_stream(stream).await?;
        // Data goes to the server's own address, whatever its reply names.
        ftp.set_passive_nat_workaround(true);
        ftp.set_mode(if is_ipv6 { Mode::ExtendedPassive } else { Mode::Passive });
        let user = if server.username.is_empty() { "anonymous" } else { &server.username };
        ftp.login(user, &String::from_utf8_lossy(server.password.expose())).await?;
        ftp.transfer_type(FileType::Binary).await?;
        Ok::<_, UploadError>(ftp)
    };
    let mut ftp = timeout(PATIENCE, log_in).await??;
    ftp.put_file(path, &mut bytes).await?;
    timeout(PATIENCE, ftp.quit()).await.ok();
    Ok(())
}

struct HostKeyVerifier {
    pinned: String,
    seen: Arc<OnceLock<String>>,
}

impl client::Handler for HostKeyVerifier {
    type Error = russh::Error;

    async fn check_server_key(
        &mut self,
        key: &PublicKeyOrCertificate,
    ) -> Result<bool, Self::Error> {
        let PublicKeyOrCertificate::PublicKey { key, .. } = key else { return Ok(false) };
        let seen = self.seen.get_or_init(|| key.fingerprint(HashAlg::Sha256).to_string());
        Ok(self.pinned.is_empty() || self.pinned == *seen)
    }
}

async fn by_sftp(server: &FtpServer, path: &str, bytes: &[u8]) -> Result<String, UploadError> {
    let seen = Arc::<OnceLock<String>>::default();
    let session = timeout(PATIENCE, log_in(server, &seen)).await??;
    let channel = session.channel_open_session().await?;
    channel.request_subsystem(true, "sftp").await?;
    let sftp = SftpSession::new(channel.into_stream()).await?;
    let mut file = sftp.create(path).await?;
    file.write_all(bytes).await?;
    file.shutdown().await?;
    session.disconnect(russh::Disconnect::ByApplication, "", "").await.ok();
    Ok(seen.get().cloned().unwrap_or_default())
}

async fn log_in(
    server: &FtpServer,
    seen: &Arc<OnceLock<String>>,
) -> Result<client::Handle<HostKeyVerifier>, UploadError> {
    let pinning = HostKeyVerifier { pinned: server.host_key.clone(), seen: seen.clone() };
    let connected =
        client::connect(Arc::default(), (server.address.as_str(), server.port), pinning).await;
    let mut session = match (connected, seen.get()) {
        (Err(russh::Error::UnknownKey), Some(seen)) => {
            return Err(format!("its key is {seen}, which is not host_key").into());
        }
        (connected, _) => connected?,
    };
    let password = String::from_utf8_lossy(server.password.expose());
    if session.authenticate_password(&server.username, &*password).await?.success() {
        return Ok(session);
    }
    // Many servers take a password only as the answer to a prompt.
    let mut asked = session.authenticate_keyboard_interactive_start(&server.username, None).await?;
    for _ in 0..2 {
        if let Asked::InfoRequest { prompts, .. } = asked {
            asked = session
                .authenticate_keyboard_interactive_respond(vec![
                    password.to_string();
                    prompts.len()
                ])
                .await?;
        }
    }
    matches!(asked, Asked::Success)
        .then_some(session)
        .ok_or_else(|| "it refused the name or password".into())
}
