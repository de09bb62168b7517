//! What devices report that users have done, and what follows from it.

mod dynamic;
mod fold;
mod ledger;
mod report;
mod sessions;
mod sieve;
pub mod sso;

pub use dynamic::{Order, Unheeded};
pub use ledger::{Ledger, Task};
pub use report::Report;
pub use sessions::{Recording, Sessions};
