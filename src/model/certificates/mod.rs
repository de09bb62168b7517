//! The records of certificates, their CAs and SCEP enrolment.

mod own_certificate;
mod scep;
mod trusted_ca;
mod user_certificate;

pub use own_certificate::{Certificate, CertificateRole};
pub use scep::{ScepRequest, ScepSettings, ScepStatus};
pub use trusted_ca::{DeviceCertificate, TrustedCa};
pub use user_certificate::{
    ExternalCertificateRules, RevocationReason, UserCertificate, UsernameSource,
};
