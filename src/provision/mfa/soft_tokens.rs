//! Soft tokens: making them, and getting a seed to its holder once.

use std::sync::Arc;

use crate::crypto::{KeyDigest, Secret, random};
use crate::model::{
    ActivationLink, DeliveryChannel, ExternalAddress, Id, OtpKind, ProfileField, Timestamp, Token,
    TokenSettings, User,
};
use crate::provision::users::ChangeWriter;
use crate::remote::OutboundMessage;
use crate::store::{Snapshot, Transaction, ValidationError};
use crate::wire::pskc;

pub fn create(transaction: &mut Transaction, license: &str) -> Result<Id<Token>, ValidationError> {
    transaction.put(generate(transaction, new_serial(), license.into()))
}

pub(in crate::provision) fn new_serial() -> String {
    format!("PSTN{}", random::alphanumeric(12).to_uppercase())
}

pub(in crate::provision) fn generate(view: &Snapshot, serial: String, license: String) -> Token {
    let TokenSettings { kind, digits, period, .. } = *view.singleton();
    let seed = Secret::new(random::bytes::<20>());
    Token { serial, license, kind, digits, period, seed, generated: true, ..Token::default() }
}

/// `user` has just been given `token`. One whose seed an administrator supplied is taken to be in
/// the user's hands already, unless a link is `wanted` or the request says how to send one.
pub(in crate::provision) fn hand_over(
    saving: &mut ChangeWriter<'_>,
    user: &mut User,
    token: &Token,
    wanted: bool,
) -> Result<(), ValidationError> {
    let ChangeWriter { transaction, context, write_context: errand, side_effects: handover } =
        saving;
    let settings = transaction.singleton::<TokenSettings>();
    let expires = context.now.plus_seconds(u64::from(settings.activation_hours) * 3600);
    let stale =
        transaction.table::<ActivationLink>().linking_to(token.id.link()).next().map(|old| old.id);
    stale.map_or(Ok(()), |id| transaction.delete(id))?;
    let mut token = token.clone();
    let wanted = wanted || errand.return_seed || user.activation_delivery.is_some();
    if token.generated || wanted && token.issued {
        // A new record, so that nothing of the last holder's seed, drift or counter is left.
        crate::provision::mfa::tokens::record_used_counter(transaction, &token)?;
        transaction.delete(token.id)?;
        token = generate(transaction, token.serial, token.license);
        token.pending_until = (!errand.return_seed).then_some(expires);
        token.id = transaction.put(token.clone())?;
        user.token = Some(token.id);
    } else {
        transaction.put(Token { issued: true, generated: wanted, ..token.clone() })?;
        if !wanted {
            return Ok(());
        }
    }

    let code = errand.activation_code();
    transaction.put(ActivationLink {
        id: Id::default(),
        digest: digest(code),
        token: token.id,
        expires,
    })?;
    let url =
        format!("{}{}{code}", origin(transaction, &errand.fallback_origin), ActivationLink::PATH);
    let can_mail = !user.profile_field(ProfileField::Email).is_empty()
        && transaction.default_smtp_server().is_some();
    if let Some(by) = user
        .activation_delivery
        .or((can_mail && !errand.return_seed).then_some(DeliveryChannel::Email))
    {
        let text = format!(
            "Set up one-time codes for {}.\nThis link works once, within {} h:\n\n{url}\n",
            user.name, settings.activation_hours
        );
        handover.messages.push(OutboundMessage::new(
            user,
            by.required_field(),
            "Set up your one-time codes",
            text,
        ));
    }
    handover.one_time_fields.extend([("activation_code", code.into()), ("activation_url", url)]);
    if errand.return_seed {
        handover.one_time_fields.push(("seed", encrypted_seed(&token, &settings.seed_passphrase)?));
    }
    Ok(())
}

fn origin(view: &Snapshot, fallback: &str) -> String {
    view.singleton::<ExternalAddress>().origin().unwrap_or_else(|| fallback.into())
}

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

fn digest(code: &str) -> String {
    KeyDigest::from_key(code.to_ascii_uppercase().as_bytes()).to_hex()
}

/// A link that can still be used.
pub struct RedeemableActivation {
    activation: Id<ActivationLink>,
    pub token: Arc<Token>,
    pub user: Arc<User>,
}

impl RedeemableActivation {
    pub fn find(view: &Snapshot, code: &str, now: Timestamp) -> Option<Self> {
        let activation = view
            .table::<ActivationLink>()
            .find_by_key(&digest(code))
            .filter(|found| now < found.expires)?;
        let token = view.get(activation.token).filter(|token| !token.locked)?.clone();
        // With returnseed, the holder may have begun without the link.
        token.state.lock().last_used.is_none().then_some(())?;
        let user = view.token_holder(token.id).filter(|user| user.is_enabled(now))?.clone();
        Some(Self { activation: activation.id, token, user })
    }

    /// Uses the link up.
    pub fn redeem(&self, transaction: &mut Transaction) -> Result<(), ValidationError> {
        transaction.delete(self.activation)?;
        transaction.put(Token { pending_until: None, ..Token::clone(&self.token) }).map(drop)
    }
}
