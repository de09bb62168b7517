//! `/radiuspolicyclient/` and `/tacpluspolicyclient/`: which clients a policy serves.

use crate::api::resource::{
    EXACT, EXACT_OR_IN, NameReference, Resource, UriReference, at, index_by_reference,
};
use crate::model::{
    Id, PermissionArea, Policy, PolicyAttachment, RadiusPolicy, Record, TacacsPolicy,
};
use crate::store::ValidationError;

/// The policy and the client, if the request gives them by name.
type Named<P> = (Option<Id<P>>, Option<Id<<P as Policy>::Client>>);

pub fn radius() -> Resource<PolicyAttachment<RadiusPolicy>, Named<RadiusPolicy>> {
    declare("radiuspolicyclient", PermissionArea::RadiusPolicies, "radiuspolicies", "radiusclients")
}

pub fn tacacs() -> Resource<PolicyAttachment<TacacsPolicy>, Named<TacacsPolicy>> {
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
    policies: &'static str,
    clients: &'static str,
) -> Resource<PolicyAttachment<P>, Named<P>>
where
    PolicyAttachment<P>: Record,
{
    let mut r = Resource::<PolicyAttachment<P>, Named<P>>::new(
        path,
        area,
        "GET POST",
        "GET DELETE",
        "Puts a client under a policy.",
    );
    r.field("policy", UriReference::to(policies), "Or give policy_name.")
        .stored_at(at!(policy))
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, P>);
    r.field("client", UriReference::to(clients), "Or give client_name.")
        .stored_at(at!(client))
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, P::Client>);
    r.field("policy_name", NameReference::in_resource(policies), "The policy's name.")
        .getter(|row| row.policy)
        .setter(|d, id| d.extra.0 = Some(id))
        .filterable(EXACT);
    r.field("client_name", NameReference::in_resource(clients), "The client's name.")
        .getter(|row| row.client)
        .setter(|d, id| d.extra.1 = Some(id))
        .alias("policy_client")
        .filterable(EXACT);
    r.save = |w, draft| {
        let policy = either("policy", draft.record.policy, draft.extra.0)?;
        let client = either("client", draft.record.client, draft.extra.1)?;
        w.transaction.put(PolicyAttachment { id: Id::default(), policy, client })
    };
    r
}

fn either<R>(
    field: &'static str,
    by_uri: Id<R>,
    by_name: Option<Id<R>>,
) -> Result<Id<R>, ValidationError> {
    match by_name {
        None if by_uri.is_new() => Err(ValidationError::for_field(
            field,
            format!("One of {field} and {field}_name is required."),
        )),
        None => Ok(by_uri),
        Some(id) if by_uri.is_new() || by_uri == id => Ok(id),
        Some(_) => Err(ValidationError::for_field(
            field,
            format!("This and {field}_name name different records."),
        )),
    }
}
