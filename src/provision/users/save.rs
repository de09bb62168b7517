//! Creates and changes users. [`ChangeWriter::save_user`] shows every step.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::crypto::PasswordHash;
use crate::model::{
    DisabledReason, Group, Id, MembershipExpiry, PasswordPolicy, ProfileField, RecoveryQuestion,
    RemoteServer, SecondFactorKind, StoredPassword, Timestamp, User,
};
use crate::provision::logins::revocation;
use crate::provision::mfa::factors;
use crate::provision::system::licence::put_within_licence;
use crate::provision::users::passwords::{self, NewPassword};
use crate::provision::{ProvisionContext, SideEffects, WriteContext};
use crate::remote::{OutboundMessage, Recipient};
use crate::store::{Snapshot, Transaction, ValidationError};

/// A new expiry time must be at least this far in the future.
const MIN_EXPIRY_NOTICE_SECONDS: u64 = 3600;

/// The parts of a request that are not simply copied into the [`User`] record.
///
/// In every field, `None` means that the request did not mention it.
#[derive(Default)]
pub struct UserChange {
    pub password: Option<NewPassword>,
    /// A hash from another system, to store in place of a password.
    pub password_hash: Option<Arc<PasswordHash>>,
    pub enable_secret: Option<NewPassword>,
    /// False removes the enable secret, unless the request gives a new one.
    pub has_enable_secret: Option<bool>,
    /// The groups that the user is about to be in, which choose the password policy.
    pub groups: Option<Vec<Id<Group>>>,
    /// The new expiries of the memberships of any of `groups`.
    pub group_expiries: BTreeMap<Id<Group>, MembershipExpiry>,
    /// True if the user logs in with a token alone. The API calls this `ftk_only`.
    pub otp_only: Option<bool>,
    pub active: Option<bool>,
    pub disabled_reason: Option<DisabledReason>,
    /// True if the user has a second factor.
    pub token_auth: Option<bool>,
    /// `Some(None)` is an explicit null, which removes the second factor.
    pub token_type: Option<Option<SecondFactorKind>>,
    /// An empty serial number removes the token.
    pub token_serial: Option<String>,
    /// True if the request set `token_fas`, which is always refused.
    pub token_from_analyzer: bool,
    /// True to give the user's soft token a new seed and a new activation link.
    pub reissue_token: bool,
    pub recovery_by_question: Option<bool>,
    pub recovery_question: Option<String>,
    pub recovery_answer: Option<NewPassword>,
    pub remote: RemoteUserChange,
}

impl UserChange {
    fn non_empty_password(&self) -> Option<&NewPassword> {
        self.password.as_ref().filter(|password| !password.expose().is_empty())
    }
}

/// The parts of a request that only apply to an LDAP or RADIUS user.
#[derive(Default)]
pub struct RemoteUserChange {
    /// This and `server_address` pick a new user's RADIUS server. Each is empty if not given.
    pub server_name: String,
    pub server_address: String,
    pub imported: Option<bool>,
    pub groups: Option<Vec<Id<Group>>>,
}

/// A change in progress: the transaction that it edits, its inputs and its side effects.
pub struct ChangeWriter<'a> {
    pub transaction: &'a mut Transaction,
    pub context: ProvisionContext<'a>,
    pub write_context: &'a WriteContext,
    pub side_effects: &'a mut SideEffects,
}

impl ChangeWriter<'_> {
    /// Applies `change` to `user`, and stores the result. The caller stores any change of groups.
    pub fn save_user(
        &mut self,
        mut user: User,
        change: &UserChange,
    ) -> Result<Id<User>, ValidationError> {
        let now = self.context.now;
        let groups =
            change.groups.clone().unwrap_or_else(|| self.transaction.groups_for_user(user.id, now));
        let policy = self.transaction.password_policy(&groups).clone();
        let previous = PreviousCredentials::of(&user);

        check_expiry(self.transaction, &user, now)?;
        factors::update_second_factor(self, &mut user, change)?;
        self.update_password(&policy, &mut user, change, previous)?;
        update_enable_secret(&policy, &mut user, change)?;
        update_status(&policy, &mut user, change, now)?;
        update_recovery_question(&mut user, change)?;
        check_contact_details(&user)?;
        revocation::revoke_for_user_change(self.transaction, &user, change, now)?;
        put_within_licence(self.transaction, user, now)
    }

    fn update_password(
        &mut self,
        policy: &PasswordPolicy,
        user: &mut User,
        change: &UserChange,
        previous: PreviousCredentials,
    ) -> Result<(), ValidationError> {
        if user.remote.is_some() {
            self.queue_directory_password_change(user, change);
            return Ok(());
        }
        if change.otp_only.unwrap_or(previous.was_otp_only) {
            return self.make_otp_only(policy, user, change, previous);
        }

        if let Some(password) = change.non_empty_password() {
            if change.password_hash.is_some() {
                return Err(ValidationError::for_field(
                    "password_hash",
                    "Give this or password, not both.",
                ));
            }
            passwords::set_password(policy, self.context, user, password)?;
        } else if let Some(hash) = &change.password_hash {
            let imported = StoredPassword::Hashed(hash.clone());
            passwords::replace_unchecked(policy, self.context, user, Some(imported));
        } else if user.password.is_some() {
            // An empty password does not mean "no change". The policy judges it like any other.
            if let Some(empty_password) = &change.password {
                passwords::set_password(policy, self.context, user, empty_password)?;
            }
        } else if !is_api_only_admin(user) {
            self.generate_and_mail_password(policy, user)?;
        }
        Ok(())
    }

    /// Queues an LDAP user's new password for their directory. The change travels as a message, so
    /// that nothing else is changed if the directory refuses it.
    fn queue_directory_password_change(&mut self, user: &User, change: &UserChange) {
        if let Some(remote) = &user.remote
            && let RemoteServer::Ldap(server) = remote.server
            && let Some(password) = change.non_empty_password()
        {
            self.side_effects.messages.push(OutboundMessage {
                username: user.name.clone(),
                to: Recipient::LdapPasswordChange { server, dn: remote.dn.clone() },
                // A password change has no subject, and its text is the new password.
                subject: "",
                text: password.expose().to_owned().into(),
            });
        }
    }

    /// Leaves the user with a token and no password.
    fn make_otp_only(
        &self,
        policy: &PasswordPolicy,
        user: &mut User,
        change: &UserChange,
        previous: PreviousCredentials,
    ) -> Result<(), ValidationError> {
        if change.non_empty_password().is_some() || change.password_hash.is_some() {
            return Err(ValidationError::for_field(
                "ftk_only",
                "This cannot be true together with a password.",
            ));
        }
        // A user whose token was deleted may stay without one, but nobody is put in that state.
        let may_stay_without_token =
            previous.was_otp_only && !previous.had_token && user.code_delivery.is_none();
        if user.token.is_none() && !may_stay_without_token {
            return Err(ValidationError::for_field(
                "ftk_only",
                "This needs a token of type ftk or ftm.",
            ));
        }
        if !previous.was_otp_only {
            passwords::replace_unchecked(policy, self.context, user, None);
        }
        Ok(())
    }

    fn generate_and_mail_password(
        &mut self,
        policy: &PasswordPolicy,
        user: &mut User,
    ) -> Result<(), ValidationError> {
        if user.profile_field(ProfileField::Email).is_empty() {
            return Err(ValidationError::for_field(
                "email",
                "This is required when no password is given, so that one can be mailed.",
            ));
        }
        let password = self.write_context.generated_password(policy);
        let text = format!(
            "Your account has a new password.\n\nUsername: {}\nPassword: {}\n",
            user.name,
            password.expose()
        );
        let message = OutboundMessage::new(user, ProfileField::Email, "Your new password", text);
        self.side_effects.messages.push(message);
        passwords::set_password(policy, self.context, user, password)?;
        Ok(())
    }
}

/// How a local user logged in before a change.
#[derive(Clone, Copy)]
struct PreviousCredentials {
    had_token: bool,
    was_otp_only: bool,
}

impl PreviousCredentials {
    fn of(user: &User) -> Self {
        Self {
            had_token: user.token.is_some(),
            was_otp_only: !user.id.is_new() && user.password.is_none() && !is_api_only_admin(user),
        }
    }
}

/// Returns true if `user`, who has no password, is an administrator with no token either. Such an
/// administrator needs neither, because they only use their API key.
fn is_api_only_admin(user: &User) -> bool {
    user.admin.is_some() && user.token.is_none()
}

/// Refuses a new expiry time that is too soon. The stored one may always be written back.
fn check_expiry(view: &Snapshot, user: &User, now: Timestamp) -> Result<(), ValidationError> {
    let stored_expiry = view.get(user.id).and_then(|stored| stored.expires_at);
    let earliest = now.plus_seconds(MIN_EXPIRY_NOTICE_SECONDS);
    let is_too_soon = user.expires_at.is_some_and(|expiry| expiry < earliest);
    if is_too_soon && user.expires_at != stored_expiry {
        return Err(ValidationError::for_field(
            "expires_at",
            "This must be at least an hour in the future.",
        ));
    }
    Ok(())
}

/// Checks that the user has the email address or mobile number that their codes and their
/// activation link are sent to.
fn check_contact_details(user: &User) -> Result<(), ValidationError> {
    if let Some(delivery) = user.code_delivery {
        for field in delivery.required_fields() {
            require_profile_field(user, *field, "token_type")?;
        }
    }
    if let Some(channel) = user.activation_delivery {
        require_profile_field(user, channel.required_field(), "ftm_act_method")?;
    }
    Ok(())
}

fn require_profile_field(
    user: &User,
    field: ProfileField,
    required_by: &str,
) -> Result<(), ValidationError> {
    if user.profile_field(field).is_empty() {
        let message = format!("This field is required by {required_by}.");
        return Err(ValidationError::for_field(field.api_name(), message));
    }
    Ok(())
}

fn update_enable_secret(
    policy: &PasswordPolicy,
    user: &mut User,
    change: &UserChange,
) -> Result<(), ValidationError> {
    let invalid = |message: String| ValidationError::for_field("enable_secret", message);
    if let Some(secret) = &change.enable_secret {
        policy.check_password(secret.expose()).map_err(|error| invalid(error.to_string()))?;
        user.enable_secret = Some(secret.hash()?);
    } else if change.has_enable_secret == Some(false) {
        user.enable_secret = None;
    } else if change.has_enable_secret == Some(true) && user.enable_secret.is_none() {
        return Err(invalid("This is required when has_enable_secret is true.".into()));
    }
    Ok(())
}

/// Enables or disables the user, as `change` asks.
fn update_status(
    policy: &PasswordPolicy,
    user: &mut User,
    change: &UserChange,
    now: Timestamp,
) -> Result<(), ValidationError> {
    if user.id.is_new() {
        user.activated_at = now;
    }
    let Some(active) = change.active else {
        // A reason alone disables nobody. It only replaces the reason of a disabled user.
        if user.disabled.is_some() && change.disabled_reason.is_some() {
            user.disabled = change.disabled_reason;
        }
        return Ok(());
    };
    if active {
        return enable(policy, user, now);
    }
    let reason = change.disabled_reason.or(user.disabled).unwrap_or(DisabledReason::Manually);
    user.disabled = Some(reason);
    Ok(())
}

fn enable(policy: &PasswordPolicy, user: &mut User, now: Timestamp) -> Result<(), ValidationError> {
    if user.has_expired(now) {
        return Err(ValidationError::for_field(
            "active",
            "The account has expired. Move or clear expires_at.",
        ));
    }
    if user.id.is_new() {
        return Ok(());
    }
    // An expired password would disable the user again. So restart its age, and have the user
    // change it at their next login.
    if policy.has_expired(user, now) {
        user.password_set_at = now;
        user.change_password = true;
    }
    user.activate(now);
    Ok(())
}

fn update_recovery_question(user: &mut User, change: &UserChange) -> Result<(), ValidationError> {
    let previous = user.recovery.take();
    if !change.recovery_by_question.unwrap_or(previous.is_some()) {
        return Ok(());
    }
    let missing = |field| {
        ValidationError::for_field(field, "This is required when recovery_by_question is true.")
    };

    let previous_question = previous.as_ref().map(|previous| &previous.question);
    let question = (change.recovery_question.as_ref().or(previous_question))
        .filter(|question| !question.is_empty())
        .ok_or_else(|| missing("recovery_question"))?;
    let answer = match (&change.recovery_answer, &previous) {
        (Some(answer), _) if !answer.expose().is_empty() => answer.hash()?,
        // The stored answer only stays while its question does.
        (None, Some(previous)) if previous.question == *question => previous.answer.clone(),
        _ => return Err(missing("recovery_answer")),
    };
    user.recovery = Some(Box::new(RecoveryQuestion { question: question.clone(), answer }));
    Ok(())
}
