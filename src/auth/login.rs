//! What a front door asks.

use std::borrow::Cow;

use super::Challenge;
use crate::crypto::{SecretText, chap};
use crate::model::{AccessRules, AuthMethod, Id, Realm, User};

pub struct Login<'a> {
    pub username: Cow<'a, str>,
    pub proof: Proof<'a>,
    pub channel: Channel,
    /// From the policy of the client that asks.
    pub admission: Cow<'a, AccessRules>,
    pub asker: Asker<'a>,
}

/// Only `auth` can make one, once it has checked a certificate. It names the user if Postern issued
/// that, so that a namesake cannot use it.
#[derive(Clone, Copy)]
pub struct Certified(pub(super) Option<Id<User>>);

/// The client that asks.
#[derive(Default)]
pub struct Asker<'a> {
    pub client: Cow<'a, str>,
    pub realm: RealmChoice,
    /// The name chooses its policy, so a directory's other spellings of it are refused.
    pub needs_exact_name: bool,
    /// It is told of a push by a challenge, and does not wait for the answer.
    pub polls: bool,
    /// Where the user is, as the client reports it.
    pub origin: Cow<'a, str>,
    /// Usage profiles apply.
    pub metered: bool,
    /// With this method, if the client tries one password by several in turn.
    pub burst: Option<AuthMethod>,
    pub keys: Keys,
}

/// What the door can do with a security key.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Keys {
    #[default]
    Unusable,
    /// It can answer a [`KeyRequest`](super::KeyRequest).
    Usable,
    /// It also registers them, so it lets in a user with `fido` set who has no second factor yet.
    Enrolling,
}

pub enum Proof<'a> {
    /// One field: a password, a password with the code appended, or a token-only user's code.
    Typed(SecretText<'a>),
    /// Each part that is there is checked, and no other is asked for.
    Parts {
        password: Option<SecretText<'a>>,
        code: Option<SecretText<'a>>,
    },
    /// What `Typed` would hold, hidden in a response to the device's challenge.
    Response(chap::ChapResponse<'a>),
    Answer(Box<Challenge>, SecretText<'a>),
    /// The answer, hidden as in `Response`.
    HiddenAnswer(Box<Challenge>, chap::ChapResponse<'a>),
    Certificate(Certified),
    /// None but the approval of a push, for an application that has checked the password itself.
    Push {
        account: String,
        agent: String,
    },
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum RealmChoice {
    #[default]
    ByName,
    Given(Id<Realm>),
    /// Whichever has the name. A remote user's password is not checked.
    Any,
    /// None: the name is an administrator's.
    Administrators,
    /// Someone who is signed in already, whatever the name.
    Known(Id<User>),
}

/// What the door can do with a decision.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    /// It can put a further question to the user.
    Interactive,
    /// The same, and the user has asked to change their password.
    PasswordChange,
    /// It takes one proof, and lets the user in or not.
    OneShot,
    /// It only reports to an application whether credentials are right.
    Validation,
}

impl Channel {
    pub(super) fn can_prompt(self) -> bool {
        matches!(self, Self::Interactive | Self::PasswordChange)
    }
}

impl Login<'_> {
    pub(super) fn challenge(&self) -> Option<&Challenge> {
        match &self.proof {
            Proof::Answer(challenge, _) | Proof::HiddenAnswer(challenge, _) => Some(challenge),
            _ => None,
        }
    }

    pub(super) fn to_static(&self) -> Login<'static> {
        Login {
            username: self.username.to_string().into(),
            proof: self.proof.to_static(),
            channel: self.channel,
            admission: Cow::Owned(AccessRules::clone(&self.admission)),
            asker: Asker {
                client: self.asker.client.to_string().into(),
                origin: self.asker.origin.to_string().into(),
                ..self.asker
            },
        }
    }
}

impl Proof<'_> {
    pub fn to_static(&self) -> Proof<'static> {
        match self {
            Proof::Typed(text) => Proof::Typed(text.to_static()),
            Proof::Parts { password, code } => Proof::Parts {
                password: password.as_ref().map(SecretText::to_static),
                code: code.as_ref().map(SecretText::to_static),
            },
            Proof::Response(response) => Proof::Response(response.to_static()),
            Proof::Answer(challenge, text) => Proof::Answer(challenge.clone(), text.to_static()),
            Proof::HiddenAnswer(challenge, response) => {
                Proof::HiddenAnswer(challenge.clone(), response.to_static())
            }
            Proof::Certificate(certified) => Proof::Certificate(*certified),
            Proof::Push { account, agent } => {
                Proof::Push { account: account.clone(), agent: agent.clone() }
            }
        }
    }
}
