//! The records of logins, lockout and browser sessions.

mod account;
mod lockout;
mod login_state;
mod reason;
mod web_session;

pub use account::{Account, AccountStatus, LastLoginPage};
pub use lockout::{LockoutPolicy, LockoutRule};
pub use login_state::{FailureKind, LoginState, UncommittedFlags};
pub use reason::Reason;
pub use web_session::{CredentialVersion, PasswordLink, SecurityKey, WebSession, WebSettings};
