//! Runs a private OpenLDAP server (slapd) on loopback.
//!
//! Its directory has the users `alice` and `bob`, and two service accounts, all with [`PASSWORD`].
//! `alice` is in the group `inner`. The groups `inner` and `outer` contain each other, in a cycle.
//! A page of search results holds at most 500 entries, and the account `limited` can read only 600
//! in all.

use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::support::*;

pub const BASE_DN: &str = "dc=example,dc=com";

pub struct Slapd {
    pub process: KillOnDrop,
    /// The `ldap://` URL, which also offers StartTLS.
    pub url: String,
    /// The `ldaps://` URL.
    pub tls_url: String,
    /// The CA that signed slapd's certificate, which is for `localhost`.
    pub ca: TestCa,
    dir: TempDir,
}

impl Slapd {
    pub fn start() -> Self {
        Self::start_with("", "")
    }

    /// Starts a directory that has `count` further users, called `user0`, `user1` and so on.
    pub fn start_with_extra_users(count: usize) -> Self {
        let users: String = (0..count).map(|index| user_ldif(&format!("user{index}"))).collect();
        Self::start_with("", &users)
    }

    /// Starts a directory with the `ppolicy` overlay, which refuses binds to a locked entry.
    pub fn start_with_password_policy() -> Self {
        let overlay = format!(
            "moduleload ppolicy\n\
            overlay ppolicy\n\
            ppolicy_default cn=policy,{BASE_DN}\n"
        );
        let policy = format!(
            "dn: cn=policy,{BASE_DN}\n\
            objectClass: device\n\
            objectClass: pwdPolicy\n\
            cn: policy\n\
            pwdAttribute: userPassword\n\
            pwdLockout: TRUE\n\n"
        );
        Self::start_with(&overlay, &policy)
    }

    fn start_with(extra_config: &str, extra_entries: &str) -> Self {
        let dir = TempDir::new().unwrap();
        let ca = TestCa::new("directory");
        let certificate_file = ca.issue(dir.path(), "localhost", 1);
        let config_file = dir.path().join("slapd.conf");
        let data_file = dir.path().join("data.ldif");
        fs::write(&config_file, base_config(dir.path(), &certificate_file) + extra_config).unwrap();
        fs::write(&data_file, base_entries() + extra_entries).unwrap();
        let (status, output) = run_command(
            Command::new("slapadd").arg("-qf").arg(&config_file).arg("-l").arg(data_file),
        );
        assert_eq!(status, 0, "{output}");

        let (port, tls_port) = two_free_ports();
        let listen_urls = format!("ldap://127.0.0.1:{port} ldaps://127.0.0.1:{tls_port}");
        // `-d stats` keeps slapd in the foreground, and makes it log every operation.
        let child = Command::new("slapd")
            .args(["-d", "stats", "-h", &listen_urls, "-f"])
            .arg(config_file)
            .stderr(File::create(dir.path().join("log")).unwrap())
            .spawn();
        let process = KillOnDrop(child.unwrap());
        wait_until("slapd", || TcpStream::connect(("127.0.0.1", tls_port)).is_ok());

        Self {
            process,
            url: format!("ldap://localhost:{port}"),
            tls_url: format!("ldaps://localhost:{tls_port}"),
            ca,
            dir,
        }
    }

    /// Starts Postern with this directory as its default realm, `corp`. Returns the server, and the
    /// URI of its `ldapservers` record.
    pub fn start_postern(&self) -> (TestServer, String) {
        let server = TestServer::with_radius_and_tacacs_clients("");
        let settings = json!({
            "name": "corp",
            "url": self.url,
            "base_dn": BASE_DN,
            "username_attribute": "uid",
            "bind_dn": user_dn("service"),
            "bind_password": PASSWORD,
            "timeout_seconds": 10,
        });
        let directory = server.create("ldapservers/", settings);
        super::add_corp_realm(&server, "ldap", &directory);
        (server, directory)
    }

    pub fn add_user(&self, name: &str) {
        self.apply_ldif(&user_ldif(name));
    }

    pub fn rename_user(&self, name: &str, new_name: &str) {
        let dn = user_dn(name);
        self.apply_ldif(&format!(
            "dn: {dn}\nchangetype: modrdn\nnewrdn: uid={new_name}\ndeleteoldrdn: 1\n"
        ));
    }

    pub fn set_password(&self, name: &str, password: &str) {
        let dn = user_dn(name);
        self.apply_ldif(&format!(
            "dn: {dn}\nchangetype: modify\nreplace: userPassword\nuserPassword: {password}\n"
        ));
    }

    pub fn delete_user(&self, name: &str) {
        self.apply_ldif(&format!("dn: {}\nchangetype: delete\n", user_dn(name)));
    }

    /// Locks an entry by setting its `pwdAccountLockedTime`. This needs the password policy.
    pub fn lock_user(&self, name: &str, locked_time: &str) {
        let dn = user_dn(name);
        self.apply_ldif(&format!(
            "dn: {dn}\nchangetype: modify\n\
            replace: pwdAccountLockedTime\npwdAccountLockedTime: {locked_time}\n"
        ));
    }

    pub fn unlock_user(&self, name: &str) {
        let dn = user_dn(name);
        self.apply_ldif(&format!("dn: {dn}\nchangetype: modify\ndelete: pwdAccountLockedTime\n"));
    }

    /// Counts the binds that have been tried as this user, whether or not they succeeded.
    pub fn bind_count(&self, name: &str) -> usize {
        let log = fs::read_to_string(self.dir.path().join("log")).unwrap();
        log.matches(&format!("BIND dn=\"{}\" method", user_dn(name))).count()
    }

    /// Makes a change as the directory's administrator.
    fn apply_ldif(&self, ldif: &str) {
        let file = self.dir.path().join("change.ldif");
        fs::write(&file, ldif).unwrap();
        let (status, output) = run_command(
            Command::new("ldapadd")
                .args(["-x", "-H", &self.url, "-D", &format!("cn=root,{BASE_DN}"), "-w", "root"])
                .arg("-f")
                .arg(file),
        );
        assert_eq!(status, 0, "{output}");
    }
}

pub fn user_dn(name: &str) -> String {
    format!("uid={name},{BASE_DN}")
}

/// Returns the text of `slapd.conf`. `certificate_file` holds both the certificate and its key.
fn base_config(database_dir: &Path, certificate_file: &Path) -> String {
    let database_dir = database_dir.display();
    let certificate_file = certificate_file.display();
    format!(
        "include /etc/ldap/schema/core.schema\n\
        include /etc/ldap/schema/cosine.schema\n\
        include /etc/ldap/schema/inetorgperson.schema\n\
        modulepath /usr/lib/ldap\n\
        moduleload back_mdb\n\
        allow bind_anon_dn\n\
        TLSCertificateFile {certificate_file}\n\
        TLSCertificateKeyFile {certificate_file}\n\
        database mdb\n\
        dbnosync\n\
        suffix {BASE_DN}\n\
        directory {database_dir}\n\
        rootdn cn=root,{BASE_DN}\n\
        rootpw root\n\
        limits dn.exact=uid=limited,{BASE_DN} size.prtotal=600\n\
        limits users size=500 size.prtotal=unlimited\n\
        access to * by dn.exact=uid=service,{BASE_DN} write by users read by * auth\n"
    )
}

fn base_entries() -> String {
    let mut ldif = format!(
        "dn: {BASE_DN}\n\
        objectClass: dcObject\n\
        objectClass: organization\n\
        o: x\n\
        dc: example\n\n"
    );
    for name in ["service", "limited", "alice", "bob"] {
        ldif += &user_ldif(name);
    }
    ldif += &group_ldif("inner", &["uid=alice", "cn=outer"]);
    ldif += &group_ldif("outer", &["cn=inner", "cn=nobody"]);
    ldif
}

fn user_ldif(name: &str) -> String {
    format!(
        "dn: uid={name},{BASE_DN}\n\
        objectClass: inetOrgPerson\n\
        uid: {name}\n\
        cn: {name}\n\
        sn: Example\n\
        mail: {name}@example.com\n\
        mobile: +44 7700 900123\n\
        userPassword: {PASSWORD}\n\n"
    )
}

/// Describes a group. Each of `members` is a DN relative to [`BASE_DN`].
fn group_ldif(name: &str, members: &[&str]) -> String {
    let mut ldif = format!("dn: cn={name},{BASE_DN}\nobjectClass: groupOfNames\ncn: {name}\n");
    for member in members {
        ldif += &format!("member: {member},{BASE_DN}\n");
    }
    ldif + "\n"
}

fn two_free_ports() -> (u16, u16) {
    // Both listeners are open at once, so that their ports differ.
    let first = TcpListener::bind("127.0.0.1:0").unwrap();
    let second = TcpListener::bind("127.0.0.1:0").unwrap();
    (first.local_addr().unwrap().port(), second.local_addr().unwrap().port())
}
