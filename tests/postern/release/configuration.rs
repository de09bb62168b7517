//! Asks `postern check` which configuration keys the binary accepts, and with what types.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::json_type;
use super::record::Facts;
use crate::support::{BINARY, Value, run_command};

/// Each key has a valid value here, written so that it is both TOML and JSON.
const EXAMPLES: &[(&str, &str)] = &[
    ("data_dir", r#""data""#),
    ("master_key_file", r#""master.key""#),
    ("postgres", r#""postgres://postern@127.0.0.1/postern""#),
    ("auth.reject_delay_ms", "1000"),
    ("auth.warm_password_seconds", "28800"),
    ("cluster.node_name", r#""aaa1""#),
    ("cluster.offline_seconds", "3600"),
    ("listen.http", r#"["127.0.0.1:80"]"#),
    ("listen.https", r#"["127.0.0.1:443"]"#),
    ("listen.radius", r#"["127.0.0.1:1812"]"#),
    ("listen.radius_accounting", r#"["127.0.0.1:1813"]"#),
    ("listen.radsec", r#"["127.0.0.1:2083"]"#),
    ("listen.snmp", r#"["127.0.0.1:161"]"#),
    ("listen.tacacs", r#"["127.0.0.1:49"]"#),
    ("listen.tacacs_tls", r#"["127.0.0.1:300"]"#),
    ("logs.file_mib", "64"),
    ("logs.files", "8"),
    ("radius.dictionaries", r#"["dictionary"]"#),
    ("tacacs.idle_seconds", "600"),
    ("tacacs.max_connections", "8192"),
    ("tacacs.max_connections_per_address", "512"),
    ("tacacs.max_packet_bytes", "65536"),
    ("tacacs.transfer_seconds", "10"),
    ("tls.certificate_file", r#""identity.pem""#),
    ("tls.key_file", r#""identity.pem""#),
    ("tls.names", r#"["aaa.example.com"]"#),
    ("vendor.allow_downgrade", "true"),
    ("vendor.install_command", r#"["dpkg", "--install"]"#),
    ("vendor.public_key", r#""11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=""#),
];

/// No key takes a value of this type. A key that accepts it is being ignored.
const WRONG_TYPE: &str = "[[0.5]]";

pub fn collect() -> Facts {
    let directory = TempDir::new().unwrap();
    write_example_files(directory.path());

    let mut facts = Facts::default();
    for (key, example) in EXAMPLES {
        let (status, output) = check_setting(directory.path(), key, example);
        let (wrong_type_status, _) = check_setting(directory.path(), key, WRONG_TYPE);
        if status != 0 {
            facts.add_failed_probe(format!("`{key} = {example}` is refused: {output}"));
        } else if wrong_type_status == 0 {
            facts.add_failed_probe(format!("`{key}` is ignored."));
        } else {
            facts.add(format!("key {key} {}", type_name(example)));
        }
    }
    facts
}

/// Writes the files that the examples name and that `postern check` reads.
fn write_example_files(directory: &Path) {
    let identity = rcgen::generate_simple_self_signed(["aaa.example.com".to_owned()]).unwrap();
    let pem = identity.cert.pem() + &identity.signing_key.serialize_pem();
    fs::write(directory.join("identity.pem"), pem).unwrap();
    fs::write(directory.join("dictionary"), "VENDOR Example 32473\n").unwrap();
}

/// Returns the exit code and output of `postern check` for one setting. The data directory does not
/// exist, so the check opens no store and no socket.
fn check_setting(directory: &Path, key: &str, value: &str) -> (i32, String) {
    let mut text = format!("{key} = {value}\n");
    if key == "tls.key_file" {
        text.push_str("tls.certificate_file = \"identity.pem\"\n");
    }
    let path = directory.join("postern.toml");
    fs::write(&path, text).unwrap();
    run_command(Command::new(BINARY).args(["check", "--config"]).arg(path).current_dir(directory))
}

fn type_name(example: &str) -> String {
    match serde_json::from_str(example).unwrap() {
        Value::Array(items) => format!("array({})", json_type(&items[0])),
        value => json_type(&value).to_owned(),
    }
}
