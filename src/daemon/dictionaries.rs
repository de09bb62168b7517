//! Loads the RADIUS dictionary files that the configuration names.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::wire::radius::dictionary::{Dictionary, IncludeDirective};
use crate::wire::text;

/// The deepest nesting of `$INCLUDE`, which ends the recursion if a file includes itself.
const MAX_INCLUDE_DEPTH: usize = 8;

/// Returns the built-in dictionary, extended by these files.
pub fn load(paths: &[PathBuf]) -> Result<Dictionary> {
    let mut dictionary = Dictionary::default();
    for path in paths {
        load_file(&mut dictionary, path, 0)?;
    }
    Ok(dictionary)
}

fn load_file(dictionary: &mut Dictionary, path: &Path, include_depth: usize) -> Result<()> {
    if include_depth > MAX_INCLUDE_DEPTH {
        bail!(
            "$INCLUDE goes more than {MAX_INCLUDE_DEPTH} deep, so a file probably includes itself"
        );
    }
    let bytes = std::fs::read(path)
        .with_context(|| format!("cannot read the dictionary {}", path.display()))?;
    // Only comments hold anything but ASCII, so their code page does not matter.
    let text = text::decode_file_lenient(&bytes);

    let mut load_included = |dictionary: &mut Dictionary, include: IncludeDirective<'_>| {
        let included_path = path.with_file_name(include.path);
        if include.is_optional && !included_path.exists() {
            return Ok(());
        }
        load_file(dictionary, &included_path, include_depth + 1)
    };
    dictionary.add_file(&text, &mut load_included).with_context(|| path.display().to_string())
}
