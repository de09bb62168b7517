//! Tests a Linux login through pam_radius, which pamtester drives.

use std::fs;
use std::process::Command;

use super::{active_session_ids, reversible};
use crate::support::*;

/// Writes the PAM service `postern`, which sends logins and sessions to `server`.
fn write_pam_service(server: &TestServer) {
    fs::create_dir(server.site.path("pam.d")).unwrap();
    let auth_port = server.address("radius").port();
    // pam_radius sends accounting to the port after the one that it is given.
    let session_port = server.address("radius_accounting").port() - 1;

    let mut service = String::new();
    for (module_type, port) in [("auth", auth_port), ("session", session_port)] {
        let config = server.site.path(module_type);
        fs::write(&config, format!("127.0.0.1:{port} {SECRET} 10\n")).unwrap();
        service +=
            &format!("{module_type} required pam_radius_auth.so conf={}\n", config.display());
    }
    fs::write(server.site.path("pam.d/postern"), service).unwrap();
}

/// Runs a PAM operation for root, and returns the exit code and the output. `input` is what the
/// user types, as a `printf` format.
///
/// PAM reads only `/etc/pam.d`, so that directory is replaced in a private mount namespace.
fn pamtester(server: &TestServer, input: &str, operation: &str) -> (i32, String) {
    let script = r#"mount --bind "$1" /etc/pam.d && printf "$2" | pamtester postern root "$3""#;
    run_command(
        Command::new("unshare")
            .args(["--map-root-user", "--mount", "sh", "-c", script, "sh"])
            .arg(server.site.path("pam.d"))
            .args([input, operation]),
    )
}

#[test]
#[ignore = "needs pamtester and pam_radius"]
fn a_login_with_a_code_and_its_session() {
    let server = reversible("");
    server.add_token_user("root", "hotp");
    write_pam_service(&server);

    let password_then_code = format!("{PASSWORD}\\n{}\\n", HOTP_CODES[0]);
    let (status, output) = pamtester(&server, &password_then_code, "authenticate");
    assert_eq!(status, 0, "{output}");
    assert!(output.contains("one-time code"), "{output}");

    let (status, output) = pamtester(&server, &password_then_code, "authenticate");
    assert_ne!(status, 0, "the code worked twice: {output}");

    let (status, output) = pamtester(&server, "", "open_session");
    assert_eq!(status, 0, "{output}");
    assert_eq!(active_session_ids(&server).as_array().unwrap().len(), 1);
}
