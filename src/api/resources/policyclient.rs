//! `/radiuspolicyclient/` and `/tacpluspolicyclient/`: which clients a policy serves.

use crate::api::resource::{EXACT, Name, ONE_OF, Resource, Uri, at, by_link};
use crate::model::{Area, Attachment, Id, Policy, RadiusPolicy, Record, TacacsPolicy};
use crate::store::Invalid;

/// The policy and the client, if the request gives them by name.
type Named<P> = (Option<Id<P>>, Option<Id<<P as Policy>::Client>>);

pub fn radius() -> Resource<Attachment<RadiusPolicy>, Named<RadiusPolicy>> {
    declare("radiuspolicyclient", Area::RadiusPolicies, "radiuspolicies", "radiusclients")
}

pub fn tacacs() -> Resource<Attachment<TacacsPolicy>, Named<TacacsPolicy>> {
    declare("tacpluspolicyclient", Area::TacacsPolicies, "tacpluspolicies", "tacplusclients")
}

fn declare<P: Policy>(
    path: &'static str,
    area: Area,
    policies: &'static str,
    clients: &'static str,
) -> Resource<Attachment<P>, Named<P>>
where
    Attachment<P>: Record,
{
    let mut r = Resource::<Attachment<P>, Named<P>>::new(
        path,
        area,
        "GET POST",
        "GET DELETE",
        "Puts a client under a policy.",
    );
    r.field("policy", Uri::to(policies), "Or give policy_name.")
        .stored(at!(policy))
        .filter(ONE_OF)
        .index(by_link::<_, P>);
    r.field("client", Uri::to(clients), "Or give client_name.")
        .stored(at!(client))
        .filter(ONE_OF)
        .index(by_link::<_, P::Client>);
    r.field("policy_name", Name::in_resource(policies), "The policy's name.")
        .get(|row| row.policy)
        .set(|d, id| d.extra.0 = Some(id))
        .filter(EXACT);
    r.field("client_name", Name::in_resource(clients), "The client's name.")
        .get(|row| row.client)
        .set(|d, id| d.extra.1 = Some(id))
        .alias("policy_client")
        .filter(EXACT);
    r.save = |w, draft| {
        let policy = either("policy", draft.record.policy, draft.extra.0)?;
        let client = either("client", draft.record.client, draft.extra.1)?;
        w.transaction.put(Attachment { id: Id::default(), policy, client })
    };
    r
}

fn either<R>(field: &'static str, by_uri: Id<R>, by_name: Option<Id<R>>) -> Result<Id<R>, Invalid> {
    match by_name {
        None if by_uri.is_new() => {
            Err(Invalid::field(field, format!("One of {field} and {field}_name is required.")))
        }
        None => Ok(by_uri),
        Some(id) if by_uri.is_new() || by_uri == id => Ok(id),
        Some(_) => {
            Err(Invalid::field(field, format!("This and {field}_name name different records.")))
        }
    }
}
