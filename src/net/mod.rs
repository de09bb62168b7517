//! Listeners with bounds, which know nothing of what is served on them.

pub mod https;
pub mod request;
mod tcp;
mod throttle;
mod udp;

pub use tcp::{Connections, Place, adopt, listen};
pub use throttle::Throttle;
pub use udp::{bind_udp, udp_towards};
