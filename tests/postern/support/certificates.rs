//! A certificate authority (CA) that is independent of Postern's own, built on rcgen.

use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType,
    IsCa, KeyIdMethod, KeyPair, RevokedCertParams, date_time_ymd,
};

pub struct TestCa(CertifiedIssuer<'static, KeyPair>);

impl TestCa {
    /// Creates a self-signed CA whose common name is `name`.
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    /// Returns the CA's certificate in PEM.
    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// Issues a certificate for `name`. Writes it, followed by its key, to one PEM file in `dir`,
    /// and returns the file's path.
    pub fn issue(&self, dir: &Path, name: &str, serial: u64) -> PathBuf {
        let mut params = CertificateParams::new([name.into()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        params.serial_number = Some(serial.into());
        self.issue_as(&params, dir.join(format!("{name}-{serial}.pem")))
    }

    /// Issues any certificate, and writes it to `path` with its key.
    pub fn issue_as(&self, params: &CertificateParams, path: PathBuf) -> PathBuf {
        let key = KeyPair::generate().unwrap();
        let certificate = params.signed_by(&key, &self.0).unwrap();
        std::fs::write(&path, certificate.pem() + &key.serialize_pem()).unwrap();
        path
    }

    /// Returns a CRL, in PEM, that revokes the certificate with this serial number.
    pub fn crl_revoking(&self, serial: u64) -> String {
        let revoked = RevokedCertParams {
            serial_number: serial.into(),
            revocation_time: date_time_ymd(2020, 1, 1),
            reason_code: None,
            invalidity_date: None,
        };
        let crl = CertificateRevocationListParams {
            this_update: date_time_ymd(2020, 1, 1),
            next_update: date_time_ymd(2090, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![revoked],
            key_identifier_method: KeyIdMethod::Sha256,
        };
        crl.signed_by(&self.0).unwrap().pem().unwrap()
    }
}
