//! Sockets and listeners, with limits on what a peer can use up.
//!
//! Nothing here knows about users, the store or events. The HTTP frontends build on
//! [`crate::http`], which in turn builds on [`https`] and [`request`].

pub mod hangup;
pub mod https;
pub mod request;
mod tcp;
mod throttle;
mod udp;

pub use tcp::{ConnectionLimiter, ConnectionPermit, adopt_tcp_listener, bind_tcp};
pub use throttle::FailureThrottle;
pub use udp::{bind_udp, bind_udp_for_peer};
