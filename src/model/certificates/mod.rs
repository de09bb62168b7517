//! The records of certificates, their CAs and SCEP enrolment.

mod own_certificate;
mod scep;
mod trusted_ca;
mod user_certificate;

pub use own_certificate::*;
pub use scep::*;
pub use trusted_ca::*;
pub use user_certificate::*;
