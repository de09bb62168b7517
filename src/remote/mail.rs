//! Sends one plain-text mail through the default SMTP server.

use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use tokio::time::error::Elapsed;

use super::call_trace::CallTrace;
use super::{DeliveryError, EXCHANGE_TIMEOUT, OutboundMessage};
use crate::model::SmtpServer;
use crate::store::Snapshot;

#[derive(Debug, thiserror::Error)]
enum MailError {
    #[error(transparent)]
    InvalidAddress(#[from] lettre::address::AddressError),
    #[error(transparent)]
    InvalidMessage(#[from] lettre::error::Error),
    #[error(transparent)]
    Smtp(#[from] smtp::Error),
    #[error("it did not answer in time")]
    Timeout(#[from] Elapsed),
}

pub(super) async fn send(
    snapshot: &Snapshot,
    address: &str,
    message: &OutboundMessage,
) -> Result<(), DeliveryError> {
    let Some(server) = snapshot.default_smtp_server() else {
        return Err(DeliveryError::NotConfigured(
            "No mail can be sent: add a server to smtpservers.",
        ));
    };

    let call = CallTrace::start("Mail delivery", &server.name);
    let result = send_through(snapshot, server, address, message).await;
    // A server that refuses a mail may quote from it, so a trace gets only the reply code.
    if let Err(MailError::Smtp(error)) = &result
        && let Some(reply_code) = error.status()
    {
        call.fail(format_args!("it answered {reply_code}"));
    } else {
        call.finish_with(&result);
    }

    result.map_err(|error| {
        let name = &server.name;
        DeliveryError::Failed(format!("The SMTP server \"{name}\" did not take the mail: {error}"))
    })
}

async fn send_through(
    snapshot: &Snapshot,
    server: &SmtpServer,
    address: &str,
    message: &OutboundMessage,
) -> Result<(), MailError> {
    let mail = compose(server, address, message)?;
    let transport = new_transport(snapshot, server)?;
    tokio::time::timeout(EXCHANGE_TIMEOUT, transport.send(mail)).await??;
    Ok(())
}

fn compose(
    server: &SmtpServer,
    address: &str,
    message: &OutboundMessage,
) -> Result<lettre::Message, MailError> {
    let sender_name =
        if server.sender_name.is_empty() { None } else { Some(server.sender_name.clone()) };
    let mail = lettre::Message::builder()
        .from(Mailbox::new(sender_name, server.sender_email.parse()?))
        .to(Mailbox::new(None, address.parse()?))
        .subject(message.subject)
        // Given `None`, lettre makes up a Message-ID.
        .message_id(None)
        .header(ContentType::TEXT_PLAIN)
        .body(message.text.to_string())?;
    Ok(mail)
}

fn new_transport(
    snapshot: &Snapshot,
    server: &SmtpServer,
) -> Result<AsyncSmtpTransport<Tokio1Executor>, smtp::Error> {
    // "Dangerous" is lettre's word for a transport that has no TLS until it is given some.
    let mut builder =
        AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&server.address).port(server.port);
    if server.starttls {
        // lettre's own CAs are left out, so that only those added below are trusted.
        let mut tls = TlsParameters::builder(server.address.clone())
            .certificate_store(CertificateStore::None);
        for root in super::root_certificates(snapshot, server.trusted_ca) {
            tls = tls.add_root_certificate(Certificate::from_der(root.to_vec())?);
        }
        builder = builder.tls(Tls::Required(tls.build_rustls()?));
    }
    if server.authentication {
        let password = String::from_utf8_lossy(server.password.expose()).into();
        builder = builder.credentials(Credentials::new(server.user.clone(), password));
    }
    Ok(builder.build())
}
