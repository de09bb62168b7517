//! Listeners with bounds, which know nothing of what is served on them.

pub mod https;
mod tcp;
mod throttle;

pub use tcp::{Connections, Place, listen};
pub use throttle::Throttle;
