//! The REST resources for certificates, their CAs and SCEP enrolment.

pub(super) mod certificateauthority;
mod holder;
pub(super) mod scep;
pub(super) mod trustedcas;
pub(super) mod usercerts;
