//! How a configuration file refers to a secret: `{ env = "NAME" }` or `{ file = "PATH" }`.

use std::fmt::{self, Display};

use super::toml_tree::TomlNode;

pub const ENV_KEY: &str = "env";
const FILE_KEY: &str = "file";
pub const KEEP_KEY: &str = "keep_if_unset";

pub struct SecretReference<'a> {
    pub source: SecretSource<'a>,
    /// True if the stored secret stays when the source has none.
    pub may_keep: bool,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum SecretSource<'a> {
    Variable(&'a str),
    File(&'a str),
}

impl<'a> SecretReference<'a> {
    /// Returns `None` unless `node` is a table with one source and no unknown keys.
    pub fn parse(node: &'a TomlNode) -> Option<Self> {
        let mut sources = Vec::new();
        let mut may_keep = false;
        for (key, value) in node.as_table()? {
            match key.as_str() {
                ENV_KEY => sources.push(SecretSource::Variable(value.as_text()?)),
                FILE_KEY => sources.push(SecretSource::File(value.as_text()?)),
                KEEP_KEY => may_keep = value.to_json().as_bool()?,
                _ => return None,
            }
        }
        let [source] = sources[..] else { return None };
        Some(Self { source, may_keep })
    }
}

impl SecretSource<'_> {
    /// Returns the key under which a request carries this source's value.
    pub fn key(self) -> String {
        match self {
            Self::Variable(name) => format!("{ENV_KEY}:{name}"),
            Self::File(path) => format!("{FILE_KEY}:{path}"),
        }
    }
}

impl Display for SecretSource<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Variable(name) => write!(formatter, "the environment variable {name}"),
            Self::File(path) => write!(formatter, "the file {path}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::toml_tree;

    #[test]
    fn a_reference_has_exactly_one_source() {
        for (text, expected) in [
            ("{ env = 'A' }", Some((SecretSource::Variable("A"), false))),
            ("{ file = 'a', keep_if_unset = true }", Some((SecretSource::File("a"), true))),
            ("{ env = 'A', file = 'a' }", None),
            ("{ env = 'A', keep = true }", None),
            ("{ env = 1 }", None),
            ("{ keep_if_unset = true }", None),
            ("'text'", None),
        ] {
            let tree = toml_tree::parse(&format!("secret = {text}")).unwrap();
            let reference = SecretReference::parse(&tree["secret"]);
            assert_eq!(reference.map(|it| (it.source, it.may_keep)), expected, "{text}");
        }
    }
}
