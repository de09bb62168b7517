//! Clients and their policies, for both protocols.

use crate::crypto::trust::TrustStoreError;
use crate::model::{
    AccessRules, Client, Group, Id, LdapServer, MacGroup, Policy, PolicyAttachment, PushSettings,
    RadiusPolicy, Realm, Record, RecordKind, SmsGateway, SmtpServer, Timestamp, TrustedCa,
};
use crate::provision::system::licence::put_within_licence;
use crate::store::{Snapshot, Transaction, ValidationError};

pub fn save_client<C: Client>(
    transaction: &mut Transaction,
    client: C,
    now: Timestamp,
) -> Result<Id<C>, ValidationError> {
    let certificate = client.certificate();
    let stored = transaction.get(client.id()).map(|old| old.certificate());
    if certificate.is_required() != certificate.trusted_ca.is_some() && stored != Some(certificate)
    {
        let message = "Give both certificate_name and certificate_authority, or neither.";
        return Err(ValidationError::for_field("certificate_authority", message));
    }
    // Whichever of the two a request is known by must lead to one client.
    let field = if certificate.is_required() { "certificate_name" } else { "address" };
    let same = |other: &C| {
        other.id() != client.id()
            && other.certificate().name == certificate.name
            && (certificate.is_required()
                || other.address().subnets() == client.address().subnets())
    };
    if let Some(other) = transaction.table::<C>().iter().find(|other| same(other)) {
        let message = format!("The {} \"{}\" already has this {field}.", C::NOUN, other.name());
        return Err(ValidationError::for_field(field, message));
    }
    put_within_licence(transaction, client, now)
}

/// What a request says about who a policy admits.
#[derive(Default)]
pub struct AccessRulesChange {
    pub all_users: Option<bool>,
    pub groups: Option<Vec<Id<Group>>>,
    pub realms: Option<Vec<Id<Realm>>>,
    pub default_realm: Option<Option<Id<Realm>>>,
    pub all_mac_devices: Option<bool>,
    pub mac_groups: Option<Vec<Id<MacGroup>>>,
}

pub fn save_radius_policy(
    transaction: &mut Transaction,
    mut policy: RadiusPolicy,
    mut audience: AccessRulesChange,
) -> Result<Id<RadiusPolicy>, ValidationError> {
    let (all, some) = (&mut policy.all_mac_devices, &mut policy.mac_groups);
    crate::provision::all_or_some(
        (all, audience.all_mac_devices),
        (some, audience.mac_groups.take()),
    );
    save_policy(transaction, policy, audience)
}

impl AccessRulesChange {
    /// Naming groups always restricts a policy, and only `all_users` opens it again.
    pub fn apply(self, admission: &mut AccessRules) {
        let (all, some) = (&mut admission.all_users, &mut admission.groups);
        crate::provision::all_or_some((all, self.all_users), (some, self.groups));
        if let Some(realms) = self.realms {
            let kept = admission
                .default_realm
                .map(|id| realms.iter().find(|own| **own == id).or(realms.first()));
            (admission.default_realm, admission.realms) = (kept.flatten().copied(), realms);
        }
        admission.default_realm = self.default_realm.unwrap_or(admission.default_realm);
    }
}

pub fn save_policy<P: Policy>(
    transaction: &mut Transaction,
    mut policy: P,
    audience: AccessRulesChange,
) -> Result<Id<P>, ValidationError> {
    audience.apply(policy.access_rules_mut());
    transaction.put(policy)
}

pub fn delete_policy<P: Policy>(
    transaction: &mut Transaction,
    policy: &P,
) -> Result<(), ValidationError>
where
    PolicyAttachment<P>: Record,
{
    check_is_last(transaction, policy)?;
    transaction.delete(policy.id())
}

/// Refuses if what the policy no longer takes would fall to a later one, which might admit more.
pub(in crate::provision) fn check_is_last<P: Policy>(
    transaction: &Transaction,
    policy: &P,
) -> Result<(), ValidationError>
where
    PolicyAttachment<P>: Record,
{
    let attachments = transaction.table::<PolicyAttachment<P>>();
    let rank = |policy: &P| (policy.priority(), policy.id());
    for client in
        attachments.linking_to(policy.id().link()).filter_map(|own| transaction.get(own.client))
    {
        let mut others = attachments
            .linking_to(client.id().link())
            .filter_map(|other| transaction.get(other.policy));
        if let Some(later) = others.find(|other| rank(other) > rank(policy)) {
            return Err(ValidationError::new(format!(
                "Requests from \"{}\" would fall to the policy \"{}\", which may admit more users. \
                Detach that client from the policy \"{}\" first.",
                client.name(),
                later.name(),
                policy.name(),
            )));
        }
    }
    Ok(())
}

pub fn save_trusted_ca(
    transaction: &mut Transaction,
    mut authority: TrustedCa,
) -> Result<Id<TrustedCa>, ValidationError> {
    authority.reparse().map_err(|fault| match fault {
        TrustStoreError::InvalidCertificate => ValidationError::for_field(
            "certificate",
            "This must be one or more X.509 certificates in PEM.",
        ),
        TrustStoreError::InvalidCrl => ValidationError::for_field(
            "crl",
            "This must be one or more version 2 revocation lists in PEM.",
        ),
        TrustStoreError::DuplicateCrlIssuer => ValidationError::for_field(
            "crl",
            "Two lists have the same issuer. Give only the latest.",
        ),
        TrustStoreError::InvalidCrlSignature => ValidationError::for_field(
            "crl",
            "A list was not signed by the authority that it names.",
        ),
    })?;
    if authority.certificate.contains("PRIVATE KEY") {
        return Err(ValidationError::for_field(
            "certificate",
            "This holds a private key. Leave it out.",
        ));
    }
    transaction.put(authority)
}

/// A client that names it is refused from then on, but an outbound connection would trust more.
pub fn delete_trusted_ca(
    transaction: &mut Transaction,
    id: Id<TrustedCa>,
) -> Result<(), ValidationError> {
    fn naming<R: Record>(view: &Snapshot, id: Id<TrustedCa>) -> Option<&'static str> {
        view.table::<R>().linking_to(id.link()).next().map(|_| R::NOUN)
    }
    let kinds =
        [naming::<LdapServer>, naming::<SmtpServer>, naming::<SmsGateway>, naming::<PushSettings>];
    match kinds.iter().find_map(|naming| naming(transaction, id)) {
        Some(noun) => Err(ValidationError::new(format!(
            "The {noun} would fall back to the system's authorities. Change its certificate_authority first."
        ))),
        None => transaction.delete(id),
    }
}
