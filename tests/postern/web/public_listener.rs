//! Tests of `listen.public`, which serves users' pages and nothing that is for administrators.

use std::process::Command;

use super::Browser;
use crate::support::*;

pub const PUBLIC_LISTENER: &str = r#"listen.public = ["127.0.0.1:0"]"#;

/// Returns a client of the public listener. It sends the key of an administrator with full access.
pub fn public_client(server: &TestServer) -> ApiClient {
    ApiClient::new(server.address("public"), &server.site.path("data"))
}

/// Makes the public listener the external address, and returns a client of it.
fn publish(server: &TestServer) -> ApiClient {
    let address = server.address("public").to_string();
    server.patch("system/external_ip_fqdn/", json!({ "value": address }));
    public_client(server)
}

#[test]
fn nothing_for_administrators_is_served_however_its_path_is_spelled() {
    let server = TestSite::new(PUBLIC_LISTENER).start();
    let public = public_client(&server);

    let mut paths: Vec<String> = [
        "/console",
        "/console/",
        "/console/session",
        "/console/sign-in",
        "/console/use-link",
        "/CONSOLE/",
        "/%63onsole/",
        "/static/app/console.js",
        "/static/app/../app/console.js",
        "/pki/../metrics",
        "/metrics",
        "/api/v1",
        "/api/v1/openapi.json",
        "/api/v1/oauth/../localusers/",
        "/api/v1/pushpoll/schema/",
        "/api/v1/pushpoll/../localusers/",
        "/api/v1/fabric/authenticate",
        "/api/fabric/device/status",
        "/management/v1/policies/lockout",
        "/scep",
    ]
    .map(String::from)
    .into();
    for path in server.get("openapi.json")["paths"].as_object().unwrap().keys() {
        if !["/api/v1/pushpoll/", "/api/v1/pushauthresp/"].contains(&path.as_str()) {
            paths.push(path.replace("{id}", "1").replace("{parent}", "1"));
        }
    }

    let same_origin = [("Origin", public.origin.as_str())];
    for path in paths {
        for spelling in [path.clone(), path.replace('/', "//"), format!("{path}/?format=xml")] {
            for method in ["GET", "POST"] {
                let status = public.send_raw(method, &spelling, &same_origin, b"").status;
                assert_eq!(status, 404, "{method} {spelling}");
            }
        }
    }
    // A path below the portal's is one of the portal's calls, whatever follows.
    public.send_raw("POST", "/portal/../console/session", &same_origin, b"{}").expect_status(401);
}

#[test]
fn both_listeners_serve_the_pages_for_users() {
    let server = TestSite::new(PUBLIC_LISTENER).start();
    let public = publish(&server);
    server.add_user("user1");

    for listener in [&public, &server.api] {
        for path in ["/portal/", "/static/app/portal.js", "/pki/ca.pem", "/healthz", "/readyz"] {
            listener.send_raw("GET", path, &[], b"").expect_status(200);
        }
        listener.send_raw("GET", "pushpoll/?s=1", &[], b"").expect_bad_request("not valid");
        assert_eq!(Browser::portal(listener).sign_in("user1", PASSWORD).body["username"], "user1");
        let metadata = listener.get("oauth/.well-known/openid-configuration");
        assert_eq!(metadata["issuer"], format!("{}/api/v1/oauth", public.origin));
    }
    assert_eq!(public.send_raw("GET", "/", &[], b"").headers["location"], "/portal/");
    assert_eq!(server.send_raw("GET", "/", &[], b"").headers["location"], "/console/");
}

#[test]
fn a_users_link_leads_to_the_public_listener_and_an_administrators_to_the_console() {
    let server = TestSite::new(PUBLIC_LISTENER).start();
    let public = publish(&server);

    let fields = json!({
        "username": "user1", "password": PASSWORD, "token_auth": true, "token_type": "ftm",
    });
    let user = server.send_json("POST", "localusers/", fields).expect_status(201).json();
    let activation_url = user["activation_url"].as_str().unwrap();
    let path = activation_url.strip_prefix(&public.origin).unwrap();
    public.send_raw("GET", path, &[], b"").expect_status(200);

    let reply = server.send_json("POST", "localapiadmin/1/setuplink/", Value::Null).json();
    let url = reply["url"].as_str().unwrap();
    assert!(url.starts_with(&format!("{}/console/", server.origin)), "{url}");
    let (_, code) = url.rsplit_once('/').unwrap();
    assert_eq!(Browser::portal(&public).call("link", json!({ "link": code })).status, 404);
    assert_eq!(Browser::console(&server).call("link", json!({ "link": code })).status, 200);

    let mut command = Command::new(BINARY);
    command.args(["admin", "setup-link", "--config"]).arg(server.site.path("postern.toml"));
    let (_, printed_url) = run_command(&mut command);
    // The command knows only the configured port, which in a test is 0.
    assert!(printed_url.starts_with("https://127.0.0.1:0/console/"), "{printed_url}");
}

#[test]
fn one_address_cannot_be_both_listeners() {
    let site =
        TestSite::new("listen.https = [\"127.0.0.1:8443\"]\nlisten.public = [\"127.0.0.1:8443\"]");
    let mut command = Command::new(BINARY);
    command.args(["check", "--config"]).arg(site.path("postern.toml"));
    let (status, output) = run_command(&mut command);
    assert_eq!(status, 1);
    assert!(output.contains("both listen.https and listen.public"), "{output}");
}

#[test]
#[ignore = "needs systemd-socket-activate"]
fn systemd_can_hold_the_public_socket() {
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let site = TestSite::new(&format!("listen.public = [\"{address}\"]"));
    let mut command = Command::new("systemd-socket-activate");
    command.env("SYSTEMD_LOG_LEVEL", "err").args(["--listen", &address.to_string(), BINARY]);
    command.args(["serve", "--config"]).arg(site.path("postern.toml"));

    // The first connection starts the server.
    let connect =
        move || wait_until("the socket", || std::net::TcpStream::connect(address).is_ok());
    let first_connection = std::thread::spawn(connect);
    let server = site.start_with(command);
    first_connection.join().unwrap();

    let public = public_client(&server);
    public.send_raw("GET", "/portal/", &[], b"").expect_status(200);
    public.send_raw("GET", "/console/", &[], b"").expect_status(404);
}
