//! The REST resources for certificates, their CAs and SCEP enrolment.

pub(super) mod certificateauthority;
pub(super) mod scep;
pub(super) mod trustedcas;
pub(super) mod usercerts;
