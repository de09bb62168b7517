//! Tests of what each step finds, on an installation in memory.

use super::*;
use crate::audit::{Audit, Event, EventOutcome, LogRetention, Protocol, RequestSigning, Sighting};
use crate::auth::test_site::{TestSite, at};
use crate::model::{
    AuthMethod, CodeDelivery, DeletedRemoteUser, ExternalAddress, Id, LdapServer, Permissions,
    ProfileField, PushMethod, PushSettings, RadiusClient, RadiusPolicy, RadiusServer, Realm,
    Reason, RemoteIdentity, RemoteServer, SecondFactorMode, SecurityKey, SmtpServer, TacacsPolicy,
    Token, TokenFormFactor, User, UserRestrictions, WebSettings,
};

struct Fixture {
    site: TestSite,
    signing: SigningHistory,
}

impl Fixture {
    fn new() -> Self {
        let empty_dir = tempfile::tempdir().unwrap();
        Self { site: TestSite::new(), signing: SigningHistory::open(empty_dir.path()) }
    }

    /// Adds the directory realm `corp` to the Default RADIUS policy.
    fn with_directory(imported_only: bool) -> Self {
        let fixture = Self::new();
        let site = &fixture.site;
        let server = site.put(LdapServer { name: "corp".into(), ..LdapServer::default() });
        let server = Some(RemoteServer::Ldap(server));
        let realm =
            site.put(Realm { name: "corp".into(), server, imported_only, ..Realm::default() });
        site.edit_first(|policy: &mut RadiusPolicy| {
            policy.access_rules.default_realm = Some(realm)
        });
        fixture
    }

    fn add_directory_user(&self, name: &str, code_delivery: Option<CodeDelivery>) -> Id<User> {
        let mut identity = RemoteIdentity::new(RemoteServer::Ldap(Id::FIRST), name.into());
        identity.imported = true;
        let mut user = User::default();
        user.name = name.into();
        user.remote = Some(Box::new(identity));
        user.code_delivery = code_delivery;
        self.site.put(user)
    }

    fn inspect<T>(&self, look: impl FnOnce(&Installation<'_>) -> T) -> T {
        let view = &self.site.view();
        let https_layout = HttpsLayout::Shared;
        look(&Installation {
            view,
            signing: &self.signing,
            https_layout,
            reader: Permissions::ALL,
            now: at(0),
        })
    }

    fn plan(&self) -> Plan {
        self.inspect(|installation| Plan::new(installation, &StepSelection::default()))
    }

    fn statuses(&self, step: Step) -> Vec<ChangeStatus> {
        let changes = self.plan().changes.into_iter();
        changes.filter(|planned| planned.step == step).map(|planned| planned.status).collect()
    }

    fn change(&self, step: Step) -> PlannedChange {
        self.plan().changes.into_iter().find(|planned| planned.step == step).unwrap()
    }

    fn harden(&self) {
        let plan = self.plan();
        let view = self.site.view();
        self.site.write(|transaction| Ok(plan.apply(&view, transaction).unwrap()));
    }

    fn note(&self, client: Id<RadiusClient>, signing: RequestSigning) {
        self.signing.note(
            client,
            signing,
            Sighting { time: at(0), address: [127, 0, 0, 1].into() },
        );
    }
}

#[test]
fn a_second_factor_is_required_only_once_every_known_user_has_one() {
    let fixture = Fixture::with_directory(false);
    assert_eq!(fixture.statuses(Step::SecondFactor), [ChangeStatus::Held], "nobody has a token");

    fixture.add_directory_user("ann", Some(CodeDelivery::Sms));
    assert_eq!(fixture.statuses(Step::SecondFactor), [ChangeStatus::Ready]);

    fixture
        .site
        .edit_first(|policy: &mut RadiusPolicy| policy.access_rules.realms = vec![Id::FIRST]);
    assert_eq!(fixture.statuses(Step::SecondFactor), [ChangeStatus::Held], "plain has no token");
}

#[test]
fn a_realm_of_imported_users_is_lax_only_while_an_admitted_one_has_no_token() {
    let fixture = Fixture::with_directory(true);
    fixture.add_directory_user("ann", Some(CodeDelivery::Sms));
    assert_eq!(fixture.statuses(Step::SecondFactor), []);

    fixture.add_directory_user("bob", None);
    assert_eq!(fixture.statuses(Step::SecondFactor), [ChangeStatus::Held]);

    fixture.site.edit_first(|policy: &mut RadiusPolicy| {
        policy.access_rules.all_users = false;
        policy.access_rules.groups = vec![TestSite::STAFF];
    });
    assert_eq!(fixture.statuses(Step::SecondFactor), []);
}

#[test]
fn one_run_also_fixes_what_its_own_changes_make_lax() {
    let fixture = Fixture::with_directory(false);
    fixture.add_directory_user("ann", Some(CodeDelivery::Sms));
    fixture.harden();

    let view = fixture.site.view();
    let policy = view.get::<RadiusPolicy>(Id::FIRST).unwrap();
    assert!(policy.access_rules.second_factor == SecondFactorMode::Required);
    assert!(!view.singleton::<WebSettings>().allow_self_enrolment);
    assert!(fixture.plan().changes_nothing());
}

#[test]
fn recovery_is_lax_for_mailed_codes_and_mailed_pushes() {
    // Columns: how `plain` is sent codes, how `both` is sent pushes, the number of findings.
    for (code_delivery, method, expected) in [
        (None, PushMethod::Webhook, 0),
        (Some(CodeDelivery::Sms), PushMethod::Off, 0),
        (Some(CodeDelivery::Email), PushMethod::Off, 1),
        (Some(CodeDelivery::Dual), PushMethod::Off, 1),
        (None, PushMethod::Email, 1),
    ] {
        let fixture = Fixture::new();
        let site = &fixture.site;
        for name in ["plain", "both"] {
            site.edit_user(name, |user| user.set_profile_field(ProfileField::Email, "a@b.example"));
        }
        site.edit_user("plain", |user| user.code_delivery = code_delivery);
        site.edit_first(|token: &mut Token| token.form_factor = TokenFormFactor::Soft);
        site.put(PushSettings { method, ..PushSettings::default() });
        assert_eq!(fixture.statuses(Step::PasswordRecovery).len(), expected);
    }
}

#[test]
fn a_policy_never_loses_its_last_method_for_users() {
    for methods in
        [vec![AuthMethod::EapMsChapV2], vec![AuthMethod::EapMsChapV2, AuthMethod::MacBypass]]
    {
        let fixture = Fixture::new();
        fixture.site.edit_first(|policy: &mut RadiusPolicy| policy.methods = methods);
        assert_eq!(fixture.statuses(Step::EapMsChapV2), [ChangeStatus::Manual]);
    }
}

#[test]
fn many_lax_clients_give_few_warnings_and_a_change_each() {
    let fixture = Fixture::new();
    fixture.site.write(|transaction| {
        for number in 0..500 {
            let name = format!("nas{number}");
            let address = "127.0.0.1".parse().unwrap();
            let id = transaction.put(RadiusClient { name, address, ..RadiusClient::default() })?;
            fixture.note(id, RequestSigning::Signed);
        }
        Ok(())
    });

    let mut warnings = fixture.inspect(|installation| installation.warnings());
    warnings.retain(|warning| warning.contains("require_message_authenticator"));
    assert_eq!(warnings.len(), MAX_WARNINGS_PER_STEP + 1);
    assert!(warnings.last().unwrap().contains("490 more"));
    assert_eq!(fixture.statuses(Step::RequireMessageAuthenticator).len(), 500);
}

#[test]
fn a_plan_is_not_applied_to_records_that_have_changed_since() {
    let fixture = Fixture::new();
    let view = fixture.site.view();
    let plan = fixture.plan();
    fixture.site.edit_first(|policy: &mut RadiusPolicy| policy.priority = 1);

    let result = fixture.site.write(|transaction| Ok(plan.apply(&view, transaction)));
    assert!(matches!(result, Err(ApplyError::Outdated)));
}

/// Records `events`, and returns who the plan's change of `step` would affect.
fn affected_by(fixture: &Fixture, step: Step, events: &[Event<'_>]) -> AffectedUsers {
    let dir = tempfile::tempdir().unwrap();
    let retention = LogRetention { max_file_bytes: 1 << 20, max_files: 2 };
    let audit = Audit::open(dir.path(), retention).unwrap();
    for event in events {
        audit.record(event);
    }
    let plan = fixture.plan();
    let index = plan.changes.iter().position(|planned| planned.step == step).unwrap();
    let impact = fixture.inspect(|installation| Impact::estimate(installation, &plan, &audit));
    impact.unwrap().affected.remove(index)
}

fn radius_accept<'a>(username: &'a str, method: &'static str) -> Event<'a> {
    let event = Event::new(at(0), Protocol::Radius, EventOutcome::Accept, Reason::Password);
    Event { username, method, policy: "Default", ..event }
}

#[test]
fn only_recent_logins_by_the_method_under_the_policy_count() {
    let events = [
        Event { time: at(0).minus_days(31), ..radius_accept("long-ago", "eap_mschapv2") },
        Event { policy: "another", ..radius_accept("elsewhere", "eap_mschapv2") },
        Event { outcome: EventOutcome::Reject, ..radius_accept("guesser", "eap_mschapv2") },
        radius_accept("tunnelled", "peap"),
        radius_accept("ann", "eap_mschapv2"),
    ];
    let affected = affected_by(&Fixture::new(), Step::EapMsChapV2, &events);
    assert_eq!(affected.listed, [("ann".to_owned(), 1)]);
}

#[test]
fn the_most_active_users_are_listed_and_the_rest_are_counted() {
    let mut names: Vec<_> = (0..100).map(|number| format!("user{number}")).collect();
    names.push("user77".into());
    let events: Vec<_> = names.iter().map(|name| radius_accept(name, "eap_mschapv2")).collect();

    let affected = affected_by(&Fixture::new(), Step::EapMsChapV2, &events);
    assert_eq!(affected.total, 100);
    assert_eq!(affected.listed.len(), 20);
    assert_eq!(affected.listed.first(), Some(&("user77".to_owned(), 2)));
}

#[test]
fn first_token_affects_those_who_still_have_none() {
    let fixture = Fixture::new();
    fixture.site.edit_first(|policy: &mut RadiusPolicy| {
        policy.access_rules.second_factor = SecondFactorMode::Required;
    });
    let reason = Reason::SecondFactorRequired;
    let refusal = Event::new(at(0), Protocol::Radius, EventOutcome::Reject, reason);
    let events = ["plain", "both"].map(|username| Event { username, ..refusal });

    let affected = affected_by(&fixture, Step::FirstToken, &events);
    assert_eq!(affected.listed, [("plain".to_owned(), 1)]);
}

#[test]
fn first_token_spares_a_user_who_has_a_security_key() {
    let fixture = Fixture::new();
    let site = &fixture.site;
    site.edit_first(|policy: &mut RadiusPolicy| {
        policy.access_rules.second_factor = SecondFactorMode::Required;
    });
    let reason = Reason::SecondFactorRequired;
    let refusal = Event::new(at(0), Protocol::Radius, EventOutcome::Reject, reason);
    let events = [Event { username: "plain", ..refusal }];

    site.edit_user("plain", |user| user.fido = true);
    assert_eq!(affected_by(&fixture, Step::FirstToken, &events).total, 1);
    site.put(SecurityKey { user: site.user_id("plain"), ..SecurityKey::default() });
    assert_eq!(affected_by(&fixture, Step::FirstToken, &events).total, 0);
}

#[test]
fn records_that_are_already_refused_do_not_hold_back_a_second_factor() {
    let fixture = Fixture::with_directory(false);
    fixture.add_directory_user("ann", Some(CodeDelivery::Sms));
    let replaced = fixture.add_directory_user("bob", None);
    fixture.site.edit(replaced, |user| user.remote.as_mut().unwrap().is_name_reassigned = true);
    fixture.site.put(DeletedRemoteUser {
        restrictions: UserRestrictions { had_second_factor: true, ..UserRestrictions::default() },
        successor: Some(fixture.add_directory_user("cy", None)),
        ..DeletedRemoteUser::default()
    });
    assert_eq!(fixture.statuses(Step::SecondFactor), [ChangeStatus::Ready]);
}

#[test]
fn recovery_that_cannot_work_yet_is_described_as_a_future_risk() {
    let fixture = Fixture::new();
    fixture.site.edit_user("plain", |user| {
        user.set_profile_field(ProfileField::Email, "a@b.example");
        user.code_delivery = Some(CodeDelivery::Email);
    });
    fixture.site.put(SmtpServer::default());
    assert!(fixture.change(Step::PasswordRecovery).problem.contains("mailbox will give"));

    let value = "login.example.com".into();
    fixture.site.put(ExternalAddress { value, ..ExternalAddress::default() });
    assert!(fixture.change(Step::PasswordRecovery).problem.starts_with("One mailbox gives"));
}

#[test]
fn require_rule_tells_of_first_logins_only_with_a_radius_realm() {
    let fixture = Fixture::new();
    let site = &fixture.site;
    assert!(!fixture.change(Step::RequireRule).problem.contains("radiususers"));

    let server = site.put(RadiusServer { name: "old".into(), ..RadiusServer::default() });
    let server = Some(RemoteServer::Radius(server));
    let realm = site.put(Realm { name: "old".into(), server, ..Realm::default() });
    site.edit_first(|policy: &mut TacacsPolicy| policy.access_rules.realms.push(realm));
    assert!(fixture.change(Step::RequireRule).problem.contains("radiususers"));
}

#[test]
fn narrowing_a_client_does_not_hide_the_addresses_that_do_not_sign() {
    // Columns: how many addresses do not sign, the narrowed range, the start of the risk.
    for (count, range, expected) in [
        (5, "127.0.0.0/30", "127.0.0.2, 127.0.0.3 sent"),
        (9, "127.0.0.0/30", "127.0.0.3 and possibly others sent"),
        (9, "127.0.0.1", "More addresses sent"),
    ] {
        let fixture = Fixture::new();
        let address = range.parse().unwrap();
        let client = RadiusClient { name: "switches".into(), address, ..RadiusClient::default() };
        let client = fixture.site.put(client);
        fixture.note(client, RequestSigning::Signed);
        for host in 2..2 + count {
            let sighting = Sighting { time: at(0), address: [127, 0, 0, host].into() };
            fixture.signing.note(client, RequestSigning::Unsigned, sighting);
        }
        let change = fixture.change(Step::RequireMessageAuthenticator);
        assert_eq!(change.status, ChangeStatus::Held);
        assert!(change.risk.unwrap().starts_with(expected), "{expected}");
    }
}
