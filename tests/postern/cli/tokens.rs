//! Tests of `postern token`.

use std::time::{SystemTime, UNIX_EPOCH};

use qrcodegen::{QrCode, QrCodeEcc};

use super::*;

/// Returns the password, followed by the code that an app would show `steps_ahead` steps from now.
fn password_with_totp(seed: &str, steps_ahead: u64) -> String {
    const STEP_SECONDS: u64 = 30;
    let seed = data_encoding::BASE32_NOPAD.decode(seed.as_bytes()).unwrap();
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let app = totp_rs::Builder::new().with_secret(seed).build().unwrap();
    format!("{PASSWORD}{}", app.generate(now + STEP_SECONDS * steps_ahead))
}

/// Asserts that `output` starts with the QR code of `text`, drawn in block characters.
fn expect_qr_code(output: &str, text: &str) {
    /// The width of the light border around a QR code, in modules.
    const QUIET_ZONE: i32 = 4;
    let qr_code = QrCode::encode_text(text, QrCodeEcc::Low).unwrap();
    let size = qr_code.size() + 2 * QUIET_ZONE;
    let lines: Vec<Vec<char>> = output.lines().map(|line| line.chars().collect()).collect();
    for y in 0..size {
        // A character draws two modules, one above the other. Its filled part is light.
        let light_characters = if y % 2 == 0 { "█▀" } else { "█▄" };
        for x in 0..size {
            let drawn_light = light_characters.contains(lines[y as usize / 2][x as usize]);
            let should_be_light = !qr_code.get_module(x - QUIET_ZONE, y - QUIET_ZONE);
            assert_eq!(drawn_light, should_be_light, "module {x}, {y}");
        }
    }
}

#[test]
fn the_qr_code_holds_a_seed_that_logs_in() {
    let server = TestServer::with_radius_client("");
    server.add_user("user+1");
    let output = postern(&server, "token add user+1 --serial phone").expect_success();
    let seed = row(&output, "Key:").strip_prefix("Key: ").unwrap().to_owned();
    let link = row(&output, "Link:").strip_prefix("Link: ").unwrap().to_owned();
    assert_eq!(link, format!("otpauth://totp/Postern:user%2B1?secret={seed}&issuer=Postern"));
    expect_qr_code(&output, &link);

    let nas = server.nas();
    assert_eq!(nas.login("user+1", password_with_totp(&seed, 0)), "accept");

    postern(&server, "token lock PHONE").expect_success();
    assert_eq!(nas.login("user+1", password_with_totp(&seed, 1)), "reject");
    let table = postern(&server, "token list").expect_success();
    assert!(row(&table, "phone").starts_with("phone ftm totp assigned user+1 yes"), "{table}");

    postern(&server, "token unlock phone").expect_success();
    assert_eq!(nas.login("user+1", password_with_totp(&seed, 1)), "accept");
}

#[test]
fn replacing_or_removing_a_token_lets_nobody_in_by_accident() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("user1", "totp");
    postern(&server, "token add nobody").expect_error("no user");
    postern(&server, "token add user1").expect_error("--replace");
    let replacement = postern(&server, "token add user1 --replace --json").json();
    let serial = replacement["serial"].as_str().unwrap();
    assert_eq!(server.list_field("fortitokens/", "serial"), json!([serial]));

    // Removing a token disables its holder, unless an option says otherwise.
    let output = postern(&server, &format!("token remove {serial}")).expect_success();
    assert!(output.contains("disables user1"), "{output}");
    assert_eq!(server.nas().login("user1", PASSWORD), "reject");

    server.add_token_user("user2", "totp");
    postern(&server, "token remove user2 --keep-user-active").expect_success();
    assert_eq!(server.nas().login("user2", PASSWORD), "accept");
    assert_eq!(postern(&server, "token list --json").json(), json!([]));
}

#[test]
fn an_activation_link_is_printed() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    for arguments in ["user set user1 --token-type ftm", "user add user2 --token-type ftm"] {
        let output = postern_with_input(&server, arguments, PASSWORD).expect_success();
        assert!(output.contains("Activation link: https://"), "{output}");
    }

    // A token that still awaits activation can be replaced.
    postern(&server, "token add user1 --replace").expect_success();
    let tokens = postern(&server, "token list --json").json();
    assert_eq!(column(&tokens, "username"), json!(["user2", "user1"]));
}
