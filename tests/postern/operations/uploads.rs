//! Backups and logs that go to FTP and SFTP servers.

use std::fs;
use std::io::Read;
use std::path::PathBuf;

use tempfile::TempDir;

use super::*;

struct Depot {
    _process: KillOnDrop,
    dir: TempDir,
    /// For `ftpservers`.
    fields: Value,
}

impl Depot {
    fn ftp() -> Self {
        let (dir, password) = Self::prepare();
        let mut process = spawn(python_script("ftp_server.py").arg(dir.path()).arg(&password));
        let port = first_line(&mut process);
        Self { _process: process, dir, fields: json!({ "port": port, "password": password }) }
    }

    /// sshd takes accounts only from /etc/passwd, so it gets one of its own in a namespace.
    fn sftp() -> Self {
        const START: &str = r#"
            ssh-keygen -q -t ed25519 -N '' -f host
            echo "backups:$(openssl passwd -6 "$1"):1000:1000::$PWD:/bin/sh" >passwd
            mount --bind passwd /etc/passwd
            exec unshare --map-user=1000 --map-group=1000 /usr/sbin/sshd -D -e -f /dev/null \
                -h "$PWD/host" -o "ListenAddress 127.0.0.1:$2" -o 'PidFile none' \
                -o 'Subsystem sftp internal-sftp' -o 'ForceCommand internal-sftp' \
                -o 'DisableForwarding yes'"#;
        let ((dir, password), port) = (Self::prepare(), free_tcp_port());
        let arguments = ["-rm", "sh", "-ec", START, "sh", &password, &port.to_string()];
        let process = spawn(Command::new("unshare").args(arguments).current_dir(&dir));
        eventually("sshd", || std::net::TcpStream::connect(("127.0.0.1", port)).ok());
        let fields = json!({ "port": port, "password": password, "conn_type": "sftp" });
        Self { _process: process, dir, fields }
    }

    fn prepare() -> (TempDir, String) {
        let dir = TempDir::new().unwrap();
        fs::create_dir(dir.path().join("in")).unwrap();
        (dir, format!("{:x}", fastrand::u128(..)))
    }

    fn add_to(&self, server: &TestServer, name: &str) -> String {
        let mut fields = self.fields.clone();
        (fields["name"], fields["address"], fields["username"]) =
            (name.into(), "127.0.0.1".into(), "backups".into());
        server.create("ftpservers/", fields)
    }

    /// Those with `part` in their names, oldest first.
    fn files(&self, part: &str) -> Vec<PathBuf> {
        let all = fs::read_dir(self.dir.path().join("in")).unwrap().map(|one| one.unwrap().path());
        let mut found: Vec<_> = all.filter(|path| path.to_string_lossy().contains(part)).collect();
        found.sort();
        found
    }

    #[track_caller]
    fn restore(&self, server: &TestServer, key: &str) {
        let file = fs::read(self.files(".backup").pop().unwrap()).unwrap();
        server.upload("recovery/", &[("file", &file), ("key", key.as_bytes())]).expect_status(200);
    }
}

const SETTINGS: &str = "scheduledbackupsettings/";

fn run_now(server: &TestServer, settings: &str) -> (i32, String) {
    let reply = server.send_json("POST", &format!("{settings}run/"), json!({}));
    (reply.status.into(), reply.text)
}

#[test]
#[ignore = "needs pyftpdlib"]
fn a_backup_falls_over_to_the_second_server() {
    let (server, depot) = (TestSite::new("").start(), Depot::ftp());
    let (first, second) = (depot.add_to(&server, "first"), depot.add_to(&server, "second"));
    assert_eq!(server.get(&first).get("password"), None);
    server.send_json("PATCH", SETTINGS, json!({ "enabled": true })).expect_bad_request("ftp");
    server.send_json("PATCH", SETTINGS, json!({ "ftp": "third" })).expect_bad_request("ftp");
    server
        .send_json("PATCH", SETTINGS, json!({ "directory": "a\r\nb" }))
        .expect_bad_request("directory");
    server
        .send_json("PATCH", &first, json!({ "password": "a\r\nb" }))
        .expect_bad_request("password");
    let settings = json!({ "enabled": "1", "ftp": "first", "ftp_2": "second", "directory": "in/", "key": "k" });
    server.patch(SETTINGS, settings);

    server.patch(&first, json!({ "password": "wrong" }));
    expect(run_now(&server, SETTINGS), 200, "Uploaded to second");
    server.expect_reasons(&["upload_failed"]);

    server.patch(&second, json!({ "port": free_tcp_port() }));
    expect(run_now(&server, SETTINGS), 503, "second: Connection refused");
    assert!(server.get(SETTINGS)["last_error"].as_str().unwrap().contains("530"));
    expect(local(&server.site, "check"), 0, "The last backup upload failed");

    assert_eq!(server.patch(&first, json!({ "username": "" }))["anonymous"], true);
    expect(run_now(&server, SETTINGS), 200, "Uploaded to first");
    assert_eq!(server.get(SETTINGS)["last_error"], Value::Null);
    assert_eq!(depot.files(".backup").len(), 2);
    depot.restore(&TestSite::new("").start(), "k");
}

#[test]
#[ignore = "needs openssh-server, openssl and util-linux"]
fn sftp_pins_the_host_key() {
    let (server, depot) = (TestSite::new("").start(), Depot::sftp());
    let uri = depot.add_to(&server, "depot");
    server.patch(SETTINGS, json!({ "ftp": "depot", "directory": "in" }));
    expect(run_now(&server, SETTINGS), 200, "Uploaded to depot");
    let public = depot.dir.path().join("host.pub");
    let (_, listed) = run_command(Command::new("ssh-keygen").arg("-lf").arg(&public));
    let fingerprint = listed.split(' ').nth(1).unwrap();
    assert_eq!(server.get(&uri)["host_key"], fingerprint);
    depot.restore(&server, "");

    server.send_json("PATCH", &uri, json!({ "host_key": "MD5:00" })).expect_bad_request("host_key");
    server.patch(&uri, json!({ "host_key": format!("SHA256:{}", "A".repeat(43)) }));
    expect(run_now(&server, SETTINGS), 503, &format!("its key is {fingerprint}"));

    let key = fs::read_to_string(public).unwrap();
    assert_eq!(server.patch(&uri, json!({ "host_key": key }))["host_key"], fingerprint);
    server.patch(SETTINGS, json!({ "directory": "missing" }));
    expect(run_now(&server, SETTINGS), 503, "No such file");
    server.patch(&uri, json!({ "password": "wrong" }));
    expect(run_now(&server, SETTINGS), 503, "refused the name or password");
    assert_eq!(depot.files(".backup").len(), 1);
}

#[test]
#[ignore = "needs pyftpdlib and faketime"]
fn schedules_run_once_for_the_moments_that_have_passed() {
    let (server, depot) = (TestSite::new("").start(), Depot::ftp());
    depot.add_to(&server, "depot");
    let backups = json!({ "enabled": true, "frequency": "weekly", "time": "23:59", "ftp": "depot", "directory": "in" });
    assert_eq!(server.patch(SETTINGS, backups)["time"], "23:59:00");
    let logs = json!({ "backup_enable": true, "backup_frequency": "hourly", "backup_ftp": "depot", "backup_directory": "in" });
    server.patch("logsettings/", logs);

    let server = server.restart_with_clock_offset("+20d");
    for path in [SETTINGS, "logsettings/"] {
        eventually("the upload", || server.get(path)["last_success"].as_str().map(drop));
    }
    // Another turn of the scheduler.
    std::thread::sleep(std::time::Duration::from_millis(1500));
    assert_eq!([".backup", "-changes-"].map(|part| depot.files(part).len()), [1, 1]);
    depot.restore(&server, "");
}

#[test]
#[ignore = "needs pyftpdlib"]
fn each_line_of_the_logs_is_uploaded_once() {
    let (mut server, depot) = (TestServer::with_radius_and_tacacs_clients(""), Depot::ftp());
    depot.add_to(&server, "depot");
    for (name, directory, status) in [("ann", "in", 200), ("bob", "gone", 503), ("cy", "in", 200)] {
        server
            .patch("logsettings/", json!({ "backup_ftp": "depot", "backup_directory": directory }));
        assert_eq!(account(&server, name), "success");
        expect(run_now(&server, "logsettings/"), status, "depot");
        server = server.terminate().start();
    }
    let unpack = |path: PathBuf| {
        let mut text = String::new();
        flate2::read::GzDecoder::new(fs::File::open(path).unwrap())
            .read_to_string(&mut text)
            .unwrap();
        text.lines().map(|line| line.parse().unwrap()).collect::<Vec<Value>>()
    };
    let records: Vec<_> = depot.files("-accounting-").into_iter().map(unpack).collect();
    assert_eq!(records, [&server.read_log("accounting")[..1], &server.read_log("accounting")[1..]]);
    for log in ["events", "changes"] {
        let lines: Vec<_> = depot.files(&format!("-{log}-")).into_iter().flat_map(unpack).collect();
        assert!(lines.len() > 2 && server.read_log(log).starts_with(&lines), "{lines:?}");
    }
}
