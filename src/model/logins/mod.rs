//! What a login reads and changes: the account, its failure counts and locks, browser sessions, and
//! the reasons with which a request can end.

mod account;
mod account_groups;
mod blocked_source;
mod familiar_sources;
mod last_login;
mod lockout;
mod login_state;
mod protection;
mod reason;
mod source;
mod web_session;
mod web_settings;

pub use account::*;
pub use account_groups::AccountGroups;
pub use blocked_source::*;
pub use familiar_sources::*;
pub use last_login::*;
pub use lockout::*;
pub use login_state::*;
pub use protection::*;
pub use reason::*;
pub use source::*;
pub use web_session::*;
pub use web_settings::*;
