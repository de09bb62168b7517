//! Finds problems in the configuration that an operator should fix before they cause trouble.

use crate::crypto::{Secret, trust};
use crate::model::{
    BackupSettings, Client, ExternalAddress, FailedUpload, HasUploadSchedule, Id, LdapServer,
    Licence, LogSettings, OauthClient, Permissions, Policy, PolicyAttachment, RadiusPolicy, Record,
    RecordKind, SsoGroupFilter, TacacsPolicy, Timestamp, TrustedCa,
};
use crate::provision::logins::attack_warnings;
use crate::provision::policies::{shifting_sessions, tacacs_rules, unreachable};
use crate::store::Snapshot;

/// RFC 2865 section 3 and RFC 8907 section 10.5.1 recommend shared secrets of this length.
const MIN_SECRET_BYTES: usize = 16;
/// A warning appears this long before a certificate or the licence expires.
const EXPIRY_NOTICE_DAYS: u64 = 30;

/// Returns every warning, as sentences for the operator. `server_certificate_expiry` is in Unix
/// seconds, and belongs to the certificate that the server presents.
pub fn collect(
    view: &Snapshot,
    server_certificate_expiry: Option<u64>,
    reader: Permissions,
    now: Timestamp,
) -> Vec<String> {
    let mut collector = WarningCollector { view, now, warnings: Vec::new() };
    collector.warnings.extend(attack_warnings::collect(view, reader, now));
    collector.check_clients::<RadiusPolicy>(|client| &client.secret);
    collector.check_clients::<TacacsPolicy>(|client| &client.secret);
    collector.warnings.extend(tacacs_rules::deny_warnings(view, reader));
    collector.warnings.extend(unreachable::warnings(view));
    collector.warnings.extend(shifting_sessions::warnings(view));
    collector.check_expiries(server_certificate_expiry.map(Timestamp::from_seconds));
    collector.check_revocation_lists();
    collector.check_oauth_issuer();
    collector.check_ldap_encryption();
    collector.check_sso_secrets();
    collector.check_last_upload::<BackupSettings>("backup");
    collector.check_last_upload::<LogSettings>("log");
    collector.warnings
}

struct WarningCollector<'a> {
    view: &'a Snapshot,
    now: Timestamp,
    warnings: Vec<String>,
}

impl WarningCollector<'_> {
    fn check_clients<P: Policy>(&mut self, secret_of: fn(&P::Client) -> &Secret)
    where
        PolicyAttachment<P>: Record,
    {
        let attachments = self.view.table::<PolicyAttachment<P>>();
        for client in self.view.table::<P::Client>().iter() {
            let subject = format!("The {} \"{}\"", <P::Client>::NOUN, client.name());
            let relies_on_secret = !client.certificate().is_required();
            if relies_on_secret && secret_of(client).expose().len() < MIN_SECRET_BYTES {
                self.warnings.push(format!(
                    "{subject} has a short secret. Use at least {MIN_SECRET_BYTES} random characters."
                ));
            }
            if attachments.linking_to(client.id().link()).next().is_none() {
                self.warnings
                    .push(format!("{subject} is in no policy, so its requests are refused."));
            }
        }
    }

    fn check_expiries(&mut self, server_certificate_expiry: Option<Timestamp>) {
        self.check_expiry("The server's certificate", server_certificate_expiry);
        for ca in self.view.table::<TrustedCa>().iter() {
            let certificates = trust::root_certificates(Some(&ca.certificate));
            let earliest = certificates.iter().filter_map(|der| trust::not_after(der)).min();
            let subject = format!("The trusted CA \"{}\"", ca.name);
            self.check_expiry(&subject, earliest.map(Timestamp::from_seconds));
        }
        if let Some(licence) = self.view.get::<Licence>(Id::FIRST) {
            self.check_expiry("The licence", licence.terms.expires);
        }
    }

    fn check_expiry(&mut self, subject: &str, expiry: Option<Timestamp>) {
        if let Some(expiry) = expiry
            && expiry < self.now.plus_days(EXPIRY_NOTICE_DAYS)
        {
            let verb = if expiry < self.now { "expired" } else { "expires" };
            self.warnings.push(format!("{subject} {verb} on {}.", expiry.date_time().date()));
        }
    }

    fn check_revocation_lists(&mut self) {
        for ca in self.view.table::<TrustedCa>().iter() {
            let next_update = trust::earliest_crl_next_update(&ca.crl);
            if next_update.is_some_and(|due| due < self.now.seconds()) {
                self.warnings.push(format!(
                    "The revocation list of the trusted CA \"{}\" is out of date.",
                    ca.name
                ));
            }
        }
    }

    fn check_oauth_issuer(&mut self) {
        let has_oauth_clients = self.view.table::<OauthClient>().iter().next().is_some();
        if has_oauth_clients && self.view.singleton::<ExternalAddress>().origin().is_none() {
            let warning = "Set system/external_ip_fqdn, or the OAuth issuer changes with the \
                address that is asked.";
            self.warnings.push(warning.into());
        }
    }

    fn check_ldap_encryption(&mut self) {
        for server in self.view.table::<LdapServer>().iter().filter(|server| !server.starttls) {
            let urls = [&server.url, &server.secondary_url];
            if let Some(url) = urls.into_iter().find(|url| url.starts_with("ldap:")) {
                self.warnings.push(format!(
                    "Passwords go to {url} in clear. Use ldaps://, or set starttls."
                ));
            }
        }
    }

    fn check_sso_secrets(&mut self) {
        for filter in self.view.table::<SsoGroupFilter>().iter() {
            if filter.secret.expose().is_empty() {
                self.warnings.push(format!(
                    "The group filter \"{}\" has no secret, so it is sent nothing.",
                    filter.name
                ));
            }
        }
    }

    fn check_last_upload<S: HasUploadSchedule>(&mut self, upload_name: &str) {
        let settings = self.view.singleton::<S>();
        let schedule = settings.schedule();
        if schedule.enabled
            && let Some(FailedUpload { message: error, .. }) = &schedule.last_error
        {
            self.warnings.push(format!("The last {upload_name} upload failed: {error}"));
        }
    }
}
