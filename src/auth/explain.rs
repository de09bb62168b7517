//! What a login would meet if every proof in it were right.
//!
//! It calls the checks that a real login does, in their order. It changes nothing, and asks no
//! other server.

use std::iter::once;
use std::sync::Arc;

use serde::Serialize;

use super::{ResolvedUser, Rights, admission, choose_policy};
use crate::model::{
    AccessRules, Account, AccountStatus, AttributeOwner, AuthMethod, CommandLine, ProfileField,
    RadiusClient, RadiusPolicy, Reason, ReplyAttribute, SmsGateway, StoredPassword, TacacsClient,
    Timestamp, User, UserCertificate,
};
use crate::store::Snapshot;
use crate::wire::radius::Packet;
use crate::wire::tacacs::Argument;

/// Whatever was not reached is empty.
#[derive(Default, Serialize)]
pub struct Explanation {
    /// `accept`, `reject`, or `unknown` when another server would decide.
    outcome: &'static str,
    reason: &'static str,
    hint: &'static str,
    /// The step that refuses: `policy`, `realm`, `account`, `factors`, `rules` or `command`.
    step: &'static str,
    policy: String,
    realm: String,
    #[serde(skip)]
    pub user: Option<Arc<User>>,
    state: &'static str,
    locked_until: Option<String>,
    groups: Vec<String>,
    factors: Vec<&'static str>,
    rules: Vec<String>,
    /// The rule that permits the command, or the part of it that none does.
    permitted_by: String,
    refused_part: String,
    reply_attributes: Vec<Shown>,
}

#[derive(Serialize)]
struct Shown {
    attribute: String,
    value: String,
    source: String,
}

/// `None` where another server would decide.
type Verdict = Result<Option<Reason>, Reason>;

impl Explanation {
    pub fn radius(
        view: &Snapshot,
        client: &RadiusClient,
        (username, request, method): (&str, &Packet<'_>, AuthMethod),
        now: Timestamp,
    ) -> Self {
        Self::of(|this| {
            let policies = view.policies_for_client::<RadiusPolicy>(client.id);
            policies.first().ok_or(Reason::ClientInNoPolicy)?;
            let (policy, allowed) = RadiusPolicy::select(&policies, request, method);
            this.policy = policy.map(|policy| policy.name.clone()).unwrap_or_default();
            let policy = allowed?;
            let admission = &policy.access_rules;
            // What goes inside the tunnel is the peer's choice, so the usual is assumed.
            let method = match method {
                AuthMethod::Peap | AuthMethod::EapMsChapV2 => AuthMethod::MsChapV2,
                other => other,
            };
            let Some(account) = this.account(view, admission, username, method, now)? else {
                return Ok(None);
            };
            let proved = match method {
                AuthMethod::EapTls => this.certificate(view, policy, &account.user, now)?,
                _ => this.factors(view, admission, account, method)?,
            };
            this.step = "account";
            let origin = String::from_utf8_lossy(request.calling_station_id.unwrap_or_default());
            let left = match client.accounting_usage {
                true => admission::check_usage(view, account, &origin)?,
                false => None,
            };
            this.reply(view, account, left);
            Ok(Some(proved))
        })
    }

    pub fn tacacs(
        view: &Snapshot,
        client: &TacacsClient,
        (username, command, method): (&str, &str, AuthMethod),
        now: Timestamp,
    ) -> Self {
        Self::of(|this| {
            let policies = view.policies_for_client(client.id);
            let policy = choose_policy(view, &policies, username)?;
            this.policy.clone_from(&policy.name);
            let Some(account) = this.account(view, &policy.access_rules, username, method, now)?
            else {
                return Ok(None);
            };
            // An authorization rests on no login, so only a login can fail for its factors.
            let proved = this.factors(view, &policy.access_rules, account, method);
            let proved = if command.is_empty() { proved? } else { Reason::Authorized };
            this.step = "rules";
            match Rights::of(view, policy, username, now) {
                Err(Reason::NoRule) if command.is_empty() && !policy.require_rule => {}
                rights => this.authorize(&rights?, command)?,
            }
            Ok(Some(proved))
        })
    }

    fn of(walk: impl FnOnce(&mut Self) -> Verdict) -> Self {
        let mut this = Self { step: "policy", ..Self::default() };
        match walk(&mut this) {
            Ok(None) => Self { outcome: "unknown", step: "", ..this },
            Ok(Some(reason)) => Self { outcome: "accept", reason: reason.code(), step: "", ..this },
            Err(reason) => {
                Self { outcome: "reject", reason: reason.code(), hint: reason.hint(), ..this }
            }
        }
    }

    /// `None` for a name that only the realm's server knows about.
    fn account<'v>(
        &mut self,
        view: &'v Snapshot,
        admission: &AccessRules,
        username: &str,
        method: AuthMethod,
        now: Timestamp,
    ) -> Result<Option<&'v Account>, Reason> {
        self.step = "realm";
        let named =
            ResolvedUser::by_policy(view, admission, username, method == AuthMethod::MsChapV2)?;
        let realm = view.get(named.realm).ok_or(Reason::UnknownRealm)?;
        self.realm.clone_from(&realm.name);
        if named.server.is_some() && matches!(method, AuthMethod::Chap | AuthMethod::MsChapV2) {
            return Err(Reason::PasswordNotLocal);
        }
        self.step = "account";
        let Some(account) = named.account else {
            return match named.server {
                None => Err(Reason::UnknownUser),
                Some(_) if realm.imported_only => Err(Reason::NotImported),
                Some(_) => Ok(None),
            };
        };
        self.user = Some(account.user.clone());
        let groups = account.groups.iter().filter_map(|id| view.get(*id));
        self.groups = groups.map(|group| group.name.clone()).collect();
        if let AccountStatus::LockedUntil(until) = view.account_status(account, now) {
            self.locked_until = Some(until.to_string());
        }
        let standing = admission::check_standing(view, account, now);
        self.state = standing.err().map_or("active", Reason::code);
        standing?;
        admission::check_imported(view, named.realm, &account.user)?;
        admission::check(admission, account).inspect_err(|reason| {
            self.step = if *reason == Reason::GroupNotAllowed { "policy" } else { "factors" };
        })?;
        Ok(Some(account))
    }

    fn certificate(
        &mut self,
        view: &Snapshot,
        policy: &RadiusPolicy,
        user: &User,
        now: Timestamp,
    ) -> Result<Reason, Reason> {
        (self.step, self.factors) = ("factors", vec!["certificate"]);
        let mut own = view.table::<UserCertificate>().linking_to(user.id.link());
        let has_one = own.any(|one| one.revoked.is_none() && now < one.expires);
        if !has_one && policy.external_certificates.trusted_cas.is_empty() {
            Err(Reason::CertificateUntrusted)
        } else if policy.access_rules.policy_requires_otp(user) {
            Err(Reason::CodeMissing)
        } else {
            Ok(Reason::Certificate)
        }
    }

    fn factors(
        &mut self,
        view: &Snapshot,
        admission: &AccessRules,
        Account { user, token, .. }: &Account,
        method: AuthMethod,
    ) -> Result<Reason, Reason> {
        self.step = "factors";
        let needs_code = admission.requires_otp(user);
        let code = if token.is_some() { "token" } else { "sent_code" };
        let must_change = user.must_change_password();
        let factors =
            [("password", user.has_password()), (code, needs_code), ("new_password", must_change)];
        self.factors = factors.iter().filter(|(_, asked)| *asked).map(|(name, _)| *name).collect();
        let can_send = |detail: &ProfileField| match detail {
            ProfileField::Email => view.default_smtp_server().is_some(),
            _ => !view.singleton::<SmsGateway>().url.is_empty(),
        };
        let is_stranded =
            user.code_delivery.is_some_and(|by| !by.required_fields().iter().any(can_send));
        match &user.password {
            Some(StoredPassword::Hashed(hash))
                if method == AuthMethod::Chap
                    || method == AuthMethod::MsChapV2 && hash.nt_hash().is_none() =>
            {
                Err(Reason::PasswordNotReversible)
            }
            _ if !user.has_password() && !needs_code => Err(Reason::NoToken),
            _ if needs_code && token.as_ref().is_some_and(|token| token.locked) => {
                Err(Reason::TokenLocked)
            }
            _ if needs_code && is_stranded => Err(Reason::DeliveryFailed),
            _ if must_change && method != AuthMethod::Pap => Err(Reason::PasswordChangeRequired),
            _ if must_change => Ok(Reason::PasswordChanged),
            _ if !user.has_password() => Ok(Reason::Code),
            _ => Ok(if needs_code { Reason::PasswordAndCode } else { Reason::Password }),
        }
    }

    fn reply(&mut self, view: &Snapshot, account: &Account, seconds_left: Option<u32>) {
        let attributes = || view.reply_attributes(account);
        let timeout = seconds_left.map(|left| ReplyAttribute::session_timeout(attributes(), left));
        self.reply_attributes.extend(timeout.map(|seconds| Shown {
            attribute: "Session-Timeout".into(),
            value: seconds.to_string(),
            source: "usage profile".into(),
        }));
        let show = |sent: &Arc<ReplyAttribute>| Shown {
            attribute: sent.attribute.clone(),
            value: match sent.encoded.salt_encryption() {
                Some(_) => String::new(),
                None => String::from_utf8_lossy(sent.value.expose()).into(),
            },
            source: match sent.owner {
                AttributeOwner::Group(id) => {
                    format!("group {}", view.get(id).map_or("", |own| &own.name))
                }
                _ => "user".into(),
            },
        };
        self.reply_attributes
            .extend(ReplyAttribute::select_for_reply(attributes(), timeout.is_some()).map(show));
    }

    fn authorize(&mut self, rights: &Rights<'_>, command: &str) -> Result<(), Reason> {
        let ask = |command| {
            let pairs = [("service", "shell"), ("cmd", command)];
            pairs.map(|(name, value)| Argument { name, value, is_mandatory: true })
        };
        self.rules = rights.rules().map(|rule| rule.name.clone()).collect();
        let shell = rights.authorize(&ask("")).map(|permit| permit.into_arguments());
        for argument in shell.iter().flatten().filter_map(|text| Argument::parse(text)) {
            let (attribute, value) = (argument.name.into(), argument.value.into());
            self.reply_attributes.push(Shown { attribute, value, source: "shell".into() });
        }
        if command.is_empty() {
            return Ok(());
        }
        self.step = "command";
        rights.authorize(&ask(command)).map_err(|denial| {
            self.refused_part = denial.part;
            denial.reason
        })?;
        let command = Argument::command_line(&ask(command));
        let permitting = CommandLine::split(&command).ok().and_then(|line| {
            rights
                .rules()
                .find(|rule| line.first_denied_part(once(rule.commands.as_slice())).is_none())
        });
        self.permitted_by = permitting.map(|rule| rule.name.clone()).unwrap_or_default();
        Ok(())
    }
}
