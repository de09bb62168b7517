//! Says what a login would meet if all of its credentials were right.
//!
//! It takes the same steps 1 to 3 as a real login. In place of step 4 it predicts what the
//! verification would run into, such as a locked token. It changes nothing, and asks no other
//! server.

use std::iter::once;
use std::sync::Arc;

use serde::Serialize;

use super::accept::ExplainedAttribute;
use super::access::{
    self, AccessCheck, Identity, PassedOver, Purpose, SelectedPolicy, StatusRule, UserLookup,
};
use super::factors::{Factor, RequiredFactors};
use super::tacacs::TacacsRights;
use super::{AcceptAttributes, MacRequest, PolicyId, RequestContext, ResolvedUser};
use crate::model::{
    Account, AuthMethod, CodeGuess, CodeGuessKind, CommandLine, Familiarity, ProfileField, Reason,
    SmsGateway, StoredPassword, User, UserCertificate,
};
use crate::provision::realms::deleted_users;
use crate::store::Snapshot;
use crate::wire::tacacs::Argument;

/// The body of `/explain/`. Whatever the login would not reach is left empty.
#[derive(Default, Serialize)]
pub struct Explanation {
    /// This is `accept`, `reject`, or `unknown` when another server would decide.
    outcome: &'static str,
    reason: &'static str,
    hint: &'static str,
    step: RefusingStep,
    /// The policies that the request passes over on its way to `policy`.
    skipped_policies: Vec<SkippedPolicy>,
    policy: String,
    realm: String,
    #[serde(skip)]
    pub user: Option<Arc<User>>,
    /// The name of the entry in `macdevices` that admits a device.
    device: String,
    /// This is `active`, or the reason code for the account's status.
    state: &'static str,
    locked_until: Option<String>,
    /// True if the user has logged in from the request's source before.
    familiar_source: bool,
    groups: Vec<String>,
    factors: Vec<&'static str>,
    rules: Vec<String>,
    /// The rule that permits the command.
    permitted_by: String,
    /// The part of the command that no rule permits.
    refused_part: String,
    /// The rule and the pattern that decide on the command, as its event would name them.
    rule: String,
    pattern: String,
    reply_attributes: Vec<ExplainedAttribute>,
}

/// The part of the configuration that refuses the login.
#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "lowercase")]
enum RefusingStep {
    #[default]
    #[serde(rename = "")]
    None,
    Policy,
    Source,
    Realm,
    Account,
    Factors,
    Rules,
    Command,
}

#[derive(Serialize)]
struct SkippedPolicy {
    policy: String,
    /// The field of the policy that the request does not meet.
    cause: PassedOver,
}

/// How a login would end, if Postern would not refuse it.
enum Prediction {
    Accept(Reason),
    /// Only the realm's server knows whether it has the user.
    Unknown,
}

impl Explanation {
    /// Explains a RADIUS or TACACS+ login. If `command` is not empty, it explains the authorization
    /// of that TACACS+ command instead.
    pub fn new(
        view: &Snapshot,
        context: &RequestContext<'_>,
        username: &str,
        command: &str,
    ) -> Self {
        let mut explanation = Self::default();
        match explanation.predict(view, context, username, command) {
            Ok(Prediction::Accept(reason)) => Self {
                outcome: "accept",
                reason: reason.code(),
                step: RefusingStep::None,
                ..explanation
            },
            Ok(Prediction::Unknown) => {
                Self { outcome: "unknown", step: RefusingStep::None, ..explanation }
            }
            Err(reason) => Self {
                outcome: "reject",
                reason: reason.code(),
                hint: reason.hint(),
                ..explanation
            },
        }
    }

    /// Explains a request for MAC authentication bypass, which has no credentials to predict.
    pub fn for_mac_device(view: &Snapshot, request: &MacRequest<'_>) -> Self {
        match request.select_policy_and_check(view) {
            Ok(grant) => {
                let groups = grant.groups.iter().filter_map(|id| view.get(*id));
                Self {
                    outcome: "accept",
                    reason: grant.reason().code(),
                    policy: grant.policy.name(view).into(),
                    device: grant.device_name().into(),
                    groups: groups.map(|group| group.name.clone()).collect(),
                    reply_attributes: grant.reply_attributes(view).describe(),
                    ..Self::default()
                }
            }
            Err(refusal) => Self {
                outcome: "reject",
                reason: refusal.reason.code(),
                hint: refusal.reason.hint(),
                step: RefusingStep::Policy,
                policy: refusal.policy.map_or("", |policy| policy.name(view)).into(),
                ..Self::default()
            },
        }
    }

    /// Walks through the decision and fills in the fields. `self.step` follows along, so that it
    /// names the right step when one of them refuses.
    fn predict(
        &mut self,
        view: &Snapshot,
        context: &RequestContext<'_>,
        username: &str,
        command: &str,
    ) -> Result<Prediction, Reason> {
        let method = inner_method(context.method);
        let lookup =
            if method == AuthMethod::MsChapV2 { UserLookup::WindowsName } else { UserLookup::Name };
        let identity = Identity { username, lookup };
        let identified = access::identify(view, context, identity);
        let selected = identified
            .as_ref()
            .map_or_else(|refusal| refusal.policy, |found| Some(found.policy.id()));
        self.describe_skipped_policies(view, context, identity, selected);
        let identified = match identified {
            Ok(identified) => identified,
            Err(refusal) => {
                self.policy = refusal.policy.map_or("", |policy| policy.name(view)).into();
                let is_about_realm = refusal.reason == Reason::UnknownRealm;
                self.step = if is_about_realm { RefusingStep::Realm } else { RefusingStep::Policy };
                return Err(refusal.reason);
            }
        };
        self.policy = identified.policy.name().into();
        let can_be_guessed = command.is_empty() && method != AuthMethod::EapTls;
        if can_be_guessed {
            self.step = RefusingStep::Source;
            access::check_source(view, context, identified.user.account.map(Arc::as_ref))?;
        }
        if !self.describe_realm(view, &identified.user, method)? {
            if let Some(server) = identified.user.server
                && deleted_users::refuses_name(view, server, &identified.user.name, context.time)
            {
                return Err(Reason::RecordDeleted);
            }
            return Ok(Prediction::Unknown);
        }
        let check = identified.access_check(view, context)?;
        self.describe_account(&check);

        let purpose = if command.is_empty() {
            Purpose::Login { can_prompt: true, hides_password_expiry: false, can_be_guessed }
        } else {
            Purpose::Authorization
        };
        let required = self.check_access(&check, purpose)?;
        self.step = RefusingStep::Factors;
        self.factors = factor_names(check.account, required);
        let reason = if command.is_empty() {
            predict_verification(&check, required, method)?
        } else {
            Reason::Authorized
        };
        if let SelectedPolicy::Tacacs(_) = identified.policy {
            self.describe_rules(&check, command)?;
        } else {
            self.step = RefusingStep::Account;
            let seconds_left = access::check_usage(view, context, check.account)?;
            let policy = identified.policy.id().radius();
            let attributes =
                AcceptAttributes::for_user(view, policy, check.account, context.time, seconds_left);
            self.reply_attributes = attributes.describe();
        }
        Ok(Prediction::Accept(reason))
    }

    fn describe_skipped_policies(
        &mut self,
        view: &Snapshot,
        context: &RequestContext<'_>,
        identity: Identity<'_>,
        selected: Option<PolicyId>,
    ) {
        for policy in access::client_policies(view, context).into_iter().flatten() {
            let Err(cause) = access::check_applies(view, context, identity, &policy) else {
                return;
            };
            // If the user falls through every policy, the first of them is selected all the same.
            if selected != Some(policy.id()) {
                self.skipped_policies.push(SkippedPolicy { policy: policy.name().into(), cause });
            }
        }
    }

    /// Fills in the realm. Returns false for a name that only the realm's server could know.
    fn describe_realm(
        &mut self,
        view: &Snapshot,
        user: &ResolvedUser<'_, '_>,
        method: AuthMethod,
    ) -> Result<bool, Reason> {
        self.step = RefusingStep::Realm;
        let realm = view.get(user.realm).ok_or(Reason::UnknownRealm)?;
        self.realm.clone_from(&realm.name);
        let is_remote = user.server.is_some();
        if is_remote && matches!(method, AuthMethod::Chap | AuthMethod::MsChapV2) {
            return Err(Reason::PasswordNotLocal);
        }
        self.step = RefusingStep::Account;
        if !is_remote || user.account.is_some() {
            return Ok(true);
        }
        if access::realm_admits(realm, None) { Ok(false) } else { Err(Reason::NotImported) }
    }

    fn describe_account(&mut self, check: &AccessCheck<'_>) {
        let now = check.context.time;
        self.user = Some(check.account.user.clone());
        self.groups = check.group_names();
        let source = check.context.source_digest(check.view);
        let familiarity = check.account.familiarity(source, now);
        self.familiar_source = familiarity == Familiarity::Familiar;
        let rule = StatusRule::Guess { source, hides_password_expiry: false };
        let status = access::check_account_status(check.view, check.account, rule, now);
        if status == Err(Reason::Locked) {
            let state = check.account.copy_state();
            let locked_until = if check.view.login_protection().smart_lockout {
                state.locked_until_for(familiarity, now)
            } else {
                state.locked_until(now)
            };
            self.locked_until = locked_until.map(|until| until.to_string());
        }
        self.state = status.err().map_or("active", Reason::code);
    }

    /// Takes step 3, and notes which part of the configuration a refusal comes from.
    fn check_access(
        &mut self,
        check: &AccessCheck<'_>,
        purpose: Purpose,
    ) -> Result<RequiredFactors, Reason> {
        let result = check.run(purpose);
        self.step = match result {
            Err(Reason::GroupNotAllowed) => RefusingStep::Policy,
            Err(Reason::SecondFactorRequired | Reason::FidoOnly) => RefusingStep::Factors,
            Err(Reason::NoRule) => {
                self.factors = factor_names(check.account, check.required_factors());
                RefusingStep::Rules
            }
            _ => RefusingStep::Account,
        };
        result
    }

    /// Fills in the user's TACACS+ rules and their shell, and judges `command` if there is one.
    fn describe_rules(&mut self, check: &AccessCheck<'_>, command: &str) -> Result<(), Reason> {
        self.step = RefusingStep::Rules;
        let rights = match TacacsRights::collect(check) {
            Ok(rights) => rights,
            // A login needs a rule only under `require_rule`, which step 3 has checked.
            Err(_) if command.is_empty() => return Ok(()),
            Err(reason) => return Err(reason),
        };
        self.rules = rights.rules.iter().map(|rule| rule.name.clone()).collect();
        // An empty command asks for the shell itself.
        if let Ok(shell) = rights.authorize(&shell_request("")) {
            for argument in shell.into_arguments().iter().filter_map(|text| Argument::parse(text)) {
                self.reply_attributes.push(ExplainedAttribute {
                    attribute: argument.name.into(),
                    value: argument.value.into(),
                    source: "shell".into(),
                });
            }
        }
        if command.is_empty() {
            return Ok(());
        }
        self.step = RefusingStep::Command;
        let request = shell_request(command);
        let outcome = rights.authorize(&request);
        let decided_by = match &outcome {
            Ok(permit) => &permit.decided_by,
            Err(denial) => &denial.decided_by,
        };
        self.rule.clone_from(&decided_by.name);
        self.pattern.clone_from(&decided_by.pattern);
        if let Err(denial) = outcome {
            self.refused_part = denial.part;
            return Err(denial.reason);
        }
        let command = Argument::command_line(&request);
        if let Ok(line) = CommandLine::parse(&command) {
            let mut rules = rights.rules.iter();
            let permitting = rules
                .find(|rule| line.decide(once(rule.commands.as_slice())).denied_part.is_none());
            self.permitted_by = permitting.map(|rule| rule.name.clone()).unwrap_or_default();
        }
        Ok(())
    }
}

/// Returns the method that carries the password. Inside PEAP that is the peer's choice, so the
/// usual one is assumed.
fn inner_method(method: AuthMethod) -> AuthMethod {
    match method {
        AuthMethod::Peap | AuthMethod::EapMsChapV2 => AuthMethod::MsChapV2,
        other => other,
    }
}

/// Makes the arguments with which a device asks for a shell, or for a command in one.
fn shell_request(command: &str) -> [Argument<'_>; 2] {
    [
        Argument { name: "service", value: "shell", is_mandatory: true },
        Argument { name: "cmd", value: command, is_mandatory: true },
    ]
}

/// Lists what the user would be asked for, in the API's words.
fn factor_names(account: &Account, required: RequiredFactors) -> Vec<&'static str> {
    if required.first == Factor::Certificate {
        return vec!["certificate"];
    }
    let mut names = Vec::new();
    if required.first == Factor::Password {
        names.push("password");
    }
    if required.include_otp() && account.user.has_second_factor() {
        names.push(if account.token.is_some() { "token" } else { "sent_code" });
    }
    if account.user.must_change_password() {
        names.push("new_password");
    }
    names
}

/// Predicts step 4 for right credentials. Returns the reason code that the Accept would have. An
/// error is the reason for a refusal.
fn predict_verification(
    check: &AccessCheck<'_>,
    required: RequiredFactors,
    method: AuthMethod,
) -> Result<Reason, Reason> {
    let user = &check.account.user;
    if required.first == Factor::Certificate {
        return predict_certificate_login(check, required);
    }
    if let Some(StoredPassword::Hashed(hash)) = &user.password {
        let lacks_nt_hash = method == AuthMethod::MsChapV2 && hash.nt_hash().is_none();
        if method == AuthMethod::Chap || lacks_nt_hash {
            return Err(Reason::PasswordNotReversible);
        }
    }
    if required.include_otp() {
        check_otp_is_available(check.view, check.account)?;
        check_code_would_be_evaluated(check)?;
    }
    if user.must_change_password() {
        let can_change = method == AuthMethod::Pap;
        return if can_change {
            Ok(Reason::PasswordChanged)
        } else {
            Err(Reason::PasswordChangeRequired)
        };
    }
    Ok(match required.first {
        Factor::Otp => Reason::Code,
        _ if required.include_otp() => Reason::PasswordAndCode,
        _ => Reason::Password,
    })
}

fn predict_certificate_login(
    check: &AccessCheck<'_>,
    required: RequiredFactors,
) -> Result<Reason, Reason> {
    let mut issued = check.view.table::<UserCertificate>().linking_to(check.account.user.id.link());
    let has_valid_certificate = issued.any(|certificate| {
        certificate.revoked.is_none() && check.context.time < certificate.expires
    });
    let trusts_external_ca = matches!(
        check.policy,
        SelectedPolicy::Radius(policy) if !policy.external_certificates.trusted_cas.is_empty()
    );
    if !has_valid_certificate && !trusts_external_ca {
        return Err(Reason::CertificateUntrusted);
    }
    // EAP-TLS has no way to ask for a second factor.
    if !required.second.is_empty() {
        return Err(Reason::CodeMissing);
    }
    Ok(Reason::Certificate)
}

/// Checks that the user has an unlocked token, or that a code could be sent to them.
fn check_otp_is_available(view: &Snapshot, account: &Account) -> Result<(), Reason> {
    if let Some(token) = &account.token {
        return if token.locked { Err(Reason::TokenLocked) } else { Ok(()) };
    }
    let delivery = account.user.code_delivery.ok_or(Reason::NoToken)?;
    let can_send = delivery.required_fields().iter().any(|field| match field {
        ProfileField::Email => view.default_smtp_server().is_some(),
        _ => !view.singleton::<SmsGateway>().url.is_empty(),
    });
    if can_send { Ok(()) } else { Err(Reason::DeliveryFailed) }
}

/// Checks that the account has not had so many wrong codes that none is evaluated at a prompt.
fn check_code_would_be_evaluated(check: &AccessCheck<'_>) -> Result<(), Reason> {
    let now = check.context.time;
    let source = check.context.source_digest(check.view);
    let familiarity = check.account.familiarity(source, now);
    let guess = CodeGuess { kind: CodeGuessKind::CodeAlone, familiarity, source };
    let rule = check.view.lockout_rule_for_realm(check.realm);
    if !check.account.copy_state().may_evaluate_code(guess, &rule, now) {
        return Err(Reason::TooManyWrongCodes);
    }
    Ok(())
}
