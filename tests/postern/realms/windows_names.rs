//! Tests of the names and certificates by which a user of a Samba domain is found.

use rcgen::{CertificateParams, CustomExtension, DnType, SanType};
use yasna::Tag;
use yasna::models::ObjectIdentifier;

use super::active_directory::{login_reason, shell_reason};
use super::samba::{DOMAIN_DN, DOMAIN_PASSWORD, DomainController, dn_of};
use super::{assign_hotp_token, ldap_user_uri};
use crate::support::*;
use crate::wifi::supplicant::{TLS_VERSIONS, certificate_login};

const PRINCIPAL_NAME_OID: [u64; 10] = [1, 3, 6, 1, 4, 1, 311, 20, 2, 3];
const SID_EXTENSION_OID: [u64; 9] = [1, 3, 6, 1, 4, 1, 311, 25, 2];
const SID_OID: [u64; 10] = [1, 3, 6, 1, 4, 1, 311, 25, 2, 1];
const COMMON_NAME_OID: [u64; 4] = [2, 5, 4, 3];

/// Starts a domain in which `ann2` has the UPN `ann@example.test`, and a server whose realm has that
/// suffix as its name. Cutting the UPN would therefore lead to `ann`. Only she has a TACACS+ rule.
fn domain_with_two_anns() -> (DomainController, TestServer) {
    let domain = DomainController::start();
    for name in ["ann", "ann2"] {
        domain.add_user(name);
    }
    domain.modify(&dn_of("ann2"), "userPrincipalName: ann@example.test");
    let (server, _) = domain.start_postern();
    server.patch("realms/2/", json!({ "name": "example.test" }));
    assert_eq!(login_reason(&server, "ann", DOMAIN_PASSWORD), "password");
    let (_, admins) = server.add_tacacs_rule("admins", &[], json!({}));
    server.patch(&ldap_user_uri(&server, "ann"), json!({ "extra_groups": [admins] }));
    (domain, server)
}

#[test]
#[ignore = "needs Samba and root"]
fn every_form_of_a_name_reaches_one_account_and_never_another() {
    if !rerun_as_root_in_network_namespace() {
        return;
    }
    let (domain, server) = domain_with_two_anns();
    domain.modify(&dn_of("ann"), "userPrincipalName: a.smith@other.test");
    let names =
        ["ann", "corp\\ANN", "A.Smith@other.test", "ann@corp.example.test", "example.test\\ann"];
    assert_eq!(login_reason(&server, names[1], DOMAIN_PASSWORD), "unknown_user");
    assert_eq!(login_reason(&server, names[2], DOMAIN_PASSWORD), "unknown_user");
    for policy in ["radiuspolicies/1/", "tacpluspolicies/1/"] {
        server.patch(policy, json!({ "name_form": "any" }));
    }

    assign_hotp_token(&server, &ldap_user_uri(&server, "ann"));
    for (name, code) in names.iter().zip(HOTP_CODES) {
        let typed = format!("{DOMAIN_PASSWORD}{code}");
        assert_eq!(login_reason(&server, name, &typed), "password_and_code", "{name}");
        assert_eq!(shell_reason(&server, name), "authorized", "{name}");
    }
    for stranger in ["OTHER\\ann", "ann@other.test"] {
        assert_eq!(login_reason(&server, stranger, DOMAIN_PASSWORD), "unknown_user", "{stranger}");
        assert_eq!(shell_reason(&server, stranger), "unknown_user", "{stranger}");
    }
    domain.add_user("newcomer");
    domain.modify(&dn_of("newcomer"), "pwdLastSet: 0");
    assert_eq!(shell_reason(&server, "newcomer"), "password_change_required");

    // An earlier policy that reads names in another way neither hides a lookup nor is skipped.
    let strict = json!({ "name": "strict", "realms": ["example.test"] });
    let strict = server.create("tacpluspolicies/", strict);
    server.create("tacpluspolicyclient/", json!({ "policy": strict, "client_name": "switch" }));
    assert_eq!(shell_reason(&server, "OTHER\\ann"), "unknown_user");
    assert_eq!(shell_reason(&server, "CORP\\ann"), "name_differs");
    server.delete("tacpluspolicyclient/2/");

    // Postern has not yet seen `ann2`, and has just confirmed `ann`.
    assert_eq!(shell_reason(&server, "ann@example.test"), "no_rule");
    assert_eq!(login_reason(&server, "ann@example.test", DOMAIN_PASSWORD), "password");

    // A UPN follows its new owner, or its implied one, though the old owner does not log in.
    domain.modify(&dn_of("ann2"), "userPrincipalName: second@example.test");
    assert_eq!(server.nas().login("ann@example.test", DOMAIN_PASSWORD), "challenge");
    assert_eq!(
        server.tacacs_client().authorize("ann@example.test", &["service=shell", "cmd="]),
        "add priv-lvl=1"
    );

    for name in &names[1..4] {
        assert_eq!(login_reason(&server, name, "a-guess"), "wrong_password", "{name}");
    }
    assert_eq!(login_reason(&server, "ann", DOMAIN_PASSWORD), "locked");
    assert_eq!(server.list_field("ldapusers/", "username"), json!(["ann", "newcomer", "ann2"]));
}

fn with_alternative_name(name: SanType) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.subject_alt_names.push(name);
    params
}

fn with_principal_name(name: &str) -> CertificateParams {
    with_alternative_name(SanType::OtherName((PRINCIPAL_NAME_OID.into(), name.into())))
}

fn with_sid(mut params: CertificateParams, sid: &str) -> CertificateParams {
    let content = yasna::construct_der(|names| {
        names.write_sequence(|names| {
            names.next().write_tagged_implicit(Tag::context(0), |other_name| {
                other_name.write_sequence(|fields| {
                    fields.next().write_oid(&ObjectIdentifier::from_slice(&SID_OID));
                    fields
                        .next()
                        .write_tagged(Tag::context(0), |value| value.write_bytes(sid.as_bytes()));
                });
            });
        });
    });
    params.custom_extensions.push(CustomExtension::from_oid_content(&SID_EXTENSION_OID, content));
    params
}

#[test]
#[ignore = "needs Samba, eapol_test and root"]
fn a_certificate_logs_in_only_as_its_own_account() {
    if !rerun_as_root_in_network_namespace() {
        return;
    }
    let (domain, server) = domain_with_two_anns();
    let ca = TestCa::new("users");
    let trusted = server.create("trustedcas/", json!({ "name": "users", "certificate": ca.pem() }));
    server.patch("radiuspolicies/1/", json!({ "certificate_authorities": [trusted] }));
    let log_in = |source: &str, params: &CertificateParams| {
        server.patch("radiuspolicies/1/", json!({ "certificate_username": source }));
        ca.issue_as(params, server.site.path("user.pem"));
        certificate_login(&server, TLS_VERSIONS[0], "user")
    };
    let expect_login_as = |name: &str, source: &str, params: &CertificateParams| {
        log_in(source, params).expect_success().expect_output(&format!("Value: '{name}'"));
    };
    let expect_refusal = |source: &str, params: &CertificateParams| {
        log_in(source, params).expect_refusal(&server, "certificate_of_another");
    };

    let of_ann2 = with_principal_name("ann@example.test");
    expect_login_as("ann2", "upn", &of_ann2);
    expect_login_as("ann", "upn", &with_principal_name("ann@corp.example.test"));
    domain.apply_ldif(&format!("dn: {}\nchangetype: delete\n", dn_of("ann2")));
    expect_refusal("upn", &of_ann2);

    // This owner of a UPN is outside `base_dn`, and the UPN still does not fall to `ann`.
    let implied = "ann@example.test";
    domain.apply_ldif(&format!("dn: CN=far,{DOMAIN_DN}\nobjectClass: user\nsAMAccountName: far\n"));
    domain.modify(&format!("CN=far,{DOMAIN_DN}"), &format!("userPrincipalName: {implied}"));
    log_in("upn", &with_principal_name(implied)).expect_refusal(&server, "unknown_user");
    domain.apply_ldif(&format!("dn: CN=far,{DOMAIN_DN}\nchangetype: delete\n"));

    let by_address =
        with_alternative_name(SanType::Rfc822Name("ann@example.test".try_into().unwrap()));
    expect_refusal("email", &by_address);
    domain.modify(&dn_of("ann"), "mail: ann@example.test");
    expect_login_as("ann", "email", &by_address);

    let mut in_container = CertificateParams::default();
    in_container.distinguished_name.push(DnType::CommonName, "Users");
    in_container.distinguished_name.push(DnType::CustomDnType(COMMON_NAME_OID.into()), "bob");
    domain.add_user("bob");
    let of_first_bob = with_sid(in_container, &domain.attribute_of("bob", "objectSid"));
    expect_login_as("bob", "common_name", &of_first_bob);
    domain.apply_ldif(&format!("dn: {}\nchangetype: delete\n", dn_of("bob")));
    domain.add_user("bob");
    expect_refusal("common_name", &of_first_bob);
}
