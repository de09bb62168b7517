//! Sends one plain-text mail.

use std::error::Error;

use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};

use super::{OutboundMessage, PATIENCE};
use crate::model::SmtpServer;
use crate::store::Snapshot;

pub(super) async fn send(
    view: &Snapshot,
    server: &SmtpServer,
    to: &str,
    message: &OutboundMessage,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let name = Some(server.sender_name.clone()).filter(|name| !name.is_empty());
    let mail = lettre::Message::builder()
        .from(Mailbox::new(name, server.sender_email.parse()?))
        .to(Mailbox::new(None, to.parse()?))
        .subject(message.subject)
        .message_id(None)
        .header(ContentType::TEXT_PLAIN)
        .body(message.text.to_string())?;

    let mut transport =
        AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&server.address).port(server.port);
    if server.starttls {
        let mut tls = TlsParameters::builder(server.address.clone())
            .certificate_store(CertificateStore::None);
        for root in super::roots(view, server.trusted_ca) {
            tls = tls.add_root_certificate(Certificate::from_der(root.to_vec())?);
        }
        transport = transport.tls(Tls::Required(tls.build_rustls()?));
    }
    if server.authentication {
        let password = String::from_utf8_lossy(server.password.expose()).into();
        transport = transport.credentials(Credentials::new(server.user.clone(), password));
    }
    let sent = tokio::time::timeout(PATIENCE, transport.build().send(mail)).await;
    sent.map_err(|_| "it did not answer in time")??;
    Ok(())
}
