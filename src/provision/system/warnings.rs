//! What an operator should mend before it causes trouble.

use crate::crypto::{Secret, trust};
use crate::model::{
    BackupSettings, Client, ExternalAddress, HasUploadSchedule, Id, LdapServer, Licence,
    LogSettings, OauthClient, Policy, PolicyAttachment, RadiusPolicy, Record, RecordKind,
    SsoGroupFilter, TacacsPolicy, Timestamp, TrustedCa,
};
use crate::store::Snapshot;

/// RFC 2865 section 3 and RFC 8907 section 10.5.1.
const MIN_SECRET: usize = 16;
const NOTICE_DAYS: u64 = 30;

/// `certificate` is when the one that the server shows expires, in Unix seconds.
pub fn collect(view: &Snapshot, certificate: Option<u64>, now: Timestamp) -> Vec<String> {
    let mut all = clients::<RadiusPolicy>(view, |client| &client.secret);
    all.extend(clients::<TacacsPolicy>(view, |client| &client.secret));

    let own = ("The server's certificate".to_owned(), certificate.map(Timestamp::from_seconds));
    let authorities = view.table::<TrustedCa>().iter().map(|authority| {
        let expiry = trust::root_certificates(Some(&authority.certificate))
            .iter()
            .filter_map(|der| trust::not_after(der))
            .min();
        (format!("The trusted CA \"{}\"", authority.name), expiry.map(Timestamp::from_seconds))
    });
    let licence =
        view.get::<Licence>(Id::FIRST).map(|licence| ("The licence".into(), licence.terms.expires));
    for (what, expiry) in [own].into_iter().chain(authorities).chain(licence) {
        let soon = expiry.filter(|expiry| *expiry < now.plus_days(NOTICE_DAYS));
        all.extend(soon.map(|at| {
            format!(
                "{what} {} on {}.",
                if at < now { "expired" } else { "expires" },
                at.date_time().date()
            )
        }));
    }
    for TrustedCa { name, crl, .. } in view.table::<TrustedCa>().iter().map(|one| &**one) {
        let overdue = trust::earliest_crl_next_update(crl).filter(|due| *due < now.seconds());
        all.extend(
            overdue.map(|_| {
                format!("The revocation list of the trusted CA \"{name}\" is out of date.")
            }),
        );
    }
    let has_applications = view.table::<OauthClient>().iter().next().is_some();
    if has_applications && view.singleton::<ExternalAddress>().origin().is_none() {
        all.push("Set system/external_ip_fqdn, or the OAuth issuer changes with the address that is asked.".into());
    }
    for server in view.table::<LdapServer>().iter().filter(|server| !server.starttls) {
        let mut urls = [&server.url, &server.secondary_url].into_iter();
        let clear = urls.find(|url| url.starts_with("ldap:"));
        all.extend(
            clear.map(|url| {
                format!("Passwords go to {url} in clear. Use ldaps://, or set starttls.")
            }),
        );
    }
    let mute =
        view.table::<SsoGroupFilter>().iter().filter(|filter| filter.secret.expose().is_empty());
    all.extend(mute.map(|filter| {
        format!("The group filter \"{}\" has no secret, so it is sent nothing.", filter.name)
    }));
    all.extend(failed_upload::<BackupSettings>(view, "backup"));
    all.extend(failed_upload::<LogSettings>(view, "log"));
    all
}

fn clients<P: Policy>(view: &Snapshot, secret: fn(&P::Client) -> &Secret) -> Vec<String>
where
    PolicyAttachment<P>: Record,
{
    let faults = |client: &P::Client| {
        let is_short =
            !client.certificate().is_required() && secret(client).expose().len() < MIN_SECRET;
        let is_alone =
            view.table::<PolicyAttachment<P>>().linking_to(client.id().link()).next().is_none();
        let start = format!("The {} \"{}\"", <P::Client>::NOUN, client.name());
        [
            is_short.then(|| {
                format!("{start} has a short secret. Use at least {MIN_SECRET} random characters.")
            }),
            is_alone.then(|| format!("{start} is in no policy, so its requests are refused.")),
        ]
    };
    view.table::<P::Client>().iter().flat_map(|client| faults(client)).flatten().collect()
}

fn failed_upload<S: HasUploadSchedule>(view: &Snapshot, what: &str) -> Option<String> {
    let settings = view.singleton::<S>();
    let (_, fault) =
        settings.schedule().last_error.as_ref().filter(|_| settings.schedule().enabled)?;
    Some(format!("The last {what} upload failed: {fault}"))
}
