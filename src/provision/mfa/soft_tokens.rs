//! Generates soft tokens, and gets each seed to its holder once, through an activation link.

use std::sync::Arc;

use super::tokens;
use crate::crypto::{KeyDigest, Secret, random};
use crate::model::{
    ActivationLink, DeliveryChannel, ExternalAddress, Id, OtpKind, ProfileField, Timestamp, Token,
    TokenSettings, User,
};
use crate::provision::admins::issued_links;
use crate::provision::users::ChangeWriter;
use crate::remote::OutboundMessage;
use crate::store::{Snapshot, Transaction, ValidationError};
use crate::wire::pskc;

/// RFC 4226 section 4 recommends a seed of 160 bits.
const SEED_BYTES: usize = 20;
const SERIAL_RANDOM_CHARACTERS: usize = 12;

/// Adds a new soft token to the pool. `licence_label` names the batch that it belongs to, if any.
pub fn create(
    transaction: &mut Transaction,
    licence_label: &str,
) -> Result<Id<Token>, ValidationError> {
    let token = generate(transaction, new_serial(), licence_label.into());
    transaction.put(token)
}

pub(in crate::provision) fn new_serial() -> String {
    format!("PSTN{}", random::alphanumeric(SERIAL_RANDOM_CHARACTERS).to_uppercase())
}

/// Builds a token with a random seed and the current token settings. It is not stored.
///
/// `license` is the label of the token's batch, or is empty if it belongs to none.
pub(in crate::provision) fn generate(view: &Snapshot, serial: String, license: String) -> Token {
    let TokenSettings { kind, digits, period, .. } = *view.singleton();
    let seed = Secret::new(random::bytes::<SEED_BYTES>());
    Token { serial, license, kind, digits, period, seed, generated: true, ..Token::default() }
}

/// Says if a token whose seed an administrator supplied needs an activation link. A generated
/// token always gets one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ActivationLinkNeed {
    Required,
    /// The user is taken to have the seed already, unless the request says how to deliver it.
    Optional,
}

/// Prepares `token`, which `user` has just been given, and creates an activation link if the user
/// needs one. If the token gets a new seed it is a new record, and `user.token` changes to match.
pub(super) fn issue_to_user(
    writer: &mut ChangeWriter<'_>,
    user: &mut User,
    token: &Token,
    link_need: ActivationLinkNeed,
) -> Result<(), ValidationError> {
    let settings = writer.transaction.singleton::<TokenSettings>();
    let expires = writer.context.now.plus_seconds(u64::from(settings.activation_hours) * 3600);
    let return_seed = writer.write_context.return_seed;
    let reveals_seed = link_need == ActivationLinkNeed::Required
        || return_seed
        || user.activation_delivery.is_some();
    delete_activation_link(writer.transaction, token.id)?;

    // A seed that an earlier holder may know is never revealed to the next.
    let needs_new_seed = token.generated || (reveals_seed && token.issued);
    let token = if needs_new_seed {
        // A seed that is returned in the reply works at once. Any other waits for its link.
        let activation_deadline = if return_seed { None } else { Some(expires) };
        let replacement = replace_with_new_seed(writer.transaction, token, activation_deadline)?;
        user.token = Some(replacement.id);
        replacement
    } else {
        // Marking a revealed seed as generated gives the token's next holder a new one.
        writer.transaction.put(Token { issued: true, generated: reveals_seed, ..token.clone() })?;
        if !reveals_seed {
            return Ok(());
        }
        token.clone()
    };

    create_activation_link(writer, user, token.id, expires, &settings)?;
    if return_seed {
        let seed = encrypted_seed(&token, &settings.seed_passphrase)?;
        writer.side_effects.one_time_fields.push(("seed", seed));
    }
    Ok(())
}

pub(in crate::provision) fn delete_activation_link(
    transaction: &mut Transaction,
    token: Id<Token>,
) -> Result<(), ValidationError> {
    let link = transaction.table::<ActivationLink>().linking_to(token.link()).next();
    if let Some(link_id) = link.map(|link| link.id) {
        transaction.delete(link_id)?;
    }
    Ok(())
}

/// Replaces `token` with one of the same serial number. It is a new record, so that nothing is
/// left of the last holder's seed, clock drift or counter.
fn replace_with_new_seed(
    transaction: &mut Transaction,
    token: &Token,
    activation_deadline: Option<Timestamp>,
) -> Result<Token, ValidationError> {
    tokens::record_used_counter(transaction, token)?;
    transaction.delete(token.id)?;
    let mut replacement = generate(transaction, token.serial.clone(), token.license.clone());
    replacement.activation_deadline = activation_deadline;
    replacement.id = transaction.put(replacement.clone())?;
    Ok(replacement)
}

/// Stores a link, puts it in the reply, and queues a message with it if the user can be reached.
fn create_activation_link(
    writer: &mut ChangeWriter<'_>,
    user: &User,
    token: Id<Token>,
    expires: Timestamp,
    settings: &TokenSettings,
) -> Result<(), ValidationError> {
    let code = writer.write_context.activation_code();
    let channel = link_delivery_channel(writer, user);
    let is_mailed = channel == Some(DeliveryChannel::Email);
    // Users who have been sent their links must not lose them because a provisioning script's key
    // is rotated.
    let belongs_to_user = channel.is_some() && user.admin.is_none();
    let issuer = if belongs_to_user { None } else { writer.write_context.link_issuer };
    let link = ActivationLink {
        id: Id::default(),
        digest: code_digest(code),
        token,
        expires,
        is_mailed,
        issuer,
    };
    writer.transaction.put(link)?;

    let external_origin = writer.transaction.singleton::<ExternalAddress>().origin();
    let origin = external_origin.as_deref().unwrap_or(&writer.write_context.fallback_origin);
    let url = format!("{origin}{}{code}", ActivationLink::PATH);
    if let Some(channel) = channel {
        let subject = "Set up your one-time codes";
        let text = format!(
            "Set up one-time codes for {}.\nThis link works once, within {} h:\n\n{url}\n",
            user.name, settings.activation_hours
        );
        let message = OutboundMessage::new(user, channel.required_field(), subject, text);
        writer.side_effects.messages.push(message);
    }
    writer.side_effects.one_time_fields.push(("activation_code", code.into()));
    writer.side_effects.one_time_fields.push(("activation_url", url));
    Ok(())
}

/// Returns the user's chosen channel. Without one, the link goes by email if that is possible and
/// the caller is not taking the seed.
fn link_delivery_channel(writer: &ChangeWriter<'_>, user: &User) -> Option<DeliveryChannel> {
    if user.activation_delivery.is_some() {
        return user.activation_delivery;
    }
    let can_mail = !user.profile_field(ProfileField::Email).is_empty()
        && writer.transaction.default_smtp_server().is_some();
    (can_mail && !writer.write_context.return_seed).then_some(DeliveryChannel::Email)
}

/// Writes the token as a PSKC document whose seed is encrypted under `passphrase`.
fn encrypted_seed(token: &Token, passphrase: &Secret) -> Result<String, ValidationError> {
    if passphrase.expose().is_empty() {
        return Err(ValidationError::new(
            "returnseed needs a seed_passphrase in fortitokenmobileprovisioning.",
        ));
    }
    let key = pskc::KeyPackage {
        serial: token.serial.clone(),
        is_totp: token.kind == OtpKind::Totp,
        seed: token.seed.clone(),
        suite: Some(token.algorithm.name().into()),
        digits: Some(token.digits.into()),
        period: Some(token.period.into()),
        counter: Some(token.next_counter()),
    };
    pskc::write(&key, passphrase.expose())
        .ok_or_else(|| ValidationError::new("The seed could not be encrypted."))
}

/// Returns the digest under which a code is stored. A code may be typed in either case.
fn code_digest(code: &str) -> String {
    KeyDigest::from_key(code.to_ascii_uppercase().as_bytes()).to_hex()
}

/// An activation link that can still be used, with its token and the token's holder.
pub struct RedeemableActivation {
    link: Id<ActivationLink>,
    pub token: Arc<Token>,
    pub user: Arc<User>,
}

impl RedeemableActivation {
    /// Finds the link that has `code`. Returns `None` if there is none, or if it no longer works.
    pub fn find(view: &Snapshot, code: &str, now: Timestamp) -> Option<Self> {
        let link = view.table::<ActivationLink>().find_by_key(&code_digest(code))?;
        let token = view.get(link.token)?;
        if now >= link.expires || token.locked {
            return None;
        }
        // If the seed was returned in the reply, the holder may have begun without the link.
        if token.state.lock().last_used.is_some() {
            return None;
        }
        let user = view.token_holder(token.id).filter(|user| user.is_enabled(now))?;
        if !issued_links::is_backed_by_issuer(view, link.issuer, user, now) {
            return None;
        }
        Some(Self { link: link.id, token: token.clone(), user: user.clone() })
    }

    /// Deletes the link, and makes the token usable.
    pub fn redeem(&self, transaction: &mut Transaction) -> Result<(), ValidationError> {
        transaction.delete(self.link)?;
        transaction.put(Token { activation_deadline: None, ..Token::clone(&self.token) })?;
        Ok(())
    }
}
