//! The rules for choosing a second factor, for activation links and for seed files.

use super::seed_file::SeedFile;
use super::soft_tokens::RedeemableActivation;
use crate::model::*;
use crate::provision::test_support::ExpectedResult::*;
use crate::provision::test_support::*;
use crate::provision::users::UserChange;
use crate::wire::pskc::DecryptionSecrets;

const HARDWARE: SecondFactorKind = SecondFactorKind::Token(TokenFormFactor::Hardware);
const SOFT: SecondFactorKind = SecondFactorKind::Token(TokenFormFactor::Soft);
const EMAIL: SecondFactorKind = SecondFactorKind::SentCode(CodeDelivery::Email);

fn hardware_token(serial: &str) -> Token {
    Token { serial: serial.into(), form_factor: TokenFormFactor::Hardware, ..Token::default() }
}

/// Adds alice, who holds the token OWN. FREE and LOCKED are in the pool, and bob holds HELD.
fn add_users_and_tokens(installation: &mut TestInstallation<'_>) -> Id<User> {
    installation.put(hardware_token("FREE"));
    installation.put(Token { locked: true, ..hardware_token("LOCKED") });
    let mut bob = new_user("bob");
    bob.token = Some(installation.put(hardware_token("HELD")));
    installation.put(bob);

    let token = installation.put(hardware_token("OWN"));
    let alice = installation.add_user("alice");
    installation.edit(alice, |user| {
        user.token = Some(token);
        user.set_profile_field(ProfileField::Email, "alice@example.com");
    });
    alice
}

fn factor_change(kind: Option<SecondFactorKind>, serial: Option<&str>) -> UserChange {
    UserChange {
        token_type: kind.map(Some),
        token_serial: serial.map(String::from),
        ..Default::default()
    }
}

#[test]
fn a_change_chooses_the_second_factor() {
    struct Case {
        name: &'static str,
        change: UserChange,
        /// The start of the token's serial number, or "sent codes", or "none".
        factor: &'static str,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "nothing mentioned", change: UserChange::default(), factor: "OWN" },
        Case { name: "the same type", change: factor_change(Some(HARDWARE), None), factor: "OWN" },
        Case { name: "another serial, in lower case", change: factor_change(None, Some("free")), factor: "FREE" },
        Case { name: "an empty serial", change: factor_change(None, Some("")), factor: "none" },
        Case { name: "a null type", change: UserChange { token_type: Some(None), ..Default::default() }, factor: "none" },
        Case { name: "a soft token is generated", change: factor_change(Some(SOFT), None), factor: "PSTN" },
        Case { name: "email beside the old serial", change: factor_change(Some(EMAIL), Some("OWN")), factor: "sent codes" },
        Case { name: "turned off beside the old values", change: UserChange { token_auth: Some(false), ..factor_change(Some(HARDWARE), Some("OWN")) }, factor: "none" },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let id = add_users_and_tokens(installation);
            installation.save_user(installation.get(id), &case.change).unwrap();
            let user = installation.get(id);
            let factor = match (user.token, user.code_delivery) {
                (Some(token), None) => installation.get(token).serial,
                (None, Some(_)) => "sent codes".into(),
                (None, None) => "none".into(),
                (Some(_), Some(_)) => "both".into(),
            };
            assert!(factor.starts_with(case.factor), "{}: {factor}", case.name);
        });
    }
}

#[test]
fn an_impossible_second_factor_is_refused() {
    struct Case {
        name: &'static str,
        change: UserChange,
        expected: ExpectedResult,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "another user's token", change: factor_change(None, Some("HELD")), expected: Refused("not available") },
        Case { name: "a locked token", change: factor_change(None, Some("LOCKED")), expected: Refused("not available") },
        Case { name: "a token of another type", change: factor_change(Some(SOFT), Some("FREE")), expected: InvalidField("token_serial") },
        Case { name: "turned off beside a new serial", change: UserChange { token_auth: Some(false), ..factor_change(None, Some("FREE")) }, expected: InvalidField("token_auth") },
        Case { name: "turned on and removed", change: UserChange { token_auth: Some(true), ..factor_change(None, Some("")) }, expected: InvalidField("token_type") },
        Case { name: "a reissued hardware token", change: UserChange { reissue_token: true, ..Default::default() }, expected: InvalidField("reissue_token") },
        Case { name: "OTP only and no token", change: UserChange { otp_only: Some(true), ..factor_change(None, Some("")) }, expected: InvalidField("ftk_only") },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let id = add_users_and_tokens(installation);
            let result = installation.save_user(installation.get(id), &case.change);
            assert_result(case.name, result, case.expected);
        });
    }
}

#[test]
fn an_activation_link_works_once_and_expires() {
    run_case("activation", |installation| {
        let id = installation.add_user("alice");
        installation.save_user(installation.get(id), &factor_change(Some(SOFT), None)).unwrap();
        let (field, code) = installation.side_effects.one_time_fields[0].clone();
        assert_eq!(field, "activation_code");

        let transaction = &mut *installation.transaction;
        assert!(RedeemableActivation::find(transaction, &code, NOW.plus_days(365)).is_none());
        let activation =
            RedeemableActivation::find(transaction, &code.to_lowercase(), NOW).unwrap();
        activation.redeem(transaction).unwrap();
        assert!(RedeemableActivation::find(transaction, &code, NOW).is_none());
    });
}

#[test]
fn a_seed_file_is_imported_or_its_mistake_is_located() {
    struct Case {
        name: &'static str,
        file: &'static str,
        report: &'static str,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "hexadecimal", file: "serial,seed\nT1,00112233445566778899", report: "1 imported" },
        Case { name: "Base32", file: "serial,seed\nT1,JBSWY3DPEHPK3PXP", report: "1 imported" },
        Case { name: "either encoding", file: "serial,seed\nT1,ABCDEF23ABCDEF23ABCDEF23ABCDEF23", report: "Row 2, seed: This could be" },
        Case { name: "an unknown column that matters", file: "serial,seed,otp step\nT1,JBSWY3DPEHPK3PXP,60", report: "The column" },
        Case { name: "too many digits", file: "serial,seed,digits\nT1,JBSWY3DPEHPK3PXP,9", report: "Row 2, digits: This must be from 6 to 8." },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let secrets = DecryptionSecrets { passphrase: b"", pre_shared_key: b"" };
            let report = match SeedFile::parse(case.file.as_bytes(), &secrets) {
                Ok(file) => match file.import(installation.transaction) {
                    Ok(count) => format!("{count} imported"),
                    Err(error) => error.message,
                },
                Err(error) => error.to_string(),
            };
            assert!(report.starts_with(case.report), "{}: {report}", case.name);
        });
    }
}
