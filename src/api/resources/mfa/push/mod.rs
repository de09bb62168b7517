//! Push approval, in which a user approves a login by opening a link that Postern sends them.
//!
//! `/pushsettings/` says how the link is sent. An application starts a push with `/pushauth/`, a
//! user's app may answer one through `/pushauthresp/`, and `/pushpoll/` reports how one stands.

mod pushauth;
mod pushauthresp;
mod pushpoll;
mod pushsettings;

pub use pushauth::ask;
pub use pushauthresp::respond;
pub use pushpoll::poll;
pub use pushsettings::settings;
