//! Runs a Samba domain controller for the domain CORP.EXAMPLE.TEST.
//!
//! Its ports are fixed, so a test must first call [`rerun_as_root_in_network_namespace`]. The domain
//! has the service account `postern`, and locks an account after [`LOCKOUT_THRESHOLD`] wrong
//! passwords. Every account has [`DOMAIN_PASSWORD`].

use std::fs;
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::support::*;

pub const DOMAIN_DN: &str = "DC=corp,DC=example,DC=test";
pub const DOMAIN_PASSWORD: &str = "Corr3ct-horse-battery";
pub const LOCKOUT_THRESHOLD: usize = 5;

const URL: &str = "ldaps://localhost";
/// Setting the domain up takes about 11 seconds of CPU, and other tests run beside it.
const START_TIMEOUT: Duration = Duration::from_secs(300);

pub struct DomainController {
    _process: KillOnDrop,
    ca: TestCa,
    dir: TempDir,
}

/// Returns the DN of a user or a group in the container Users.
pub fn dn_of(name: &str) -> String {
    format!("CN={name},CN=Users,{DOMAIN_DN}")
}

impl DomainController {
    pub fn start() -> Self {
        let dir = TempDir::new().unwrap();
        let ca = TestCa::new("domain");
        fs::write(dir.path().join("ca.pem"), ca.pem()).unwrap();
        fs::rename(ca.issue(dir.path(), "localhost", 1), dir.path().join("dc.pem")).unwrap();
        // Samba runs until its standard input is closed.
        let child = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/domain-controller"))
            .arg(dir.path())
            .env("ADMIN_PASSWORD", DOMAIN_PASSWORD)
            .stdin(Stdio::piped())
            .spawn();
        let mut process = KillOnDrop(child.unwrap());
        let started = Instant::now();
        while TcpStream::connect("127.0.0.1:636").is_err() {
            assert_eq!(process.0.try_wait().unwrap(), None, "Samba has ended; use tests/run");
            assert!(started.elapsed() < START_TIMEOUT, "Samba has not started");
            std::thread::sleep(Duration::from_millis(100));
        }

        let controller = Self { _process: process, ca, dir };
        controller.modify(DOMAIN_DN, &format!("lockoutThreshold: {LOCKOUT_THRESHOLD}"));
        controller.add_user("postern");
        controller
    }

    /// Starts Postern with this domain as its default realm, `corp`. Returns the server, and the URI
    /// of its `ldapservers` record.
    pub fn start_postern(&self) -> (TestServer, String) {
        let server = TestServer::with_radius_and_tacacs_clients("");
        let ca = json!({ "name": "domain", "certificate": self.ca.pem() });
        let settings = json!({
            "name": "corp",
            "preset": "active_directory",
            "url": URL,
            "certificate_authority": server.create("trustedcas/", ca),
            "base_dn": format!("CN=Users,{DOMAIN_DN}"),
            "bind_dn": "postern@corp.example.test",
            "bind_password": DOMAIN_PASSWORD,
            "timeout_seconds": 30,
        });
        let directory = server.create("ldapservers/", settings);
        super::add_corp_realm(&server, "ldap", &directory);
        (server, directory)
    }

    pub fn add_user(&self, name: &str) {
        let dn = dn_of(name);
        let password = password_line(DOMAIN_PASSWORD);
        self.apply_ldif(&format!(
            "dn: {dn}\nobjectClass: user\nsAMAccountName: {name}\n{password}\nuserAccountControl: 512\n"
        ));
    }

    pub fn set_password(&self, name: &str, password: &str) {
        self.modify(&dn_of(name), &password_line(password));
    }

    /// Replaces one attribute. `line` is its name and value, as LDIF has them.
    pub fn modify(&self, dn: &str, line: &str) {
        let (attribute, _) = line.split_once(':').unwrap();
        self.apply_ldif(&format!("dn: {dn}\nchangetype: modify\nreplace: {attribute}\n{line}\n"));
    }

    /// Applies LDIF as the Administrator. An entry without a `changetype` is added.
    #[track_caller]
    pub fn apply_ldif(&self, ldif: &str) {
        let file = self.dir.path().join("change.ldif");
        fs::write(&file, ldif).unwrap();
        let mut command = self.ldap_tool("ldapmodify", "Administrator", DOMAIN_PASSWORD);
        let (status, output) = run_command(command.arg("-af").arg(file));
        assert_eq!(status, 0, "{output}");
    }

    /// Reads one attribute of a user from the controller's database, where a SID is text.
    pub fn attribute_of(&self, name: &str, attribute: &str) -> String {
        let database = self.dir.path().join("private/sam.ldb");
        let mut command = Command::new("ldbsearch");
        let (_, output) =
            run_command(command.arg("-H").arg(database).args(["-b", &dn_of(name), attribute]));
        let prefix = format!("{attribute}: ");
        output.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap().into()
    }

    /// Makes a user's password 100 days old. The domain allows 42.
    pub fn expire_password(&self, name: &str) {
        let dn = dn_of(name);
        self.modify(&dn, "pwdLastSet: 0");
        // The value -1 stands for the present, which for this tool is in the past.
        let file = self.dir.path().join("change.ldif");
        fs::write(
            &file,
            format!("dn: {dn}\nchangetype: modify\nreplace: pwdLastSet\npwdLastSet: -1\n"),
        )
        .unwrap();
        let mut command = Command::new("ldbmodify");
        command.env("LD_PRELOAD", faketime_library()).env("FAKETIME", "-100d");
        // Otherwise the database's modules would get past libfaketime to the real clock.
        command.env("LDB_MODULES_DISABLE_DEEPBIND", "1");
        let (status, output) =
            run_command(command.arg("-H").arg(self.dir.path().join("private/sam.ldb")).arg(file));
        assert_eq!(status, 0, "{output}");
    }

    /// Locks a user out by guessing at the controller itself.
    pub fn lock_out(&self, name: &str) {
        for _ in 0..LOCKOUT_THRESHOLD {
            run_command(&mut self.ldap_tool("ldapwhoami", name, "a-guess"));
        }
    }

    fn ldap_tool(&self, program: &str, name: &str, password: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-x", "-H", "ldaps://127.0.0.1", "-D", &dn_of(name), "-w", password]);
        // The certificate names only localhost, which these tools replace with the machine's name.
        command.env("LDAPTLS_REQCERT", "never");
        command
    }
}

fn password_line(password: &str) -> String {
    let quoted = format!("\"{password}\"");
    let bytes: Vec<u8> = quoted.encode_utf16().flat_map(u16::to_le_bytes).collect();
    format!("unicodePwd:: {}", data_encoding::BASE64.encode(&bytes))
}
