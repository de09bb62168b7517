//! `/radiuspolicyclient/` and `/tacpluspolicyclient/`: which clients a policy applies to.

use crate::api::resource::{
    Draft, EXACT, EXACT_OR_IN, NameReference, Resource, UriReference, at, index_by_reference,
};
use crate::model::{
    Id, PermissionArea, Policy, PolicyAttachment, RadiusPolicy, Record, TacacsPolicy,
};
use crate::store::{Transaction, ValidationError};

/// The ids that `policy_name` and `client_name` resolved to. Each is `None` if the request does not
/// give that field.
pub struct AttachmentByName<P: Policy> {
    policy: Option<Id<P>>,
    client: Option<Id<P::Client>>,
}

impl<P: Policy> Default for AttachmentByName<P> {
    fn default() -> Self {
        Self { policy: None, client: None }
    }
}

type AttachmentResource<P> = Resource<PolicyAttachment<P>, AttachmentByName<P>>;

pub fn radius() -> AttachmentResource<RadiusPolicy> {
    declare("radiuspolicyclient", PermissionArea::RadiusPolicies, "radiuspolicies", "radiusclients")
}

pub fn tacacs() -> AttachmentResource<TacacsPolicy> {
    declare(
        "tacpluspolicyclient",
        PermissionArea::TacacsPolicies,
        "tacpluspolicies",
        "tacplusclients",
    )
}

fn declare<P: Policy>(
    path: &'static str,
    area: PermissionArea,
    policies_path: &'static str,
    clients_path: &'static str,
) -> AttachmentResource<P>
where
    PolicyAttachment<P>: Record,
{
    let mut resource = AttachmentResource::<P>::new(
        path,
        area,
        "GET POST",
        "GET DELETE",
        "Each record applies one policy to one client.",
    );
    resource
        .field(
            "policy",
            UriReference::to(policies_path),
            "The policy to apply. Give either this or policy_name.",
        )
        .stored_at(at!(policy))
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, P>);
    resource
        .field(
            "client",
            UriReference::to(clients_path),
            "The client that the policy applies to. Give either this or client_name.",
        )
        .stored_at(at!(client))
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, P::Client>);
    resource
        .field("policy_name", NameReference::in_resource(policies_path), "The name of the policy.")
        .getter(|attachment| attachment.policy)
        .setter(|draft, policy| draft.extra.policy = Some(policy))
        .filterable(EXACT);
    resource
        .field("client_name", NameReference::in_resource(clients_path), "The name of the client.")
        .getter(|attachment| attachment.client)
        .setter(|draft, client| draft.extra.client = Some(client))
        // The API that Postern is compatible with documents this filter as `policy_client` on
        // `/radiuspolicyclient/`, so clients written for that API may send that name.
        .alias("policy_client")
        .filterable(EXACT);
    resource.save = |writer, draft| save_attachment(writer.transaction, draft);
    resource
}

fn save_attachment<P: Policy>(
    transaction: &mut Transaction,
    draft: Draft<PolicyAttachment<P>, AttachmentByName<P>>,
) -> Result<Id<PolicyAttachment<P>>, ValidationError>
where
    PolicyAttachment<P>: Record,
{
    let policy = resolve_reference("policy", draft.record.policy, draft.extra.policy)?;
    let client = resolve_reference("client", draft.record.client, draft.extra.client)?;
    transaction.put(PolicyAttachment { id: Id::default(), policy, client })
}

/// Returns the record that a request gave by URI in `field`, by name in `{field}_name`, or in both.
fn resolve_reference<R>(
    field: &'static str,
    by_uri: Id<R>,
    by_name: Option<Id<R>>,
) -> Result<Id<R>, ValidationError> {
    // A URI field that was left out keeps `Id::default()`, for which `is_new` is true.
    let is_uri_given = !by_uri.is_new();
    if let Some(by_name) = by_name {
        if is_uri_given && by_uri != by_name {
            let message = format!("This and {field}_name name different records.");
            return Err(ValidationError::for_field(field, message));
        }
        return Ok(by_name);
    }
    if !is_uri_given {
        let message = format!("One of {field} and {field}_name is required.");
        return Err(ValidationError::for_field(field, message));
    }
    Ok(by_uri)
}
