//! Mail servers and the SMS gateway.

use crate::crypto::Secret;
use crate::model::{ExternalAddress, Id, PushMethod, PushSettings, SmsGateway, SmtpServer};
use crate::remote;
use crate::store::{Transaction, ValidationError};

pub fn save_smtp_server(
    transaction: &mut Transaction,
    mut server: SmtpServer,
) -> Result<Id<SmtpServer>, ValidationError> {
    if !server.authentication {
        (server.user, server.password) = (String::new(), Secret::default());
    }
    let given = [
        ("authentication_name", server.user.as_bytes()),
        ("authentication_password", server.password.expose()),
    ];
    if let Some((field, _)) =
        given.iter().find(|(_, value)| server.authentication && value.is_empty())
    {
        return Err(ValidationError::for_field(
            field,
            "This is required when authentication is true.",
        ));
    }
    let others = transaction.table::<SmtpServer>().iter().filter(|other| other.id != server.id);
    for other in others.cloned().collect::<Vec<_>>() {
        if other.address.eq_ignore_ascii_case(&server.address) {
            return Err(ValidationError::for_field(
                "address",
                "An SMTP server with that address already exists.",
            ));
        }
        if server.is_default && other.is_default {
            transaction.put(SmtpServer { is_default: false, ..SmtpServer::clone(&other) })?;
        }
    }
    transaction.put(server)
}

pub fn save_sms_gateway(
    transaction: &mut Transaction,
    gateway: SmsGateway,
) -> Result<Id<SmsGateway>, ValidationError> {
    if !gateway.url.is_empty() {
        remote::validate_sms_gateway(&gateway)?;
    }
    transaction.put(gateway)
}

pub fn save_push_settings(
    transaction: &mut Transaction,
    settings: PushSettings,
) -> Result<Id<PushSettings>, ValidationError> {
    if settings.method == PushMethod::Webhook {
        remote::validate_webhook(&settings)?;
    }
    // A link to whatever host a request named would let the asker catch it.
    if settings.method != PushMethod::Off
        && transaction.singleton::<ExternalAddress>().origin().is_none()
    {
        return Err(ValidationError::for_field(
            "method",
            "Set system/external_ip_fqdn first, for the links.",
        ));
    }
    transaction.put(settings)
}

/// Raises the quota once for each label, and returns by how much. Only a `count` starts a quota,
/// so that a script written for a vendor's licences does not.
pub fn raise_sms_quota(
    transaction: &mut Transaction,
    label: &str,
    count: Option<u32>,
) -> Result<u32, ValidationError> {
    const BATCH: u32 = 1000;
    let mut gateway = SmsGateway::clone(&transaction.singleton());
    let count = count.or(gateway.quota.map(|_| BATCH));
    let (true, Some(count)) =
        (crate::provision::mfa::tokens::spend_label(transaction, "messages", label)?, count)
    else {
        return Ok(0);
    };
    let base = gateway.quota.unwrap_or(transaction.sms_sent_count().lock().0);
    gateway.quota = Some(base.saturating_add(count).min(SmsGateway::UNLIMITED));
    transaction.put(gateway).map(|_| count)
}
