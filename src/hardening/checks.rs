//! Looks for each step's lax setting. No check passes over the users more than once.

use super::change::Change;
use super::finding::{Finding, UserSample};
use super::policies::{AnyPolicy, all_policies};
use super::{Installation, Step};
use crate::audit::ClientSigning;
use crate::model::{
    Account, AuthMethod, CodeDelivery, ExternalAddress, LoginProtection, PolicyAttachment,
    PushMethod, PushSettings, RadiusClient, RadiusPolicy, RemoteServer, SecondFactorMode,
    TacacsPolicy, TacacsRule, TokenFormFactor, WebSettings,
};
use crate::net::https::HttpsLayout;
use crate::provision::users::password_links::can_recover_password;

impl Installation<'_> {
    pub(super) fn check(&self, step: Step) -> Vec<Finding> {
        match step {
            Step::SmartLockout => Vec::from_iter(self.check_smart_lockout()),
            Step::SecondFactor => self.check_directory_users(),
            Step::FirstToken => Vec::from_iter(self.check_first_token(|_| false)),
            Step::PasswordRecovery => Vec::from_iter(self.check_password_recovery()),
            Step::RequireRule => self.check_require_rule(),
            Step::RequireMessageAuthenticator => self.check_message_authenticators(),
            Step::EapMsChapV2 => self.check_eap_mschapv2(),
            Step::PublicListener => Vec::from_iter(self.check_public_listener()),
        }
    }

    fn check_smart_lockout(&self) -> Option<Finding> {
        if self.view.singleton::<LoginProtection>().smart_lockout {
            return None;
        }
        let problem = "A stranger's guesses, or a phone with an old password, can keep a user \
            locked out, because smart_lockout is off.";
        Some(Finding::automatic(problem.into(), Change::EnableSmartLockout))
    }

    /// Checks `first_token` against the policies that require a second factor, and against those
    /// that are about to.
    pub(super) fn check_first_token(
        &self,
        will_require_second_factor: impl Fn(&AnyPolicy<'_>) -> bool,
    ) -> Option<Finding> {
        let settings = self.view.singleton::<WebSettings>();
        if !settings.portal || !settings.allow_self_enrolment {
            return None;
        }
        let mut strict_policies = all_policies(self.view).filter(|policy| {
            policy.rules.second_factor == SecondFactorMode::Required
                || will_require_second_factor(policy)
        });
        let mut label = strict_policies.next()?.label();
        let other_count = strict_policies.count();
        if other_count > 0 {
            label += &format!(" and {other_count} more");
        }
        let problem = format!(
            "Whoever steals the password of a user with no token can enrol one in the portal, \
            because first_token is on. That defeats the required second factor of the {label}."
        );
        Some(Finding::automatic(problem, Change::DisableFirstToken))
    }

    fn check_password_recovery(&self) -> Option<Finding> {
        let settings = self.view.singleton::<WebSettings>();
        if !settings.portal || !settings.password_recovery {
            return None;
        }
        let push_method = self.view.singleton::<PushSettings>().method;
        let mut exposed_users = UserSample::default();
        for account in self.view.non_admin_accounts() {
            if is_second_factor_mailed(account, push_method)
                && can_recover_password(&account.user, self.now)
            {
                exposed_users.add(self.visible_name(&account.user));
            }
        }
        if exposed_users.count == 0 {
            return None;
        }
        let can_mail_links = self.view.default_smtp_server().is_some()
            && self.view.singleton::<ExternalAddress>().origin().is_some();
        let problem = if can_mail_links {
            format!(
                "One mailbox gives both factors of {exposed_users}, because password_recovery \
                mails its link to where the codes or pushes go."
            )
        } else {
            format!(
                "Once Postern has both a mail server and an external address, one mailbox will \
                give both factors of {exposed_users}, because password_recovery will mail its \
                link to where the codes or pushes go."
            )
        };
        Some(Finding::automatic(problem, Change::DisablePasswordRecovery))
    }

    fn check_require_rule(&self) -> Vec<Finding> {
        let attachments = self.view.table::<PolicyAttachment<TacacsPolicy>>();
        let rules = self.view.table::<TacacsRule>();
        let mut findings = Vec::new();
        for policy in self.view.table::<TacacsPolicy>().iter() {
            if policy.require_rule {
                continue;
            }
            let mut problem = format!(
                "The TACACS+ policy \"{}\" lets users with no rule log in to devices, because \
                require_rule is off.",
                policy.name
            );
            let mut realms = policy.access_rules.all_realms().filter_map(|id| self.view.get(id));
            if realms.any(|realm| matches!(realm.server, Some(RemoteServer::Radius(_)))) {
                problem += " With it on, a user of an upstream RADIUS server cannot make their \
                    first login by TACACS+, so add such users to radiususers.";
            }
            let change = Change::RequireRule(policy.id);
            let has_clients = attachments.linking_to(policy.id.link()).next().is_some();
            if !has_clients || rules.iter().any(|rule| rule.applies_to_policy(policy.id)) {
                findings.push(Finding::automatic(problem, change));
                continue;
            }
            problem += " It has no rule yet, so add one first.";
            let risk = format!(
                "The TACACS+ policy \"{}\" has clients and no rule, so nobody will get in under it \
                until you add one.",
                policy.name
            );
            findings.push(Finding::automatic_with_risk(problem, change, risk));
        }
        findings
    }

    fn check_message_authenticators(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        for client in self.view.table::<RadiusClient>().iter() {
            if client.require_message_authenticator || client.certificate.is_required() {
                continue;
            }
            let signing = self.signing.of_client(client, self.now);
            if signing.signed.is_none() {
                continue;
            }
            let problem = format!(
                "The RADIUS client \"{}\" signs requests with a Message-Authenticator, but \
                unsigned ones are served too, which allows forgery (Blast-RADIUS).",
                client.name
            );
            let change = Change::RequireMessageAuthenticator(client.id);
            findings.push(match describe_unsigned_senders(&signing) {
                None => Finding::automatic(problem, change),
                Some(risk) => Finding::risky(problem, change, risk),
            });
        }
        findings
    }

    fn check_eap_mschapv2(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        for policy in self.view.table::<RadiusPolicy>().iter() {
            if !policy.methods.contains(&AuthMethod::EapMsChapV2) {
                continue;
            }
            let problem = format!(
                "The RADIUS policy \"{}\" allows eap_mschapv2 outside a TLS tunnel, where \
                whoever overhears it can crack the password.",
                policy.name
            );
            let change = Change::RemoveEapMsChapV2(policy.id);
            let is_other_method_for_users =
                |method: &AuthMethod| method.is_for_users() && *method != AuthMethod::EapMsChapV2;
            if policy.methods.iter().any(is_other_method_for_users) {
                findings.push(Finding::automatic(problem, change));
                continue;
            }
            // With no method left for users, the policy would refuse them all. If it also serves
            // MAC devices, its users would fall to the next policy, which may admit more.
            let advice = format!(
                "Replace eap_mschapv2 with peap in the methods of {}, which has no other for users.",
                change.path()
            );
            findings.push(Finding::manual(&problem, &advice, Some(change.path())));
        }
        findings
    }

    fn check_public_listener(&self) -> Option<Finding> {
        match self.https_layout {
            HttpsLayout::Shared => Some(Finding::manual(
                "Whoever can reach the portal, OAuth and push pages can also reach the console and \
                the REST API, because all are on listen.https.",
                "Set listen.public in the configuration file, restart Postern, and open only that \
                listener to users.",
                None,
            )),
            HttpsLayout::Separate if self.view.singleton::<ExternalAddress>().value.is_empty() => {
                Some(Finding::manual(
                    "Links for users still point at the administrators' listener.",
                    "Set system/external_ip_fqdn to the address at which users reach the public \
                    pages.",
                    Some("system/external_ip_fqdn".into()),
                ))
            }
            HttpsLayout::Separate | HttpsLayout::Off => None,
        }
    }
}

/// Says which of a client's addresses would get no answer, or returns `None` if all of them sign.
fn describe_unsigned_senders(signing: &ClientSigning) -> Option<String> {
    let Some(latest) = signing.unsigned.iter().map(|sighting| sighting.time).max() else {
        // The client's range has been narrowed, and the forgotten addresses may still be in it.
        let risk = "More addresses sent unsigned requests than Postern remembers, and any that \
            still belong to this client would get no answer.";
        return signing.may_have_other_unsigned.then(|| risk.into());
    };
    let addresses = signing.unsigned.iter().map(|sighting| sighting.address.to_canonical());
    let addresses: Vec<_> = addresses.map(|address| address.to_string()).collect();
    let others = if signing.may_have_other_unsigned { " and possibly others" } else { "" };
    Some(format!(
        "{}{others} sent unsigned requests, most recently on {}, and would get no answer.",
        addresses.join(", "),
        latest.date_time().date()
    ))
}

/// Returns true if reading the user's mail is enough to pass their second factor.
fn is_second_factor_mailed(account: &Account, push_method: PushMethod) -> bool {
    let user = &account.user;
    if matches!(user.code_delivery, Some(CodeDelivery::Email | CodeDelivery::Dual)) {
        return true;
    }
    push_method == PushMethod::Email
        && !user.no_push
        && account.token.as_ref().is_some_and(|token| token.form_factor == TokenFormFactor::Soft)
}
