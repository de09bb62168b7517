//! Loads the dictionary files that the configuration names.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::wire::radius::dictionary::Dictionary;
use crate::wire::text;

const MAX_DEPTH: usize = 8;

pub fn load(paths: &[PathBuf]) -> Result<Dictionary> {
    let mut dictionary = Dictionary::default();
    paths.iter().try_for_each(|path| read(&mut dictionary, path, 0))?;
    Ok(dictionary)
}

fn read(dictionary: &mut Dictionary, path: &Path, depth: usize) -> Result<()> {
    if depth > MAX_DEPTH {
        bail!("$INCLUDE goes more than {MAX_DEPTH} deep, so a file probably includes itself");
    }
    let bytes = std::fs::read(path)
        .with_context(|| format!("cannot read the dictionary {}", path.display()))?;
    // Only comments hold anything but ASCII, so their code page does not matter.
    let text = text::decode_file_lenient(&bytes);
    let mut include =
        |dictionary: &mut Dictionary, name: &str, optional: bool| match path.with_file_name(name) {
            other if optional && !other.exists() => Ok(()),
            other => read(dictionary, &other, depth + 1).map_err(|error| format!("{error:#}")),
        };
    dictionary.load(&text, &mut include).with_context(|| path.display().to_string())
}
