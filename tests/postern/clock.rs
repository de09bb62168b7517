//! Tests that step the wall clock backwards and forwards while the server runs.

use std::fs;
use std::path::Path;

use crate::support::*;

/// Sets the server's clock to the real time plus `hours`. libfaketime reads the file whenever the
/// server asks for the time, so the file is replaced atomically.
fn set_clock_offset(offset_file: &Path, hours: i64) {
    let temporary = offset_file.with_extension("new");
    fs::write(&temporary, format!("{hours:+}h")).unwrap();
    fs::rename(&temporary, offset_file).unwrap();
}

/// Returns the password, followed by the TOTP code for the real time plus `hours`.
fn password_with_totp(hours: i64) -> String {
    let code = oathtool(&["--totp", "-b", OTP_SEED, "-N", &format!("now {hours:+} hours")]);
    format!("{PASSWORD}{code}")
}

#[test]
#[ignore = "needs faketime and oathtool"]
fn a_step_either_way_revives_no_code_and_stops_nothing() {
    let mut site = TestSite::new("auth.reject_delay_ms = 50");
    let offset_file = site.path("offset");
    set_clock_offset(&offset_file, 0);
    site.environment = vec![
        ("LD_PRELOAD", faketime_library()),
        ("FAKETIME_TIMESTAMP_FILE", offset_file.display().to_string()),
        ("FAKETIME_NO_CACHE", "1".into()),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
    ];
    let server = site.start();
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_period": 1800 }));
    server.add_token_user("otp", "totp");
    server.add_user("ann");
    server.add_user("bob");
    let nas = server.nas();

    // At the real time, `otp` uses a code and `bob` is locked for half an hour.
    let first_login = password_with_totp(0);
    assert_eq!(nas.login("otp", &first_login), "accept");
    for _ in 0..3 {
        assert_eq!(nas.login("bob", "wrong"), "reject");
    }

    // Two hours back, passwords and writes work, the lock holds, and older codes are refused.
    set_clock_offset(&offset_file, -2);
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("bob", PASSWORD), "reject");
    assert_eq!(nas.login("otp", password_with_totp(-2)), "reject");
    server.add_user("earlier");

    // Two hours ahead, the lock has ended and the code for that time works.
    set_clock_offset(&offset_file, 2);
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("bob", PASSWORD), "accept");
    assert_eq!(nas.login("otp", password_with_totp(2)), "accept");
    server.add_user("later");

    // Back at the real time, the first code is still used.
    set_clock_offset(&offset_file, 0);
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("otp", &first_login), "reject");
    server.terminate();
}
