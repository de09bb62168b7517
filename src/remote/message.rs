//! A message for a user, such as a one-time code or a link, and the ways in which sending it fails.

use zeroize::Zeroizing;

use crate::model::{Id, LdapServer, ProfileField, User};

#[derive(PartialEq)]
pub struct OutboundMessage {
    pub username: String,
    pub to: Recipient,
    pub subject: &'static str,
    pub text: Zeroizing<String>,
}

#[derive(PartialEq)]
pub enum Recipient {
    /// An e-mail address.
    Email(String),
    /// A mobile number.
    Sms(String),
    /// The user's topic on the push webhook. Whoever knows it can read their pushes.
    Webhook(Zeroizing<String>),
    /// A directory, and the DN of an entry in it. The message's text is that entry's new password.
    LdapPasswordChange { server: Id<LdapServer>, dn: String },
}

impl OutboundMessage {
    /// Addresses a message to `user`. `contact` says whether it goes to their e-mail address or to
    /// their mobile number.
    pub fn new(user: &User, contact: ProfileField, subject: &'static str, text: String) -> Self {
        let address = user.profile_field(contact).into();
        let to = if contact == ProfileField::Mobile {
            Recipient::Sms(address)
        } else {
            Recipient::Email(address)
        };
        Self { username: user.name.clone(), to, subject, text: text.into() }
    }
}

/// Says why a message was not delivered, in a whole sentence for the operator.
#[derive(Debug, thiserror::Error)]
pub enum DeliveryError {
    /// A setting is missing or wrong, so trying again will not help.
    #[error("{0}")]
    NotConfigured(&'static str),
    /// The server could not be reached, or did not take the message.
    #[error("{0}")]
    Failed(String),
    /// The webhook or the directory answered, and turned down this push or password.
    #[error("{0}")]
    Refused(String),
}
