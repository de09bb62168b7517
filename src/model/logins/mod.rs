//! The records of logins, lockout and browser sessions.

mod account;
mod last_login;
mod lockout;
mod login_state;
mod reason;
mod web_session;

pub use account::{Account, AccountStatus};
pub use last_login::LastLoginPage;
pub use lockout::{LockoutPolicy, LockoutRule};
pub use login_state::{FailureKind, FailureOutcome, LoginState};
pub use reason::Reason;
pub use web_session::{CredentialVersion, PasswordLink, SecurityKey, WebSession, WebSettings};
