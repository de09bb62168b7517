//! Secrets and consent, from the terminal or standard input.

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, Result, bail, ensure};
use zeroize::Zeroizing;

use super::output;

/// Asks at the terminal without echo, or else reads a line of standard input.
pub fn hidden(prompt: &str) -> Result<Zeroizing<String>> {
    if io::stdin().is_terminal() {
        return Ok(Zeroizing::new(rpassword::prompt_password(prompt)?));
    }
    let Some(line) = io::stdin().lines().next() else {
        bail!("standard input has no answer to \"{}\"", prompt.trim());
    };
    let line = Zeroizing::new(line.context("cannot read standard input as UTF-8")?);
    // Windows starts a file with this mark.
    Ok(Zeroizing::new(line.trim_start_matches('\u{feff}').into()))
}

/// The same, for a secret that cannot be empty.
pub fn secret(what: &str) -> Result<Zeroizing<String>> {
    let text = hidden(&format!("{what}: "))?;
    ensure!(!text.is_empty(), "the {} is empty, so nothing was changed", what.to_lowercase());
    Ok(text)
}

/// The same, typed twice at a terminal.
pub fn new_secret(what: &str) -> Result<Zeroizing<String>> {
    let text = secret(what)?;
    if io::stdin().is_terminal() && hidden("Again: ")? != text {
        bail!("the two differ, so nothing was changed");
    }
    Ok(text)
}

#[derive(clap::Args)]
pub struct Consent {
    /// Do not ask first. Without a terminal, nothing is asked
    #[arg(short, long)]
    yes: bool,
}

impl Consent {
    pub fn get(&self, question: &str) -> Result<()> {
        if self.yes || !io::stdin().is_terminal() {
            return Ok(());
        }
        write!(io::stderr(), "{} [y/N] ", output::printable(question))?;
        let answer = io::stdin().lines().next().transpose()?.unwrap_or_default();
        ensure!(["y", "yes"].contains(&&*answer.trim().to_lowercase()), "nothing was changed");
        Ok(())
    }
}
