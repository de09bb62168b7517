//! Soft tokens: making them, and getting a seed to its holder once.

use std::sync::Arc;

use super::users::Saving;
use crate::crypto::{KeyDigest, Secret, random};
use crate::model::{
    Activation, Delivery, Detail, ExternalAddress, Id, Timestamp, Token, TokenKind, TokenSettings,
    User,
};
use crate::remote::Message;
use crate::store::{Invalid, Snapshot, Transaction};
use crate::wire::pskc;

pub fn create(transaction: &mut Transaction, license: &str) -> Result<Id<Token>, Invalid> {
    transaction.put(generate(transaction, new_serial(), license.into()))
}

pub(super) fn new_serial() -> String {
    format!("PSTN{}", random::text(12).to_uppercase())
}

pub(super) fn generate(view: &Snapshot, serial: String, license: String) -> Token {
    let TokenSettings { kind, digits, period, .. } = *view.setting();
    let seed = Secret::new(random::bytes::<20>());
    Token { serial, license, kind, digits, period, seed, generated: true, ..Token::default() }
}

/// `user` has just been given `token`. One whose seed an administrator supplied is taken to be in
/// the user's hands already, unless a link is `wanted` or the request says how to send one.
pub(super) fn hand_over(
    saving: &mut Saving<'_>,
    user: &mut User,
    token: &Token,
    wanted: bool,
) -> Result<(), Invalid> {
    let Saving { transaction, context, errand, handover } = saving;
    let settings = transaction.setting::<TokenSettings>();
    let expires = context.now.plus_seconds(u64::from(settings.activation_hours) * 3600);
    let stale = transaction.table::<Activation>().linked(token.id.link()).next().map(|old| old.id);
    stale.map_or(Ok(()), |id| transaction.delete(id))?;
    let mut token = token.clone();
    let wanted = wanted || errand.return_seed || user.activation_by.is_some();
    if token.generated || wanted && token.issued {
        // A new record, so that nothing of the last holder's seed, drift or counter is left.
        super::tokens::note_spent(transaction, &token)?;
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
    transaction.put(Activation {
        id: Id::default(),
        digest: digest(code),
        token: token.id,
        expires,
    })?;
    let url = format!("{}{}{code}", origin(transaction, &errand.origin), Activation::PATH);
    let can_mail =
        !user.detail(Detail::Email).is_empty() && transaction.default_smtp_server().is_some();
    if let Some(by) =
        user.activation_by.or((can_mail && !errand.return_seed).then_some(Delivery::Email))
    {
        let text = format!(
            "Set up one-time codes for {}.\nThis link works once, within {} h:\n\n{url}\n",
            user.name, settings.activation_hours
        );
        handover.messages.push(Message::new(user, by.needs(), "Set up your one-time codes", text));
    }
    handover.shown.extend([("activation_code", code.into()), ("activation_url", url)]);
    if errand.return_seed {
        handover.shown.push(("seed", encrypted_seed(&token, &settings.seed_passphrase)?));
    }
    Ok(())
}

fn origin(view: &Snapshot, fallback: &str) -> String {
    view.setting::<ExternalAddress>().origin().unwrap_or_else(|| fallback.into())
}

fn encrypted_seed(token: &Token, passphrase: &Secret) -> Result<String, Invalid> {
    if passphrase.expose().is_empty() {
        return Err(Invalid::new(
            "returnseed needs a seed_passphrase in fortitokenmobileprovisioning.",
        ));
    }
    let key = pskc::Key {
        serial: token.serial.clone(),
        by_time: token.kind == TokenKind::Totp,
        seed: token.seed.clone(),
        suite: Some(token.algorithm.name().into()),
        digits: Some(token.digits.into()),
        period: Some(token.period.into()),
        counter: Some(token.next_counter()),
    };
    pskc::write(&key, passphrase.expose())
        .ok_or_else(|| Invalid::new("The seed could not be encrypted."))
}

fn digest(code: &str) -> String {
    KeyDigest::of(code.to_ascii_uppercase().as_bytes()).to_hex()
}

/// A link that can still be used.
pub struct Claim {
    activation: Id<Activation>,
    pub token: Arc<Token>,
    pub user: Arc<User>,
}

impl Claim {
    pub fn find(view: &Snapshot, code: &str, now: Timestamp) -> Option<Self> {
        let activation =
            view.table::<Activation>().find(&digest(code)).filter(|found| now < found.expires)?;
        let token = view.get(activation.token).filter(|token| !token.locked)?.clone();
        // With returnseed, the holder may have begun without the link.
        token.state.lock().last_used.is_none().then_some(())?;
        let user = view.holder(token.id).filter(|user| user.is_enabled(now))?.clone();
        Some(Self { activation: activation.id, token, user })
    }

    /// Uses the link up.
    pub fn redeem(&self, transaction: &mut Transaction) -> Result<(), Invalid> {
        transaction.delete(self.activation)?;
        transaction.put(Token { pending_until: None, ..Token::clone(&self.token) }).map(drop)
    }
}
