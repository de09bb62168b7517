//! The rules for realms, and for keeping users in step with a directory.

use super::deleted_users::{covers_name, delete_remote_user, refuses_entry};
use super::directory::{SyncTrigger, find_user_for_entry, sync_user};
use super::directory_import::{ImportScope, apply_entries};
use super::*;
use crate::model::*;
use crate::provision::test_support::ExpectedResult::*;
use crate::provision::test_support::*;
use crate::remote::ldap::LdapUserEntry;

const SERVER: RemoteServer = RemoteServer::Ldap(Id::FIRST);

fn entry(id: &str, name: &str, email: &str) -> LdapUserEntry {
    LdapUserEntry {
        id: id.into(),
        dn: format!("uid={name},dc=example"),
        name: name.into(),
        details: vec![(ProfileField::Email, email.into())],
        groups: Vec::new(),
        principal_name: String::new(),
        sid: String::new(),
        has_unusable_mobile: false,
        state: Default::default(),
        may_refuse_binds: false,
        password_version: Default::default(),
    }
}

/// Adds a directory, and imports alice from its entry "1".
fn import_alice(installation: &mut TestInstallation<'_>, edit: fn(&mut User)) -> Id<User> {
    installation.put(LdapServer { name: "directory".into(), ..Default::default() });
    let alice = entry("1", "alice", "old@example.com");
    let id = sync_user(installation.transaction, SERVER, &alice, SyncTrigger::Import, NOW);
    let id = id.unwrap().unwrap();
    installation.edit(id, edit);
    id
}

#[test]
fn what_is_still_needed_cannot_be_deleted() {
    run_case("deletions", |installation| {
        let result = delete_realm(installation.transaction, Id::FIRST);
        assert_result("the first realm", result, Refused("cannot be deleted"));

        let alice = import_alice(installation, |_| {});
        let realm = installation.put(Realm {
            name: "corp".into(),
            server: Some(SERVER),
            ..Default::default()
        });
        let result = delete_remote_server(installation.transaction, SERVER, NOW);
        assert_result("a server in use", result, Refused("still uses"));

        delete_realm(installation.transaction, realm).unwrap();
        delete_remote_server(installation.transaction, SERVER, NOW).unwrap();
        assert!(installation.transaction.get(alice).is_none());
    });
}

#[test]
fn a_lockout_change_must_fit_the_realm() {
    use LockoutChangeError::{AlreadyExists, NotFound, Unchanged};
    use RealmLockoutChange::{Add, Reset, Update};
    struct Case {
        name: &'static str,
        has_policy: bool,
        change: RealmLockoutChange,
        error: Option<LockoutChangeError>,
    }
    let three = RealmFailureLimits { max_password_failures: 3, max_otp_failures: 3 };
    let five = RealmFailureLimits { max_otp_failures: 5, ..three };
    #[rustfmt::skip]
    let cases = [
        Case { name: "add", has_policy: false, change: Add(three), error: None },
        Case { name: "add twice", has_policy: true, change: Add(five), error: Some(AlreadyExists) },
        Case { name: "update", has_policy: true, change: Update(five), error: None },
        Case { name: "update to the same", has_policy: true, change: Update(three), error: Some(Unchanged) },
        Case { name: "update nothing", has_policy: false, change: Update(five), error: Some(NotFound) },
        Case { name: "reset", has_policy: true, change: Reset, error: None },
        Case { name: "reset nothing", has_policy: false, change: Reset, error: Some(NotFound) },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            if case.has_policy {
                change_realm_lockout(installation.transaction, Id::FIRST, Add(three), NOW).unwrap();
            }
            let result =
                change_realm_lockout(installation.transaction, Id::FIRST, case.change, NOW);
            assert_eq!(result.err(), case.error, "{}", case.name);
        });
    }
}

#[test]
fn a_new_entry_cannot_take_the_name_of_a_restricted_user() {
    struct Case {
        name: &'static str,
        edit: fn(&mut User),
        is_taken_over: bool,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "a plain user", edit: |_| {}, is_taken_over: true },
        Case { name: "a user with codes", edit: |user| user.code_delivery = Some(CodeDelivery::Email), is_taken_over: false },
        Case { name: "a user with security keys", edit: |user| user.fido = true, is_taken_over: false },
        Case { name: "a locked user", edit: |user| user.is_locked = true, is_taken_over: false },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let alice = import_alice(installation, case.edit);
            let namesake = entry("2", "alice", "");
            let synced =
                sync_user(installation.transaction, SERVER, &namesake, SyncTrigger::Login, NOW);
            assert_eq!(synced.unwrap().is_some(), case.is_taken_over, "{}", case.name);
            let remote = installation.get(alice).remote.unwrap();
            assert_eq!(remote.is_name_reassigned, case.is_taken_over, "{}", case.name);
        });
    }
}

#[test]
fn a_record_follows_its_entry_but_codes_are_not_redirected() {
    struct Case {
        name: &'static str,
        edit: fn(&mut User),
        trigger: SyncTrigger,
        email: &'static str,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "an import", edit: |_| {}, trigger: SyncTrigger::Import, email: "new@example.com" },
        Case { name: "a login", edit: |_| {}, trigger: SyncTrigger::Login, email: "old@example.com" },
        Case { name: "an import of a user with MFA", edit: |user| user.fido = true, trigger: SyncTrigger::Import, email: "old@example.com" },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let id = import_alice(installation, case.edit);
            let renamed = entry("1", "alicia", "new@example.com");
            sync_user(installation.transaction, SERVER, &renamed, case.trigger, NOW).unwrap();
            let user = installation.get(id);
            assert_eq!(user.name, "alicia", "{}", case.name);
            assert_eq!(user.profile_field(ProfileField::Email), case.email, "{}", case.name);
        });
    }
}

#[test]
fn an_import_handles_a_user_who_has_left_the_directory() {
    use ImportScope::{NamedUsers, WholeDirectory};
    use MissingUserAction::{Delete, Disable, Keep};
    struct Case {
        name: &'static str,
        action: MissingUserAction,
        scope: ImportScope,
        listed: &'static [&'static str],
        edit: fn(&mut User),
        alice: &'static str,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "keep", action: Keep, scope: WholeDirectory, listed: &["bob"], edit: |_| {}, alice: "enabled" },
        Case { name: "disable", action: Disable, scope: WholeDirectory, listed: &["bob"], edit: |_| {}, alice: "disabled" },
        Case { name: "delete", action: Delete, scope: WholeDirectory, listed: &["bob"], edit: |_| {}, alice: "deleted" },
        Case { name: "delete a user with MFA", action: Delete, scope: WholeDirectory, listed: &["bob"], edit: |user| user.fido = true, alice: "disabled" },
        Case { name: "an empty directory", action: Delete, scope: WholeDirectory, listed: &[], edit: |_| {}, alice: "enabled" },
        Case { name: "an import by name", action: Delete, scope: NamedUsers, listed: &["bob"], edit: |_| {}, alice: "enabled" },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            import_alice(installation, case.edit);
            let server =
                LdapServer { missing_user_action: case.action, ..installation.get(Id::FIRST) };
            let entries = case.listed.iter().map(|name| entry(name, name, "")).collect();
            let summary =
                apply_entries(installation.transaction, &server, entries, case.scope, NOW).unwrap();
            assert_eq!(summary.added, case.listed.len(), "{}", case.name);
            let alice =
                match find_user_for_entry(installation.transaction, SERVER, &entry("1", "", "")) {
                    Some(user) if user.disabled.is_some() => "disabled",
                    Some(_) => "enabled",
                    None => "deleted",
                };
            assert_eq!(alice, case.alice, "{}", case.name);
        });
    }
}

#[test]
fn a_deletion_is_remembered_only_if_the_record_restricted_its_user() {
    struct Case {
        name: &'static str,
        edit: fn(&mut User),
        is_refused: bool,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "a plain user", edit: |_| {}, is_refused: false },
        Case { name: "codes by SMS", edit: |user| user.code_delivery = Some(CodeDelivery::Sms), is_refused: true },
        Case { name: "security keys", edit: |user| user.fido = true, is_refused: true },
        Case { name: "locked", edit: |user| user.is_locked = true, is_refused: true },
        Case { name: "disabled", edit: |user| user.disabled = Some(DisabledReason::Manually), is_refused: true },
        Case { name: "locked for good", edit: |user| user.state.lock().disabled = Some(DisabledReason::FailedAttempts), is_refused: true },
        Case { name: "due to expire", edit: |user| user.expires_at = Some(NOW.plus_days(1)), is_refused: true },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let alice = import_alice(installation, case.edit);
            let alice: User = installation.get(alice);
            let transaction = &mut *installation.transaction;
            transaction.refresh_views();
            delete_remote_user(transaction, &alice, NOW).unwrap();

            let renamed = refuses_entry(transaction, SERVER, "1", "alicia", NOW);
            assert_eq!(renamed, case.is_refused, "{}", case.name);
            let created_again = refuses_entry(transaction, SERVER, "2", " Alice", NOW);
            assert_eq!(created_again, case.is_refused, "{}", case.name);
            let other_server = RemoteServer::Ldap(Id::new(2));
            assert!(!refuses_entry(transaction, other_server, "1", "alice", NOW), "{}", case.name);
        });
    }
}

fn delete_user(installation: &mut TestInstallation<'_>, id: Id<User>) {
    let user: User = installation.get(id);
    installation.transaction.refresh_views();
    delete_remote_user(installation.transaction, &user, NOW).unwrap();
    installation.transaction.refresh_views();
}

#[test]
fn a_deletion_does_not_let_the_directory_redirect_activation_links() {
    for entry_id in ["1", "2"] {
        run_case(entry_id, |installation| {
            let mut id = import_alice(installation, |user| user.fido = true);
            let mut edited = entry(entry_id, "alice", "thief@example.com");
            edited.details.push((ProfileField::Mobile, "+1-5550100".into()));
            // The second round deletes the successor, which has no second factor of its own.
            for round in ["first deletion", "second deletion"] {
                delete_user(installation, id);
                // The first import makes the successor, and the second updates it.
                for _ in 0..2 {
                    let transaction = &mut *installation.transaction;
                    let synced = sync_user(transaction, SERVER, &edited, SyncTrigger::Import, NOW);
                    id = synced.unwrap().unwrap();
                    let user = installation.get(id);
                    assert_eq!(
                        user.profile_field(ProfileField::Email),
                        "old@example.com",
                        "{round}"
                    );
                    assert_eq!(user.profile_field(ProfileField::Mobile), "", "{round}");
                }
            }
        });
    }
}

#[test]
fn a_deleted_record_covers_its_name_unless_another_entry_was_waiting_for_it() {
    for is_contested in [false, true] {
        run_case("names", |installation| {
            let alice = import_alice(installation, |user| user.fido = true);
            if is_contested {
                let namesake = entry("2", "alice", "");
                sync_user(installation.transaction, SERVER, &namesake, SyncTrigger::Login, NOW)
                    .unwrap();
            }
            delete_user(installation, alice);

            let view = &*installation.transaction;
            let deleted = view.table::<DeletedRemoteUser>().iter().next().unwrap();
            assert_eq!(covers_name(view, deleted), !is_contested);
            assert_eq!(refuses_entry(view, SERVER, "2", "alice", NOW), !is_contested);
        });
    }
}

#[test]
fn a_new_record_removes_a_deletion_whose_lock_has_ended() {
    for entry_id in ["1", "2"] {
        run_case(entry_id, |installation| {
            let alice = import_alice(installation, |user| user.fido = true);
            delete_user(installation, alice);
            installation.edit(Id::FIRST, |deleted: &mut DeletedRemoteUser| {
                deleted.restrictions =
                    UserRestrictions { locked_until: Some(NOW), ..Default::default() };
            });

            let returned = entry(entry_id, "alice", "");
            sync_user(installation.transaction, SERVER, &returned, SyncTrigger::Login, NOW)
                .unwrap();
            assert_eq!(installation.transaction.table::<DeletedRemoteUser>().iter().count(), 0);
            assert_eq!(installation.transaction.table::<DeletedRemoteName>().iter().count(), 0);
        });
    }
}
