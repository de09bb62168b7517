//! The changes that hardening can make. Each sets one field of one record.

use super::Step;
use crate::auth::PolicyId;
use crate::model::{
    AuthMethod, Id, LoginProtection, OauthClient, PermissionArea, RadiusClient, RadiusPolicy,
    Record, SecondFactorMode, TacacsPolicy, WebSettings, describe_record,
};
use crate::store::{Snapshot, Transaction, ValidationError};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    EnableSmartLockout,
    RequireSecondFactor(PolicyId),
    DisableFirstToken,
    DisablePasswordRecovery,
    RequireRule(Id<TacacsPolicy>),
    RequireMessageAuthenticator(Id<RadiusClient>),
    RemoveEapMsChapV2(Id<RadiusPolicy>),
}

impl Change {
    pub fn step(self) -> Step {
        match self {
            Self::EnableSmartLockout => Step::SmartLockout,
            Self::RequireSecondFactor(_) => Step::SecondFactor,
            Self::DisableFirstToken => Step::FirstToken,
            Self::DisablePasswordRecovery => Step::PasswordRecovery,
            Self::RequireRule(_) => Step::RequireRule,
            Self::RequireMessageAuthenticator(_) => Step::RequireMessageAuthenticator,
            Self::RemoveEapMsChapV2(_) => Step::EapMsChapV2,
        }
    }

    /// Returns the field's name in the REST API. Most steps are named for their field.
    pub fn field(self) -> &'static str {
        match self {
            Self::RemoveEapMsChapV2(_) => "methods",
            _ => self.step().name(),
        }
    }

    /// Returns the record's path below the root of the REST API.
    pub fn path(self) -> String {
        match self {
            Self::EnableSmartLockout => "loginprotection".into(),
            Self::DisableFirstToken | Self::DisablePasswordRecovery => "websettings".into(),
            Self::RequireSecondFactor(PolicyId::Radius(id)) | Self::RemoveEapMsChapV2(id) => {
                format!("radiuspolicies/{id}")
            }
            Self::RequireSecondFactor(PolicyId::Tacacs(id)) | Self::RequireRule(id) => {
                format!("tacpluspolicies/{id}")
            }
            Self::RequireSecondFactor(PolicyId::Oauth(id)) => format!("oauthclients/{id}"),
            Self::RequireSecondFactor(PolicyId::Builtin) => String::new(),
            Self::RequireMessageAuthenticator(id) => format!("radiusclients/{id}"),
        }
    }

    /// Returns a sentence that tells the operator to make this change.
    pub fn advice(self) -> String {
        let value = match self {
            Self::EnableSmartLockout
            | Self::RequireRule(_)
            | Self::RequireMessageAuthenticator(_) => "true",
            Self::DisableFirstToken | Self::DisablePasswordRecovery => "false",
            Self::RequireSecondFactor(_) => "required",
            Self::RemoveEapMsChapV2(_) => {
                return format!("Remove eap_mschapv2 from methods in {}.", self.path());
            }
        };
        format!("Set {} to {value} in {}.", self.field(), self.path())
    }

    /// Returns the area whose permission a PATCH of the same field would need.
    pub fn permission_area(self) -> PermissionArea {
        match self {
            Self::EnableSmartLockout => PermissionArea::Lockout,
            Self::RequireSecondFactor(PolicyId::Radius(_)) | Self::RemoveEapMsChapV2(_) => {
                PermissionArea::RadiusPolicies
            }
            Self::RequireSecondFactor(PolicyId::Tacacs(_)) | Self::RequireRule(_) => {
                PermissionArea::TacacsPolicies
            }
            Self::RequireSecondFactor(PolicyId::Oauth(_)) => PermissionArea::Oauth,
            Self::RequireSecondFactor(PolicyId::Builtin)
            | Self::DisableFirstToken
            | Self::DisablePasswordRecovery => PermissionArea::System,
            Self::RequireMessageAuthenticator(_) => PermissionArea::RadiusClients,
        }
    }

    /// Makes the change, and returns the record's name for the event.
    pub fn apply(self, transaction: &mut Transaction) -> Result<String, ValidationError> {
        const REQUIRED: SecondFactorMode = SecondFactorMode::Required;
        match self {
            Self::EnableSmartLockout => {
                edit_settings(transaction, |settings: &mut LoginProtection| {
                    settings.smart_lockout = true;
                })
            }
            Self::DisableFirstToken => edit_settings(transaction, |settings: &mut WebSettings| {
                settings.allow_self_enrolment = false;
            }),
            Self::DisablePasswordRecovery => {
                edit_settings(transaction, |settings: &mut WebSettings| {
                    settings.password_recovery = false;
                })
            }
            Self::RequireSecondFactor(PolicyId::Radius(id)) => {
                edit_record(transaction, id, |policy| policy.access_rules.second_factor = REQUIRED)
            }
            Self::RequireSecondFactor(PolicyId::Tacacs(id)) => {
                edit_record(transaction, id, |policy| policy.access_rules.second_factor = REQUIRED)
            }
            Self::RequireSecondFactor(PolicyId::Oauth(id)) => {
                edit_record(transaction, id, |client| client.access_rules.second_factor = REQUIRED)
            }
            Self::RequireSecondFactor(PolicyId::Builtin) => {
                Err(ValidationError::new("The built-in access rules cannot be changed."))
            }
            Self::RequireRule(id) => {
                edit_record(transaction, id, |policy| policy.require_rule = true)
            }
            Self::RequireMessageAuthenticator(id) => {
                edit_record(transaction, id, |client| client.require_message_authenticator = true)
            }
            Self::RemoveEapMsChapV2(id) => edit_record(transaction, id, |policy| {
                policy.methods.retain(|method| *method != AuthMethod::EapMsChapV2);
            }),
        }
    }
}

/// Returns true if no record of a kind that hardening changes was written between two snapshots.
pub fn are_targets_unchanged(before: &Snapshot, after: &Snapshot) -> bool {
    before.is_table_unchanged::<LoginProtection>(after)
        && before.is_table_unchanged::<WebSettings>(after)
        && before.is_table_unchanged::<RadiusClient>(after)
        && before.is_table_unchanged::<RadiusPolicy>(after)
        && before.is_table_unchanged::<TacacsPolicy>(after)
        && before.is_table_unchanged::<OauthClient>(after)
}

fn edit_settings<R: Record>(
    transaction: &mut Transaction,
    edit: impl FnOnce(&mut R),
) -> Result<String, ValidationError> {
    let mut settings = R::clone(&transaction.singleton());
    edit(&mut settings);
    save(transaction, settings)
}

fn edit_record<R: Record>(
    transaction: &mut Transaction,
    id: Id<R>,
    edit: impl FnOnce(&mut R),
) -> Result<String, ValidationError> {
    let Some(stored) = transaction.get(id) else {
        return Err(ValidationError::new(format!("There is no {} {id}.", R::NOUN)));
    };
    let mut record = R::clone(stored);
    edit(&mut record);
    save(transaction, record)
}

fn save<R: Record>(transaction: &mut Transaction, record: R) -> Result<String, ValidationError> {
    let name = describe_record(&record);
    transaction.put(record)?;
    Ok(name)
}
