//! Creating and changing users.

use std::sync::Arc;

use crate::crypto::PasswordHash;
use crate::model::{
    CodeDelivery, DeliveryChannel, DisabledReason, Group, Id, PasswordPolicy, ProfileField,
    RecoveryQuestion, RemoteServer, SecondFactorKind, StoredPassword, User,
};
use crate::provision::mfa::factors;
use crate::provision::system::licence::put_within_licence;
use crate::provision::users::passwords::{self, NewPassword};
use crate::provision::{ProvisionContext, SideEffects, WriteContext};
use crate::remote::{OutboundMessage, Recipient};
use crate::store::{Snapshot, Transaction, ValidationError};

/// What a request says beyond the fields that are stored as given. `None` is "not mentioned".
#[derive(Default)]
pub struct UserChange {
    pub password: Option<NewPassword>,
    pub password_hash: Option<Arc<PasswordHash>>,
    /// The groups that the user is about to be in, which choose the password policy.
    pub groups: Option<Vec<Id<Group>>>,
    pub otp_only: Option<bool>,
    pub active: Option<bool>,
    pub disabled_reason: Option<DisabledReason>,
    pub token_auth: Option<bool>,
    pub token_type: Option<Option<SecondFactorKind>>,
    pub token_serial: Option<String>,
    pub token_from_analyzer: bool,
    pub reissue_token: bool,
    pub recovery_by_question: Option<bool>,
    pub recovery_question: Option<String>,
    pub recovery_answer: Option<NewPassword>,
    pub remote: RemoteUserChange,
}

#[derive(Default)]
pub struct RemoteUserChange {
    pub server_name: String,
    pub server_address: String,
    pub imported: Option<bool>,
    pub groups: Option<Vec<Id<Group>>>,
}

/// One change to one user, under way.
pub struct ChangeWriter<'a> {
    pub transaction: &'a mut Transaction,
    pub context: ProvisionContext<'a>,
    pub write_context: &'a WriteContext,
    pub side_effects: &'a mut SideEffects,
}

impl ChangeWriter<'_> {
    pub fn save_user(
        &mut self,
        mut user: User,
        change: &UserChange,
    ) -> Result<Id<User>, ValidationError> {
        let groups =
            change.groups.clone().unwrap_or_else(|| self.transaction.groups_for_user(user.id));
        let policy = self.transaction.password_policy(&groups).clone();
        let had_token = user.token.is_some();
        check_expiry(self.transaction, self.context, &user)?;
        factors::set(self, &mut user, change)?;
        self.set_password(&policy, &mut user, change, had_token)?;
        set_status(&policy, self.context, &mut user, change)?;
        set_recovery(&mut user, change)?;
        check_contact(&user)?;
        crate::provision::oauth::end_if_due(self.transaction, &user, change, self.context.now)?;
        put_within_licence(self.transaction, user, self.context.now)
    }

    fn set_password(
        &mut self,
        policy: &PasswordPolicy,
        user: &mut User,
        change: &UserChange,
        had_token: bool,
    ) -> Result<(), ValidationError> {
        let given = change.password.as_ref().filter(|password| !password.expose().is_empty());
        if let Some(remote) = &user.remote {
            // Sent like a message, so that nothing else is changed if the directory refuses it.
            if let (RemoteServer::Ldap(server), Some(password)) = (remote.server, given) {
                let (username, to) =
                    (user.name.clone(), Recipient::LdapPasswordChange(server, remote.dn.clone()));
                let text = password.expose().to_owned().into();
                self.side_effects.messages.push(OutboundMessage {
                    username,
                    to,
                    subject: "",
                    text,
                });
            }
            return Ok(());
        }
        // An administrator who only uses the API needs neither a password nor a token.
        let was_token_only =
            !user.id.is_new() && user.password.is_none() && (had_token || user.admin.is_none());
        if change.otp_only.unwrap_or(was_token_only) {
            if given.is_some() || change.password_hash.is_some() {
                return Err(ValidationError::for_field(
                    "ftk_only",
                    "This cannot be true together with a password.",
                ));
            }
            // A user whose token was deleted may stay without one, but nobody is put in that state.
            let stays_stranded = was_token_only && !had_token && user.code_delivery.is_none();
            if user.token.is_none() && !stays_stranded {
                return Err(ValidationError::for_field(
                    "ftk_only",
                    "This needs a token of type ftk or ftm.",
                ));
            }
            if !was_token_only {
                passwords::replace(policy, self.context, user, None);
            }
            return Ok(());
        }
        match (given, &change.password_hash, &user.password) {
            (Some(_), Some(_), _) => {
                Err(ValidationError::for_field("password_hash", "Give this or password, not both."))
            }
            (Some(password), None, _) => {
                Ok(passwords::set_password(policy, self.context, user, password)?)
            }
            (None, Some(hash), _) => {
                passwords::replace(
                    policy,
                    self.context,
                    user,
                    Some(StoredPassword::Hashed(hash.clone())),
                );
                Ok(())
            }
            (None, None, Some(_)) => change.password.iter().try_for_each(|empty| {
                Ok(passwords::set_password(policy, self.context, user, empty)?)
            }),
            (None, None, None) if user.admin.is_some() && user.token.is_none() => Ok(()),
            (None, None, None) => self.mail_password(policy, user),
        }
    }

    fn mail_password(
        &mut self,
        policy: &PasswordPolicy,
        user: &mut User,
    ) -> Result<(), ValidationError> {
        if user.profile_field(ProfileField::Email).is_empty() {
            let message = "This is required when no password is given, so that one can be mailed.";
            return Err(ValidationError::for_field("email", message));
        }
        let password =
            self.write_context.password.get_or_init(|| NewPassword::new(&policy.generate()));
        let text = format!(
            "Your account has a new password.\n\nUsername: {}\nPassword: {}\n",
            user.name,
            password.expose()
        );
        self.side_effects.messages.push(OutboundMessage::new(
            user,
            ProfileField::Email,
            "Your new password",
            text,
        ));
        Ok(passwords::set_password(policy, self.context, user, password)?)
    }
}

fn check_expiry(
    view: &Snapshot,
    context: ProvisionContext<'_>,
    user: &User,
) -> Result<(), ValidationError> {
    let before = view.get(user.id).and_then(|user| user.expires_at);
    let too_soon = user.expires_at.is_some_and(|time| time < context.now.plus_seconds(3600));
    if too_soon && user.expires_at != before {
        return Err(ValidationError::for_field(
            "expires_at",
            "This must be at least an hour in the future.",
        ));
    }
    Ok(())
}

fn check_contact(user: &User) -> Result<(), ValidationError> {
    let for_link =
        user.activation_delivery.map(|by| (DeliveryChannel::required_field(by), "ftm_act_method"));
    let for_codes = user
        .code_delivery
        .into_iter()
        .flat_map(CodeDelivery::required_fields)
        .map(|detail| (*detail, "token_type"));
    match for_codes.chain(for_link).find(|(detail, _)| user.profile_field(*detail).is_empty()) {
        Some((detail, by)) => Err(ValidationError::for_field(
            detail.api_name_and_limits().0,
            format!("This field is required by {by}."),
        )),
        None => Ok(()),
    }
}

fn set_status(
    policy: &PasswordPolicy,
    context: ProvisionContext<'_>,
    user: &mut User,
    change: &UserChange,
) -> Result<(), ValidationError> {
    if user.id.is_new() {
        user.activated_at = context.now;
    }
    match change.active {
        Some(true) if user.has_expired(context.now) => {
            return Err(ValidationError::for_field(
                "active",
                "The account has expired. Move or clear expires_at.",
            ));
        }
        Some(true) if user.id.is_new() => {}
        Some(true) => {
            if policy.has_expired(user, context.now) {
                (user.password_set_at, user.change_password) = (context.now, true);
            }
            user.activate(context.now);
        }
        Some(false) => {
            user.disabled =
                change.disabled_reason.or(user.disabled).or(Some(DisabledReason::Manually))
        }
        None => {
            user.disabled = user.disabled.map(|reason| change.disabled_reason.unwrap_or(reason))
        }
    }
    Ok(())
}

fn set_recovery(user: &mut User, change: &UserChange) -> Result<(), ValidationError> {
    let old = user.recovery.take();
    if !change.recovery_by_question.unwrap_or(old.is_some()) {
        return Ok(());
    }
    let missing = |field| {
        ValidationError::for_field(field, "This is required when recovery_by_question is true.")
    };
    let question = change.recovery_question.as_ref().or(old.as_ref().map(|old| &old.question));
    let question =
        question.filter(|text| !text.is_empty()).ok_or_else(|| missing("recovery_question"))?;
    let answer = match (&change.recovery_answer, &old) {
        (Some(answer), _) if !answer.expose().is_empty() => answer.hash()?,
        (None, Some(old)) if old.question == *question => old.answer.clone(),
        _ => return Err(missing("recovery_answer")),
    };
    user.recovery = Some(Box::new(RecoveryQuestion { question: question.clone(), answer }));
    Ok(())
}
