//! Listeners with bounds, which know nothing of what is served on them.

pub mod https;
pub mod request;
mod tcp;
mod throttle;
mod udp;

pub use tcp::{ConnectionLimiter, ConnectionPermit, adopt_tcp_listener, bind_tcp};
pub use throttle::FailureThrottle;
pub use udp::{bind_udp, bind_udp_for_peer};
