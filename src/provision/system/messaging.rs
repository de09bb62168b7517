//! Saves the settings for reaching users: SMTP servers, the SMS gateway and push notifications.

use super::licence::{LabelKind, claim_label};
use crate::crypto::Secret;
use crate::model::{ExternalAddress, Id, PushMethod, PushSettings, SmsGateway, SmtpServer};
use crate::remote;
use crate::store::{Transaction, ValidationError};

/// The number of messages that a label adds to the SMS quota if the request gives no count.
const DEFAULT_SMS_BATCH: u32 = 1000;

/// Stores an SMTP server. If it is the default, no other server stays the default.
pub fn save_smtp_server(
    transaction: &mut Transaction,
    mut server: SmtpServer,
) -> Result<Id<SmtpServer>, ValidationError> {
    if server.authentication {
        check_smtp_credentials(&server)?;
    } else {
        server.user = String::new();
        server.password = Secret::default();
    }
    let servers = transaction.table::<SmtpServer>().clone();
    for other in servers.iter().filter(|other| other.id != server.id) {
        if other.address.eq_ignore_ascii_case(&server.address) {
            return Err(ValidationError::for_field(
                "address",
                "An SMTP server with that address already exists.",
            ));
        }
        if server.is_default && other.is_default {
            transaction.put(SmtpServer { is_default: false, ..SmtpServer::clone(other) })?;
        }
    }
    transaction.put(server)
}

fn check_smtp_credentials(server: &SmtpServer) -> Result<(), ValidationError> {
    let message = "This is required when authentication is true.";
    if server.user.is_empty() {
        return Err(ValidationError::for_field("authentication_name", message));
    }
    if server.password.expose().is_empty() {
        return Err(ValidationError::for_field("authentication_password", message));
    }
    Ok(())
}

/// Stores the SMS gateway's settings. An empty URL turns the gateway off.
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
    // An approval link must use a configured host. If it used the host that a request named, the
    // sender of that request could have the link point at their own server.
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

/// Raises the SMS quota once for each label, and returns the number of messages added.
///
/// Only an explicit `count` starts a quota where there is none. So a script that was written for
/// another vendor's licences does not limit an unlimited gateway.
pub fn raise_sms_quota(
    transaction: &mut Transaction,
    label: &str,
    count: Option<u32>,
) -> Result<u32, ValidationError> {
    let mut gateway = SmsGateway::clone(&transaction.singleton());
    let is_first_use = claim_label(transaction, LabelKind::Messages, label)?;
    if !is_first_use || (count.is_none() && gateway.quota.is_none()) {
        return Ok(0);
    }
    let added = count.unwrap_or(DEFAULT_SMS_BATCH);
    // The quota counts every message ever sent, so a new one starts from the number sent so far.
    let previous_quota = gateway.quota.unwrap_or(transaction.sms_sent_count().lock().0);
    gateway.quota = Some(previous_quota.saturating_add(added).min(SmsGateway::UNLIMITED));
    transaction.put(gateway)?;
    Ok(added)
}
