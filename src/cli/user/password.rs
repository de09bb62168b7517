//! Gets a user's new password: typed in, generated, or as a hash from another system.

use anyhow::Result;
use clap::Args;
use serde_json::Value;
use zeroize::Zeroizing;

use super::result_lines;
use crate::cli::json::set_field;
use crate::cli::output::OutputFormat;
use crate::cli::prompt;
use crate::crypto::random;

/// A generated password is this many groups of letters and digits, joined by hyphens.
const GENERATED_GROUPS: usize = 4;
const GENERATED_GROUP_LEN: usize = 5;

#[derive(Args)]
#[group(multiple = false)]
pub struct PasswordArgs {
    /// Generate a random password, and print it
    #[arg(long)]
    generate_password: bool,
    /// Enter a password hash from another system instead of a password
    #[arg(long)]
    hashed: bool,
}

impl PasswordArgs {
    /// Generates or prompts for the password, as the flags say.
    pub fn choose(&self) -> Result<ChosenPassword> {
        if self.generate_password {
            Ok(ChosenPassword::Generated(generate_password()))
        } else if self.hashed {
            Ok(ChosenPassword::Hash(prompt::read_secret("Password hash")?))
        } else {
            Ok(ChosenPassword::Entered(prompt::read_new_secret("Password")?))
        }
    }
}

pub enum ChosenPassword {
    Entered(Zeroizing<String>),
    Generated(Zeroizing<String>),
    Hash(Zeroizing<String>),
}

impl ChosenPassword {
    /// Sets the `password` or `password_hash` field of a user's JSON.
    pub fn add_to(&self, user: &mut Value) {
        match self {
            Self::Entered(password) | Self::Generated(password) => {
                set_field(user, "password", password.as_str());
            }
            Self::Hash(hash) => set_field(user, "password_hash", hash.trim()),
        }
    }

    /// Prints the result of a command that set this password. Only a generated password is shown.
    pub fn print_result(
        &self,
        format: OutputFormat,
        mut user: Value,
        summary: String,
    ) -> Result<()> {
        let mut lines = result_lines(summary, &user);
        if let Self::Generated(password) = self {
            lines.push(format!("Password: {}", password.as_str()));
            self.add_to(&mut user);
        }
        format.print_result(&user, &lines)
    }
}

/// Generates a password with every class of character that a password policy can require. The
/// hyphens are its symbols.
fn generate_password() -> Zeroizing<String> {
    loop {
        let groups: [String; GENERATED_GROUPS] =
            std::array::from_fn(|_| random::alphanumeric(GENERATED_GROUP_LEN));
        let password = Zeroizing::new(groups.join("-"));
        if password.contains(char::is_lowercase)
            && password.contains(char::is_uppercase)
            && password.contains(char::is_numeric)
        {
            return password;
        }
    }
}
