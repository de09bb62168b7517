//! Sends one plain-text mail through the default SMTP server.

use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{
    AsyncSmtpConnection, Certificate, CertificateStore, TlsParameters,
};
use lettre::transport::smtp::extension::ClientId;
use tokio::time::error::Elapsed;

use super::call_trace::CallTrace;
use super::smtp_stream::LimitedSmtpStream;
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
    #[error("Connection error: {0}")]
    Connection(#[from] std::io::Error),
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
    tokio::time::timeout(EXCHANGE_TIMEOUT, deliver(snapshot, server, &mail)).await??;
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

async fn deliver(
    snapshot: &Snapshot,
    server: &SmtpServer,
    mail: &lettre::Message,
) -> Result<(), MailError> {
    let own_name = ClientId::default();
    let stream = Box::new(LimitedSmtpStream::connect(&server.address, server.port).await?);
    let mut connection = AsyncSmtpConnection::connect_with_transport(stream, &own_name).await?;
    if server.starttls {
        connection.starttls(tls_parameters(snapshot, server)?, &own_name).await?;
    }
    if server.authentication {
        let password = String::from_utf8_lossy(server.password.expose()).into();
        let credentials = Credentials::new(server.user.clone(), password);
        connection.auth(DEFAULT_MECHANISMS, &credentials).await?;
    }
    connection.send(mail.envelope(), &mail.formatted()).await?;
    // This says QUIT and closes the connection. The mail has been taken, whatever the answer is.
    connection.abort().await;
    Ok(())
}

fn tls_parameters(snapshot: &Snapshot, server: &SmtpServer) -> Result<TlsParameters, smtp::Error> {
    // lettre's own CAs are left out, so that only those added below are trusted.
    let mut tls =
        TlsParameters::builder(server.address.clone()).certificate_store(CertificateStore::None);
    for root in super::root_certificates(snapshot, server.trusted_ca) {
        tls = tls.add_root_certificate(Certificate::from_der(root.to_vec())?);
    }
    tls.build_rustls()
}
