//! A private OpenLDAP server.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use tempfile::TempDir;

use crate::support::*;

pub const BASE: &str = "dc=example,dc=com";

pub struct Slapd {
    pub process: KillOnDrop,
    pub url: String,
    pub tls_url: String,
    pub authority: TestCa,
    dir: TempDir,
}

pub fn person(name: &str) -> String {
    format!(
        "dn: uid={name},{BASE}\nobjectClass: inetOrgPerson\nuid: {name}\ncn: {name}\nsn: Example\n\
        mail: {name}@example.com\nmobile: +44 7700 900123\nuserPassword: {PASSWORD}\n\n"
    )
}

impl Slapd {
    /// `alice` is in `inner`, which is in `outer`, and the other way round. A page holds at most 500
    /// entries, and `limited` can read only 600 in all.
    pub fn start(others: usize) -> Self {
        let (dir, authority) = (TempDir::new().unwrap(), TestCa::new("directory"));
        let (path, own) = (dir.path().display(), authority.issue(dir.path(), "localhost", 1));
        let config = format!(
            "include /etc/ldap/schema/core.schema\ninclude /etc/ldap/schema/cosine.schema\n\
            include /etc/ldap/schema/inetorgperson.schema\nmodulepath /usr/lib/ldap\nmoduleload back_mdb\n\
            allow bind_anon_dn\nTLSCertificateFile {own}\nTLSCertificateKeyFile {own}\n\
            database mdb\ndbnosync\nsuffix {BASE}\ndirectory {path}\nrootdn cn=root,{BASE}\nrootpw root\n\
            limits dn.exact=uid=limited,{BASE} size.prtotal=600\nlimits users size=500 size.prtotal=unlimited\n\
            access to * by dn.exact=uid=service,{BASE} write by users read by * auth\n",
            own = own.display()
        );
        let mut data = format!(
            "dn: {BASE}\nobjectClass: dcObject\nobjectClass: organization\no: x\ndc: example\n\n"
        );
        data.extend(["service", "limited", "alice", "bob"].map(person));
        data.extend((0..others).map(|index| person(&format!("user{index}"))));
        for (group, members) in
            [("inner", ["uid=alice", "cn=outer"]), ("outer", ["cn=inner", "cn=nobody"])]
        {
            let members = members.map(|member| format!("member: {member},{BASE}\n")).concat();
            data += &format!(
                "dn: cn={group},{BASE}\nobjectClass: groupOfNames\ncn: {group}\n{members}\n"
            );
        }
        let [conf, ldif] = ["slapd.conf", "data.ldif"].map(|name| dir.path().join(name));
        fs::write(&conf, config).and(fs::write(&ldif, data)).unwrap();
        let (status, output) =
            run_command(Command::new("slapadd").arg("-qf").arg(&conf).arg("-l").arg(ldif));
        assert_eq!(status, 0, "{output}");

        let ports = [(); 2]
            .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
            .map(|free| free.local_addr().unwrap().port());
        let listen = format!("ldap://127.0.0.1:{} ldaps://127.0.0.1:{}", ports[0], ports[1]);
        let mut command = Command::new("slapd");
        command.args(["-d", "stats", "-h", &listen, "-f"]).arg(conf);
        let process = KillOnDrop(
            command.stderr(fs::File::create(dir.path().join("log")).unwrap()).spawn().unwrap(),
        );
        eventually("slapd", || TcpStream::connect(("127.0.0.1", ports[1])).ok());
        let (url, tls_url) =
            (format!("ldap://localhost:{}", ports[0]), format!("ldaps://localhost:{}", ports[1]));
        Self { process, url, tls_url, authority, dir }
    }

    /// Returns the server, and the URI of this directory in it.
    pub fn serve(&self) -> (TestServer, String) {
        let server = TestServer::with_radius_and_tacacs_clients("");
        let directory = json!({
            "name": "corp", "url": self.url, "base_dn": BASE, "username_attribute": "uid",
            "bind_dn": format!("uid=service,{BASE}"), "bind_password": PASSWORD, "timeout_seconds": 10,
        });
        let uri = server.create("ldapservers/", directory);
        super::add_realm(&server, "ldap", &uri);
        (server, uri)
    }

    pub fn modify(&self, ldif: &str) {
        let path = self.dir.path().join("change.ldif");
        fs::write(&path, ldif).unwrap();
        let mut command = Command::new("ldapadd");
        command.args(["-x", "-H", &self.url, "-D", &format!("cn=root,{BASE}"), "-w", "root", "-f"]);
        let (status, output) = run_command(command.arg(path));
        assert_eq!(status, 0, "{output}");
    }

    pub fn delete(&self, name: &str) {
        self.modify(&format!("dn: uid={name},{BASE}\nchangetype: delete\n"));
    }

    pub fn binds(&self, name: &str) -> usize {
        let log = fs::read_to_string(self.dir.path().join("log")).unwrap();
        log.matches(&format!("BIND dn=\"uid={name},{BASE}\" method")).count()
    }
}
