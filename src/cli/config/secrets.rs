//! Reads the secrets that a configuration file refers to, from this process's environment and from
//! files on this machine.

use std::collections::BTreeMap;
use std::env::{self, VarError};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use crate::cli::input_file;
use crate::wire::secret_reference::{SecretReference, SecretSource};
use crate::wire::text;
use crate::wire::toml_tree::{self, TomlNode, TomlValue};

/// The server takes no longer secret.
const MAX_SECRET_CHARS: usize = 4096;

/// Returns the `secrets` of a request. It leaves the server to report a source that does not exist,
/// and a file that is not TOML.
pub fn collect(config_path: &Path, config_text: &str) -> Result<Value> {
    let tree = toml_tree::parse(config_text).unwrap_or_default();
    let directory = config_path.parent().unwrap_or(Path::new(""));
    let mut values = BTreeMap::new();
    let mut to_visit = Vec::from_iter(tree.values());
    while let Some(node) = to_visit.pop() {
        if let Some(reference) = SecretReference::parse(node) {
            let place = || format!("{}, line {}", config_path.display(), node.line);
            if let Some(value) = read(reference.source, directory).with_context(place)? {
                values.insert(reference.source.key(), value);
            }
        } else {
            to_visit.extend(children(node));
        }
    }
    Ok(values.iter().map(|(source, value)| json!({ "source": source, "value": **value })).collect())
}

fn children(node: &TomlNode) -> Vec<&TomlNode> {
    match &node.value {
        TomlValue::Scalar(_) => Vec::new(),
        TomlValue::List(items) => items.iter().collect(),
        TomlValue::Table(table) => table.values().collect(),
    }
}

/// Reads one secret. A relative path starts from `directory`.
fn read(source: SecretSource<'_>, directory: &Path) -> Result<Option<Zeroizing<String>>> {
    let text = match source {
        SecretSource::Variable(name) => match env::var(name) {
            Ok(text) => Zeroizing::new(text),
            Err(VarError::NotPresent) => return Ok(None),
            // The error would quote the value.
            Err(VarError::NotUnicode(_)) => bail!("{source} is not UTF-8"),
        },
        SecretSource::File(path) => {
            let path = directory.join(path);
            if path.try_exists().is_ok_and(|exists| !exists) {
                return Ok(None);
            }
            let bytes = input_file::read(&path, input_file::MAX_CREDENTIAL_MIB)?;
            let text = text::decode_file(&bytes, None).with_context(|| format!("in {source}"))?;
            Zeroizing::new(text.into_owned())
        }
    };
    // Editors and `echo` end a file with a line break, which is no part of the secret.
    let secret = text.trim_end_matches(['\r', '\n']);
    ensure!(!secret.contains(char::is_control), "{source} must hold one line of text");
    ensure!(secret.chars().count() <= MAX_SECRET_CHARS, "{source} is too long for a secret");
    Ok(Some(Zeroizing::new(secret.into())))
}
