//! Steps 1 to 3, as tables.

use std::net::Ipv4Addr;

use super::*;
use crate::auth::Requester;
use crate::auth::factors::{Factor, FactorSet, RequiredFactors};
use crate::auth::test_site::{TestSite, at, context_of, radius_context};
use crate::model::{
    AccessRules, AttributeMatch, AuthMethod, DisabledReason, FailureKind, Familiarity, LdapServer,
    LockoutPolicy, PasswordPolicy, PolicyAttachment, RadiusPolicy, RemoteIdentity, RemoteServer,
    SecondFactorMode, SecurityKey, TacacsPolicy, TacacsRule, UsernameFormat,
};
use crate::wire::radius::{AttributeId, types};

const LOGIN: Purpose =
    Purpose::Login { can_prompt: true, hides_password_expiry: false, can_be_guessed: true };
const MS_CHAP_LOGIN: Purpose =
    Purpose::Login { can_prompt: true, hides_password_expiry: true, can_be_guessed: true };
const SESSION: Purpose = Purpose::Session { used_second_factor: true };
const DAY: u64 = 86_400;

fn only_staff() -> AccessRules {
    AccessRules { all_users: false, groups: vec![TestSite::STAFF], ..AccessRules::EVERYONE }
}

fn tacacs(enable_level: Option<u8>) -> Requester<'static> {
    Requester::Tacacs { client: Id::FIRST, enable_level }
}

fn add_radius_policy(site: &TestSite, policy: RadiusPolicy) -> Id<RadiusPolicy> {
    let policy = site.put(policy);
    site.put(PolicyAttachment::<RadiusPolicy> { id: Id::default(), policy, client: Id::FIRST });
    policy
}

fn match_on(attribute_type: u8, value: &str) -> Vec<AttributeMatch> {
    let wire_id = AttributeId::Standard(attribute_type);
    vec![AttributeMatch { wire_id, wire_value: value.into(), ..AttributeMatch::default() }]
}

fn selected(site: &TestSite, context: &RequestContext<'_>, name: &str) -> Result<String, Reason> {
    match select_policy(&site.view(), context, Identity::by_name(name)) {
        Ok(policy) => Ok(policy.name().into()),
        Err(refusal) => Err(refusal.reason),
    }
}

/// Takes steps 1 to 3.
fn decide(
    site: &TestSite,
    context: &RequestContext<'_>,
    name: &str,
    purpose: Purpose,
) -> Result<RequiredFactors, Reason> {
    let view = site.view();
    let identified =
        identify(&view, context, Identity::by_name(name)).map_err(|refusal| refusal.reason)?;
    identified.access_check(&view, context)?.run(purpose)
}

#[test]
fn a_radius_request_gets_the_first_policy_that_applies() {
    use AuthMethod::{Chap, MacBypass, Pap};
    let site = TestSite::new();
    let policy =
        |name: &str, priority| RadiusPolicy { name: name.into(), priority, ..Default::default() };
    add_radius_policy(
        &site,
        RadiusPolicy {
            methods: vec![MacBypass],
            matches: match_on(types::NAS_IDENTIFIER, "lan"),
            ..policy("devices", 1)
        },
    );
    add_radius_policy(
        &site,
        RadiusPolicy {
            methods: vec![Pap],
            matches: match_on(types::NAS_IDENTIFIER, "vpn"),
            access_rules: only_staff(),
            ..policy("vpn", 2)
        },
    );
    add_radius_policy(
        &site,
        RadiusPolicy { matches: match_on(types::USER_NAME, "both"), ..policy("by name", 3) },
    );
    // The columns are the method, NAS-Identifier, the username and the result.
    for (method, nas, name, expected) in [
        (MacBypass, "lan", "aabbcc001122", Ok("devices")),
        (MacBypass, "vpn", "aabbcc001122", Err(Reason::MethodNotAllowed)),
        // A user passes over a policy that is only for devices.
        (Pap, "lan", "plain", Ok("Default")),
        // Being outside its groups, or using another method, never leads to a later policy.
        (Pap, "vpn", "plain", Ok("vpn")),
        (Chap, "vpn", "plain", Err(Reason::MethodNotAllowed)),
        (Pap, "lan", "both", Ok("by name")),
        (Pap, "lan", "CORP\\ BOTH", Ok("by name")),
    ] {
        let result = selected(&site, &radius_context(method, nas, 0), name);
        assert_eq!(result, expected.map(String::from), "{name} by {} at {nas}", method.name());
    }
}

#[test]
fn a_request_that_no_policy_takes_is_refused() {
    let site = TestSite::new();
    let context = radius_context(AuthMethod::Pap, "lan", 0);
    site.edit_first(|policy: &mut RadiusPolicy| {
        policy.matches = match_on(types::NAS_IDENTIFIER, "vpn")
    });
    assert_eq!(selected(&site, &context, "plain"), Err(Reason::NoPolicyMatched));
    site.write(|transaction| transaction.delete(Id::<RadiusPolicy>::FIRST));
    assert_eq!(selected(&site, &context, "plain"), Err(Reason::ClientInNoPolicy));
}

#[test]
fn an_answer_stays_under_the_policy_that_challenged() {
    let site = TestSite::new();
    let matches = match_on(types::NAS_IDENTIFIER, "vpn");
    let vpn = add_radius_policy(
        &site,
        RadiusPolicy { name: "vpn".into(), priority: 1, matches, ..Default::default() },
    );
    let mut context = radius_context(AuthMethod::Pap, "other", 0);
    if let Requester::Radius(request) = &mut context.requester {
        request.challenged_under = Some(vpn);
    }
    assert_eq!(selected(&site, &context, "both"), Ok("vpn".into()));
    site.write(|transaction| transaction.delete(vpn));
    assert_eq!(selected(&site, &context, "both"), Err(Reason::StaleChallenge));
}

#[test]
fn a_tacacs_user_falls_through_to_the_first_policy_that_has_them() {
    let site = TestSite::new();
    site.join_staff("both");
    let policy = site.put(TacacsPolicy {
        name: "staff".into(),
        priority: 1,
        access_rules: only_staff(),
        ..Default::default()
    });
    site.put(PolicyAttachment::<TacacsPolicy> { id: Id::default(), policy, client: Id::FIRST });
    // A name that no policy has stays with the first, which then refuses it.
    for (name, expected) in [("both", "staff"), ("plain", "Default"), ("nobody", "staff")] {
        assert_eq!(selected(&site, &context_of(tacacs(None)), name), Ok(expected.into()), "{name}");
    }

    // Step 1 reads an MS-CHAPv2 name just as step 2 will.
    let view = site.view();
    let identity = Identity { username: "LAPTOP\\plain", lookup: UserLookup::WindowsName };
    let policy = select_policy(&view, &context_of(tacacs(None)), identity).ok().unwrap();
    assert_eq!(policy.name(), "Default");
}

#[test]
fn a_name_leads_to_one_realm() {
    let site = TestSite::new();
    site.edit_user("both", |user| user.name = "both@corp".into());
    let server = Some(RemoteServer::Ldap(site.put(LdapServer::default())));
    let corp = site.put(Realm { name: "corp".into(), server, ..Realm::default() });
    site.put(Realm { name: "other".into(), server, ..Realm::default() });
    let local = Id::FIRST;
    let view = site.view();
    let rules =
        AccessRules { realms: vec![corp], name_form: UsernameFormat::At, ..AccessRules::EVERYONE };
    let assert_resolves = |typed, windows_domain, realm, name| {
        let user = ResolvedUser::by_policy(&view, &rules, typed, windows_domain).unwrap();
        assert!(user.realm == realm, "the realm of {typed}");
        assert_eq!(user.name, name);
    };
    assert_resolves("plain", WindowsDomain::Keep, local, "plain");
    assert_resolves("plain@local", WindowsDomain::Keep, local, "plain");
    assert_resolves("ann@CORP", WindowsDomain::Keep, corp, "ann");
    assert_resolves("both@corp", WindowsDomain::Keep, local, "both@corp");
    assert_resolves("ann@other", WindowsDomain::Keep, local, "ann@other");
    assert_resolves("corp\\ann", WindowsDomain::Keep, local, "corp\\ann");
    assert_resolves("corp\\ann", WindowsDomain::Strip, corp, "ann");
    assert_resolves("LAPTOP\\plain", WindowsDomain::Strip, local, "plain");
    let no_default = AccessRules { default_realm: None, ..rules };
    assert_eq!(
        ResolvedUser::by_policy(&view, &no_default, "plain", WindowsDomain::Keep).err(),
        Some(Reason::UnknownRealm)
    );
}

#[test]
fn an_accounts_status_refuses_according_to_the_purpose() {
    struct Case {
        name: &'static str,
        change: fn(&TestSite),
        /// The refusal of a login and of an authorization.
        login: Option<Reason>,
        ms_chap_login: Option<Reason>,
        session: Option<Reason>,
    }
    fn everywhere(name: &'static str, change: fn(&TestSite), reason: Reason) -> Case {
        Case {
            name,
            change,
            login: Some(reason),
            ms_chap_login: Some(reason),
            session: Some(reason),
        }
    }
    fn fail_three_times(site: &TestSite) {
        let view = site.view();
        let mut state = view.local_account_by_name("plain").unwrap().lock_state();
        for _ in 0..3 {
            state.count_failure(
                FailureKind::Password,
                Familiarity::Unfamiliar,
                &view.lockout_rule_for_realm(Id::FIRST),
                at(2 * DAY),
            );
        }
    }
    let cases = [
        Case { name: "active", change: |_| {}, login: None, ms_chap_login: None, session: None },
        Case { session: None, ..everywhere("timed lock", fail_three_times, Reason::Locked) },
        everywhere(
            "permanent lock",
            |site| {
                site.edit_first(|lockout: &mut LockoutPolicy| lockout.permanent = true);
                fail_three_times(site);
            },
            Reason::LockedPermanently,
        ),
        everywhere(
            "disabled",
            |site| site.edit_user("plain", |user| user.disabled = Some(DisabledReason::Manually)),
            Reason::Disabled,
        ),
        everywhere(
            "locked by an administrator",
            |site| site.edit_user("plain", |user| user.is_locked = true),
            Reason::LockedByAdmin,
        ),
        everywhere(
            "expired",
            |site| site.edit_user("plain", |user| user.expires_at = Some(at(DAY))),
            Reason::Expired,
        ),
        everywhere(
            "inactive, and not yet swept",
            |site| {
                site.edit_first(|lockout: &mut LockoutPolicy| {
                    lockout.disable_on_inactivity = true;
                    lockout.inactivity_days = 1;
                })
            },
            Reason::Inactive,
        ),
        Case {
            ms_chap_login: None,
            ..everywhere(
                "password too old",
                |site| {
                    site.edit_first(|policy: &mut PasswordPolicy| {
                        policy.max_age_days = 1;
                    })
                },
                Reason::PasswordExpired,
            )
        },
        Case {
            ms_chap_login: Some(Reason::Disabled),
            ..everywhere(
                "disabled for an old password",
                |site| {
                    site.edit_user("plain", |user| {
                        user.disabled = Some(DisabledReason::PasswordExpiry)
                    })
                },
                Reason::PasswordExpired,
            )
        },
        everywhere(
            "outside the groups",
            |site| site.edit_first(|policy: &mut RadiusPolicy| policy.access_rules = only_staff()),
            Reason::GroupNotAllowed,
        ),
    ];
    for case in cases {
        let site = TestSite::new();
        (case.change)(&site);
        let context = radius_context(AuthMethod::Pap, "vpn", 2 * DAY);
        let refusal = |purpose| decide(&site, &context, "plain", purpose).err();
        assert_eq!(refusal(LOGIN), case.login, "{}: login", case.name);
        assert_eq!(refusal(Purpose::Authorization), case.login, "{}: authorization", case.name);
        assert_eq!(refusal(MS_CHAP_LOGIN), case.ms_chap_login, "{}: MS-CHAPv2", case.name);
        assert_eq!(refusal(SESSION), case.session, "{}: session", case.name);
    }
}

#[test]
fn the_required_factors_follow_from_the_policy_the_user_and_the_method() {
    use AuthMethod::{EapTls, Pap};
    use SecondFactorMode::{NotAsked, Optional, Required};
    let alone = |first| Ok(RequiredFactors { first, second: FactorSet::EMPTY });
    let with_otp = |first| Ok(RequiredFactors { first, second: FactorSet::OTP_OR_PUSH });
    let unchanged: fn(&mut User) = |_| {};
    let fido: fn(&mut User) = |user| user.fido = true;
    let no_password: fn(&mut User) = |user| user.password = None;
    // The columns are the policy's mode, the user, a change to them, the method and the result.
    let cases = [
        (Optional, "plain", unchanged, Pap, alone(Factor::Password)),
        (Optional, "both", unchanged, Pap, with_otp(Factor::Password)),
        (NotAsked, "both", unchanged, Pap, alone(Factor::Password)),
        (NotAsked, "both", fido, Pap, with_otp(Factor::Password)),
        (NotAsked, "both", no_password, Pap, alone(Factor::Otp)),
        (Required, "both", unchanged, Pap, with_otp(Factor::Password)),
        (Required, "plain", unchanged, Pap, Err(Reason::SecondFactorRequired)),
        (Required, "both", no_password, Pap, Err(Reason::SecondFactorRequired)),
        (Optional, "plain", fido, Pap, Err(Reason::FidoOnly)),
        (Optional, "plain", unchanged, EapTls, alone(Factor::Certificate)),
        (Optional, "both", unchanged, EapTls, with_otp(Factor::Certificate)),
        (NotAsked, "both", fido, EapTls, alone(Factor::Certificate)),
    ];
    for (row, (mode, name, change, method, expected)) in cases.into_iter().enumerate() {
        let site = TestSite::new();
        site.edit_first(|policy: &mut RadiusPolicy| policy.access_rules.second_factor = mode);
        site.edit_user(name, change);
        let context = radius_context(method, "vpn", 0);
        assert_eq!(decide(&site, &context, name, LOGIN), expected, "row {row}");
    }
}

#[test]
fn a_security_key_counts_only_where_it_can_be_used() {
    let site = TestSite::new();
    site.edit_user("plain", |user| user.fido = true);
    let second_factors = |context: RequestContext<'_>| {
        decide(&site, &context, "plain", LOGIN).map(|required| required.second)
    };
    // The portal lets the user in to register their first key.
    assert_eq!(second_factors(context_of(Requester::Portal)), Ok(FactorSet::EMPTY));
    site.put(SecurityKey { user: site.user_id("plain"), ..SecurityKey::default() });
    let key = FactorSet::EMPTY.with(Factor::SecurityKey);
    assert_eq!(second_factors(context_of(Requester::Portal)), Ok(key));
    assert_eq!(second_factors(radius_context(AuthMethod::Pap, "vpn", 0)), Err(Reason::FidoOnly));
}

#[test]
fn enable_and_require_rule_need_a_rule() {
    let site = TestSite::new();
    site.join_staff("both");
    site.put(TacacsRule {
        groups: vec![TestSite::STAFF],
        privilege_level: Some(7),
        ..TacacsRule::default()
    });
    // The columns are `require_rule`, the user, the level of an enable, and any refusal.
    for (require_rule, name, enable_level, expected) in [
        (false, "plain", None, None),
        (true, "plain", None, Some(Reason::NoRule)),
        (true, "both", None, None),
        (false, "plain", Some(1), Some(Reason::NoRule)),
        (false, "both", Some(7), None),
        (false, "both", Some(8), Some(Reason::PrivilegeTooHigh)),
    ] {
        site.edit_first(|policy: &mut TacacsPolicy| policy.require_rule = require_rule);
        let refusal = decide(&site, &context_of(tacacs(enable_level)), name, LOGIN).err();
        assert_eq!(refusal, expected, "{name}, {enable_level:?}, require_rule {require_rule}");
    }
}

#[test]
fn only_the_console_and_fabric_find_administrators_and_only_from_trusted_hosts() {
    let site = TestSite::new();
    site.edit_first(|user: &mut User| {
        user.admin.as_mut().unwrap().trusted_hosts = vec!["127.0.0.1".parse().unwrap()];
    });
    let trusted = Ipv4Addr::LOCALHOST.into();
    let untrusted = Ipv4Addr::new(192, 0, 2, 1).into();
    let cases = [
        (Requester::Fabric { peer: trusted }, "admin", None),
        (Requester::Fabric { peer: untrusted }, "admin", Some(Reason::UntrustedHost)),
        (Requester::Fabric { peer: trusted }, "plain", Some(Reason::UnknownUser)),
        (Requester::Console { peer: trusted }, "admin", Some(Reason::SecondFactorRequired)),
        (Requester::Console { peer: untrusted }, "admin", Some(Reason::UntrustedHost)),
        (Requester::Portal, "admin", Some(Reason::UnknownUser)),
        (tacacs(None), "admin", Some(Reason::UnknownUser)),
    ];
    for (row, (requester, name, expected)) in cases.into_iter().enumerate() {
        assert_eq!(decide(&site, &context_of(requester), name, LOGIN).err(), expected, "row {row}");
    }
}

#[test]
fn a_remote_users_session_needs_a_realm_that_has_them_and_a_record_that_is_still_theirs() {
    let site = TestSite::new();
    let server = RemoteServer::Ldap(site.put(LdapServer::default()));
    let realm = |name: &str, imported_only| Realm {
        name: name.into(),
        server: Some(server),
        imported_only,
        ..Realm::default()
    };
    let mut user = User::default();
    user.name = "ann".into();
    user.remote = Some(Box::new(RemoteIdentity::new(server, "entry".into())));
    let ann = site.put(user);
    let refusal = || {
        let view = site.view();
        let context = context_of(Requester::Portal);
        let identity = Identity { username: "ann", lookup: UserLookup::SessionHolder(ann) };
        match identify(&view, &context, identity) {
            Ok(identified) => identified.access_check(&view, &context).unwrap().run(SESSION).err(),
            Err(refusal) => Some(refusal.reason),
        }
    };
    site.put(realm("strict", true));
    assert_eq!(refusal(), Some(Reason::UnknownRealm));
    site.put(realm("open", false));
    assert_eq!(refusal(), None);
    site.edit(ann, |user| user.remote.as_mut().unwrap().is_name_reassigned = true);
    assert_eq!(refusal(), Some(Reason::EntryChanged));
}
