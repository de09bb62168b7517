//! Asks the user for secrets and for confirmation.
//!
//! At a terminal these functions prompt. In a script they read a secret from standard input, and
//! do not ask for confirmation.

use std::io::{self, BufRead, IsTerminal, Read, Write};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use zeroize::Zeroizing;

use super::output;

/// The character that Windows programs put at the start of a text file.
const BYTE_ORDER_MARK: char = '\u{feff}';
const MAX_LINE_BYTES: usize = 64 << 10;

/// Prompts at the terminal without echo, or else reads one line of standard input.
pub fn read_hidden(prompt: &str) -> Result<Zeroizing<String>> {
    if io::stdin().is_terminal() {
        return Ok(Zeroizing::new(rpassword::prompt_password(prompt)?));
    }
    let Some(line) = io::stdin().lock().take(MAX_LINE_BYTES as u64 + 1).lines().next() else {
        bail!("standard input has no answer to \"{}\"", prompt.trim());
    };
    let line = Zeroizing::new(line.context("cannot read standard input as UTF-8")?);
    ensure!(
        line.len() <= MAX_LINE_BYTES,
        "a line of standard input may have at most {MAX_LINE_BYTES} bytes"
    );
    Ok(Zeroizing::new(line.trim_start_matches(BYTE_ORDER_MARK).into()))
}

/// Reads a secret that must not be empty. `label` names it, for example `Password`.
pub fn read_secret(label: &str) -> Result<Zeroizing<String>> {
    let secret = read_hidden(&format!("{label}: "))?;
    ensure!(!secret.is_empty(), "the {} is empty, so nothing was changed", label.to_lowercase());
    Ok(secret)
}

/// Reads a secret that is about to be set. At a terminal it is typed twice, to catch mistakes.
pub fn read_new_secret(label: &str) -> Result<Zeroizing<String>> {
    let secret = read_secret(label)?;
    if io::stdin().is_terminal() && read_hidden("Again: ")? != secret {
        bail!("the two differ, so nothing was changed");
    }
    Ok(secret)
}

// The `--yes` flag of a destructive command.
#[derive(Args)]
pub struct Confirmation {
    /// Do not ask for confirmation. Postern asks only when it runs at a terminal
    #[arg(short, long)]
    yes: bool,
}

impl Confirmation {
    /// Asks a yes-or-no question, and fails unless the answer is yes.
    pub fn ask(&self, question: &str) -> Result<()> {
        if self.yes || !io::stdin().is_terminal() {
            return Ok(());
        }
        ask_yes_or_no(question)
    }
}

/// Asks a question on standard error, and fails unless the answer is yes.
pub fn ask_yes_or_no(question: &str) -> Result<()> {
    write!(io::stderr(), "{} [y/N] ", output::sanitize(question))?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    let answer = answer.trim().to_lowercase();
    ensure!(answer == "y" || answer == "yes", "nothing was changed");
    Ok(())
}
