//! The wall clock is stepped while the server runs.

use std::process::Command;

use crate::support::*;

#[test]
#[ignore = "needs faketime and oathtool"]
fn a_step_either_way_revives_no_code_and_stops_nothing() {
    let mut site = TestSite::new("auth.reject_delay_ms = 50");
    let file = site.path("offset");
    let step = |hours: i64| {
        std::fs::write(file.with_extension("new"), format!("{hours:+}h")).unwrap();
        std::fs::rename(file.with_extension("new"), &file).unwrap();
    };
    let code = |hours: i64| {
        format!(
            "{PASSWORD}{}",
            oathtool(&["--totp", "-b", OTP_SEED, "-N", &format!("now {hours:+} hours")])
        )
    };
    step(0);
    let (_, library) =
        run_command(Command::new("faketime").args(["-m", "now", "printenv", "LD_PRELOAD"]));
    site.environment = vec![
        ("LD_PRELOAD", library.trim().into()),
        ("FAKETIME_TIMESTAMP_FILE", file.display().to_string()),
        ("FAKETIME_NO_CACHE", "1".into()),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
    ];
    let server = site.start();
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_period": 1800 }));
    server.add_token_user("otp", "totp");
    let (nas, _) = (server.nas(), ["ann", "bob"].map(|name| server.add_user(name)));
    let first = code(0);
    assert_eq!(nas.login("otp", &first), "accept");
    (0..3).for_each(|_| assert_eq!(nas.login("bob", "wrong"), "reject"));
    let logins = |code: &str| {
        [("ann", PASSWORD), ("bob", PASSWORD), ("otp", code)]
            .map(|(name, proof)| nas.login(name, proof))
    };

    step(-2);
    assert_eq!(logins(&code(-2)), ["accept", "reject", "reject"]);
    server.add_user("earlier");
    step(2);
    assert_eq!(logins(&code(2)), ["accept"; 3]);
    server.add_user("later");
    step(0);
    assert_eq!([nas.login("ann", PASSWORD), nas.login("otp", &first)], ["accept", "reject"]);
    server.terminate();
}
