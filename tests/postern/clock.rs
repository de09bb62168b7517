//! Tests that step the wall clock backwards and forwards while the server runs.

use crate::support::*;

/// Returns the password, followed by the TOTP code for the real time plus `hours`.
fn password_with_totp(hours: i64) -> String {
    let code = oathtool(&["--totp", "-b", OTP_SEED, "-N", &format!("now {hours:+} hours")]);
    format!("{PASSWORD}{code}")
}

#[test]
#[ignore = "needs faketime and oathtool"]
fn a_step_either_way_revives_no_code_and_stops_nothing() {
    let mut site = TestSite::new("auth.reject_delay_ms = 50");
    let clock = TestClock::attach(&mut site);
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
    clock.set_offset(-2);
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("bob", PASSWORD), "reject");
    assert_eq!(nas.login("otp", password_with_totp(-2)), "reject");
    server.add_user("earlier");

    // Two hours ahead, the lock has ended and the code for that time works.
    clock.set_offset(2);
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("bob", PASSWORD), "accept");
    assert_eq!(nas.login("otp", password_with_totp(2)), "accept");
    server.add_user("later");

    // Back at the real time, the first code is still used.
    clock.set_offset(0);
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("otp", &first_login), "reject");
    server.terminate();
}
