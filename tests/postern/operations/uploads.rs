//! Tests of uploading backups and logs to FTP and SFTP servers.

use std::fs;
use std::io::Read;
use std::net::TcpStream;
use std::path::PathBuf;
use std::time::Duration;

use flate2::read::GzDecoder;
use tempfile::TempDir;

use super::*;

const BACKUP_SETTINGS: &str = "scheduledbackupsettings/";
const LOG_SETTINGS: &str = "logsettings/";

/// An FTP or SFTP server on loopback. It has the account `backups` and the directory `in`.
struct FileServer {
    _process: KillOnDrop,
    root: TempDir,
    /// The port, password and protocol, as fields of an `ftpservers` record.
    connection_fields: Value,
}

impl FileServer {
    /// Starts an FTP server, built on pyftpdlib.
    fn ftp() -> Self {
        let root = Self::create_root();
        let password = Self::random_password();
        let mut process =
            spawn_tool(python_script("ftp_server.py").arg(root.path()).arg(&password));
        let port = first_line(&mut process);
        let connection_fields = json!({ "port": port, "password": password });
        Self { _process: process, root, connection_fields }
    }

    /// Starts OpenSSH's server. It takes accounts only from `/etc/passwd`, so it runs in a mount
    /// namespace where that file is replaced.
    fn sftp() -> Self {
        const START_SSHD: &str = r#"
            ssh-keygen -q -t ed25519 -N '' -f host
            echo "backups:$(openssl passwd -6 "$1"):1000:1000::$PWD:/bin/sh" >passwd
            mount --bind passwd /etc/passwd
            exec unshare --map-user=1000 --map-group=1000 /usr/sbin/sshd -D -e -f /dev/null \
                -h "$PWD/host" -o "ListenAddress 127.0.0.1:$2" -o 'PidFile none' \
                -o 'Subsystem sftp internal-sftp' -o 'ForceCommand internal-sftp' \
                -o 'DisableForwarding yes'"#;
        let root = Self::create_root();
        let password = Self::random_password();
        let port = free_tcp_port();
        let arguments = ["-rm", "sh", "-ec", START_SSHD, "sh", &password, &port.to_string()];
        let process = spawn_tool(Command::new("unshare").args(arguments).current_dir(&root));
        wait_until("sshd", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        let connection_fields = json!({ "port": port, "password": password, "conn_type": "sftp" });
        Self { _process: process, root, connection_fields }
    }

    fn create_root() -> TempDir {
        let root = TempDir::new().unwrap();
        fs::create_dir(root.path().join("in")).unwrap();
        root
    }

    fn random_password() -> String {
        format!("{:x}", fastrand::u128(..))
    }

    /// Creates an `ftpservers` record for this file server, and returns the record's URI.
    fn register(&self, server: &TestServer, name: &str) -> String {
        let mut fields = self.connection_fields.clone();
        fields["name"] = name.into();
        fields["address"] = "127.0.0.1".into();
        fields["username"] = "backups".into();
        server.create("ftpservers/", fields)
    }

    /// Returns the uploaded files whose names contain `fragment`, oldest first.
    fn files(&self, fragment: &str) -> Vec<PathBuf> {
        let mut paths: Vec<_> = fs::read_dir(self.root.path().join("in"))
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .filter(|path| path.to_string_lossy().contains(fragment))
            .collect();
        paths.sort();
        paths
    }

    /// Restores the newest uploaded backup to `server`, and asserts that it is accepted.
    #[track_caller]
    fn restore_newest_backup(&self, server: &TestServer, key: &str) {
        let backup = fs::read(self.files(".backup").pop().unwrap()).unwrap();
        server
            .upload("recovery/", &[("file", &backup), ("key", key.as_bytes())])
            .expect_status(200);
    }
}

/// Runs the upload that [`BACKUP_SETTINGS`] or [`LOG_SETTINGS`] describes, ahead of its schedule.
fn upload_now(server: &TestServer, settings_path: &str) -> Outcome {
    let response = server.send_json("POST", &format!("{settings_path}run/"), json!({}));
    Outcome::of_response(response.status, response.text)
}

#[test]
#[ignore = "needs pyftpdlib"]
fn a_backup_falls_over_to_the_second_server() {
    let server = TestSite::new("").start();
    let ftp = FileServer::ftp();
    let first = ftp.register(&server, "first");
    let second = ftp.register(&server, "second");
    assert_eq!(server.get(&first).get("password"), None);

    // A schedule needs a server that exists, and a line break would inject an FTP command.
    // Columns: the record, an invalid change, the field that the error names.
    for (path, change, field) in [
        (BACKUP_SETTINGS, json!({ "enabled": true }), "ftp"),
        (BACKUP_SETTINGS, json!({ "ftp": "third" }), "ftp"),
        (BACKUP_SETTINGS, json!({ "directory": "a\r\nb" }), "directory"),
        (&first, json!({ "password": "a\r\nb" }), "password"),
    ] {
        server.send_json("PATCH", path, change).expect_bad_request(field);
    }
    let settings = json!({
        "enabled": "1",
        "ftp": "first",
        "ftp_2": "second",
        "directory": "in/",
        "key": "k",
    });
    server.patch(BACKUP_SETTINGS, settings);

    server.patch(&first, json!({ "password": "wrong" }));
    upload_now(&server, BACKUP_SETTINGS).expect(200, "Uploaded to second");
    server.expect_reasons(&["upload_failed"]);

    // Now both fail. The first server's FTP reply, 530, means that the login was refused.
    server.patch(&second, json!({ "port": free_tcp_port() }));
    upload_now(&server, BACKUP_SETTINGS).expect(503, "second: Connection refused");
    assert!(server.get(BACKUP_SETTINGS)["last_error"].as_str().unwrap().contains("530"));
    run_with_config(&server.site, "check").expect(0, "The last backup upload failed");

    // An anonymous login works on the first, and the success clears the error.
    assert_eq!(server.patch(&first, json!({ "username": "" }))["anonymous"], true);
    upload_now(&server, BACKUP_SETTINGS).expect(200, "Uploaded to first");
    assert_eq!(server.get(BACKUP_SETTINGS)["last_error"], Value::Null);
    assert_eq!(ftp.files(".backup").len(), 2);
    ftp.restore_newest_backup(&TestSite::new("").start(), "k");
}

#[test]
#[ignore = "needs openssh-server, openssl and util-linux"]
fn sftp_pins_the_host_key() {
    let server = TestSite::new("").start();
    let sftp = FileServer::sftp();
    let uri = sftp.register(&server, "depot");
    server.patch(BACKUP_SETTINGS, json!({ "ftp": "depot", "directory": "in" }));

    // The first upload records the fingerprint of the host's key.
    upload_now(&server, BACKUP_SETTINGS).expect(200, "Uploaded to depot");
    let public_key_file = sftp.root.path().join("host.pub");
    let (_, listing) = run_command(Command::new("ssh-keygen").arg("-lf").arg(&public_key_file));
    let fingerprint = listing.split(' ').nth(1).unwrap();
    assert_eq!(server.get(&uri)["host_key"], fingerprint);
    sftp.restore_newest_backup(&server, "");

    server.send_json("PATCH", &uri, json!({ "host_key": "MD5:00" })).expect_bad_request("host_key");
    server.patch(&uri, json!({ "host_key": format!("SHA256:{}", "A".repeat(43)) }));
    upload_now(&server, BACKUP_SETTINGS).expect(503, &format!("its key is {fingerprint}"));

    // A whole public key can be given in place of its fingerprint.
    let public_key = fs::read_to_string(public_key_file).unwrap();
    assert_eq!(server.patch(&uri, json!({ "host_key": public_key }))["host_key"], fingerprint);

    server.patch(BACKUP_SETTINGS, json!({ "directory": "missing" }));
    upload_now(&server, BACKUP_SETTINGS).expect(503, "No such file");
    server.patch(&uri, json!({ "password": "wrong" }));
    upload_now(&server, BACKUP_SETTINGS).expect(503, "refused the name or password");
    assert_eq!(sftp.files(".backup").len(), 1);
}

#[test]
#[ignore = "needs pyftpdlib and faketime"]
fn schedules_run_once_for_the_moments_that_have_passed() {
    let server = TestSite::new("").start();
    let ftp = FileServer::ftp();
    ftp.register(&server, "depot");
    let weekly_backups = json!({
        "enabled": true,
        "frequency": "weekly",
        "time": "23:59",
        "ftp": "depot",
        "directory": "in",
    });
    assert_eq!(server.patch(BACKUP_SETTINGS, weekly_backups)["time"], "23:59:00");
    let hourly_logs = json!({
        "backup_enable": true,
        "backup_frequency": "hourly",
        "backup_ftp": "depot",
        "backup_directory": "in",
    });
    server.patch(LOG_SETTINGS, hourly_logs);

    // In twenty days, each schedule has missed several runs.
    let server = server.restart_with_clock_offset("+20d");
    for path in [BACKUP_SETTINGS, LOG_SETTINGS] {
        wait_until("the upload", || server.get(path)["last_success"].is_string());
    }

    // Give the scheduler another turn, in which it should find nothing to do.
    std::thread::sleep(Duration::from_millis(1500));
    assert_eq!(ftp.files(".backup").len(), 1);
    assert_eq!(ftp.files("-changes-").len(), 1);
    ftp.restore_newest_backup(&server, "");
}

/// Decompresses an uploaded log, and parses each of its lines.
fn read_uploaded_log(path: PathBuf) -> Vec<Value> {
    let mut text = String::new();
    GzDecoder::new(fs::File::open(path).unwrap()).read_to_string(&mut text).unwrap();
    text.lines().map(|line| line.parse().unwrap()).collect()
}

#[test]
#[ignore = "needs pyftpdlib"]
fn each_line_of_the_logs_is_uploaded_once() {
    let mut server = TestServer::with_radius_and_tacacs_clients("");
    let ftp = FileServer::ftp();
    ftp.register(&server, "depot");

    // Columns: the user in a new accounting record, the directory to upload to, the status.
    for (name, directory, status) in [("ann", "in", 200), ("bob", "gone", 503), ("cy", "in", 200)] {
        server.patch(LOG_SETTINGS, json!({ "backup_ftp": "depot", "backup_directory": directory }));
        assert_eq!(send_accounting_start(&server, name), "success");
        upload_now(&server, LOG_SETTINGS).expect(status, "depot");
        server = server.terminate().start();
    }

    // The upload of bob's record failed, so it went with the next one.
    let records = server.read_log("accounting");
    let uploads: Vec<_> = ftp.files("-accounting-").into_iter().map(read_uploaded_log).collect();
    assert_eq!(uploads, [&records[..1], &records[1..]]);

    for log in ["events", "changes"] {
        let files = ftp.files(&format!("-{log}-"));
        let uploaded: Vec<_> = files.into_iter().flat_map(read_uploaded_log).collect();
        assert!(uploaded.len() > 2, "{log}: {uploaded:?}");
        assert!(server.read_log(log).starts_with(&uploaded), "{log}: {uploaded:?}");
    }
}
