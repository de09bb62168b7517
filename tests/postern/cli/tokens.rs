//! `postern token`.

use std::time::{SystemTime, UNIX_EPOCH};

use qrcodegen::{QrCode, QrCodeEcc};

use super::*;

/// The password with the code for the step `ahead` of this one.
fn with_code(seed: &str, ahead: u64) -> String {
    let seed = data_encoding::BASE32_NOPAD.decode(seed.as_bytes()).unwrap();
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let app = totp_rs::Builder::new().with_secret(seed).build().unwrap();
    format!("{PASSWORD}{}", app.generate(now + 30 * ahead))
}

#[test]
fn the_qr_code_holds_a_seed_that_logs_in() {
    let server = TestServer::with_radius_client("");
    server.add_user("user+1");
    let said = postern(&server, "token add user+1 --serial phone").ok();
    let (seed, link) = (row(&said, "Key:")[5..].to_owned(), row(&said, "Link:")[6..].to_owned());
    assert_eq!(link, format!("otpauth://totp/Postern:user%2B1?secret={seed}&issuer=Postern"));
    let code = QrCode::encode_text(&link, QrCodeEcc::Low).unwrap();
    let drawn: Vec<Vec<char>> = said.lines().map(|line| line.chars().collect()).collect();
    for (x, y) in (0..code.size() + 8).flat_map(|x| (0..code.size() + 8).map(move |y| (x, y))) {
        let light = ["█▀", "█▄"][y as usize % 2].contains(drawn[y as usize / 2][x as usize]);
        assert_eq!(light, !code.get_module(x - 4, y - 4));
    }

    let nas = server.nas();
    assert_eq!(nas.login("user+1", with_code(&seed, 0)), "accept");
    postern(&server, "token lock PHONE").ok();
    assert_eq!(nas.login("user+1", with_code(&seed, 1)), "reject");
    let table = postern(&server, "token list").ok();
    assert!(row(&table, "phone").starts_with("phone ftm totp assigned user+1 yes"), "{table}");
    postern(&server, "token unlock phone").ok();
    assert_eq!(nas.login("user+1", with_code(&seed, 1)), "accept");
}

#[test]
fn replacing_or_removing_a_token_lets_nobody_in_by_accident() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("user1", "totp");
    postern(&server, "token add nobody").fails("no user");
    postern(&server, "token add user1").fails("--replace");
    let new = postern(&server, "token add user1 --replace --json").json();
    assert_eq!(server.list_field("fortitokens/", "serial"), json!([new["serial"]]));

    let said = postern(&server, &format!("token remove {}", new["serial"].as_str().unwrap())).ok();
    assert!(said.contains("disables user1"), "{said}");
    assert_eq!(server.nas().login("user1", PASSWORD), "reject");

    server.add_token_user("user2", "totp");
    postern(&server, "token remove user2 --keep-user-active").ok();
    assert_eq!(server.nas().login("user2", PASSWORD), "accept");
    assert_eq!(postern(&server, "token list --json").json(), json!([]));
}

#[test]
fn an_activation_link_is_printed() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    for line in ["user set user1 --token-type ftm", "user add user2 --token-type ftm"] {
        assert!(typing(&server, line, PASSWORD).ok().contains("Activation link: https://"));
    }
    postern(&server, "token add user1 --replace").ok();
    let tokens = postern(&server, "token list --json").json();
    assert_eq!(column(&tokens, "username"), json!(["user2", "user1"]));
}
