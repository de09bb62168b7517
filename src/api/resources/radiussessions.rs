//! `/radiussessions/`, and the orders that end or change one.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::StatusCode;

use super::usageprofiles::ANY;
use crate::accounting::{Order, Unheeded};
use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{
    Action, Choice, EXACT, Flag, List, Nested, Nullable, Resource, SEARCH_IN, Text, Time, at,
};
use crate::model::{Area, Ending, Id, Reason, Session, SessionFacts};
use crate::provision::attributes;
use crate::store::Invalid;

pub fn declare() -> Resource<Session> {
    type Read<T> = fn(&SessionFacts) -> &T;
    let about = "Who is online, and who was. DELETE only forgets a session.";
    let mut r =
        Resource::<Session>::new("radiussessions", Area::Sessions, "GET", "GET DELETE", about);
    let texts: [(_, Read<str>, _); _] = [
        ("username", |facts| &facts.username, "As the device sent it."),
        ("session_id", |facts| &facts.session_id, "Acct-Session-Id."),
        ("client", |facts| &facts.client, "The client's name."),
        ("nas_identifier", |facts| &facts.nas_identifier, "NAS-Identifier."),
        ("origin", |facts| &facts.origin, "Calling-Station-Id."),
        ("called_station", |facts| &facts.called_station, "Called-Station-Id."),
    ];
    for (name, read, help) in texts {
        r.field(name, Text::max(253), help)
            .get(move |session| read(&session.facts).into())
            .filter(SEARCH_IN);
    }
    let addresses: [(_, Read<Option<IpAddr>>, _); _] = [
        ("address", |facts| &facts.address, "Where its records come from."),
        ("nas_address", |facts| &facts.nas_address, "The device's own, as it says."),
        ("framed_address", |facts| &facts.framed_address, "The user's."),
    ];
    for (name, read, help) in addresses {
        r.field(name, Nullable(Text::max(45)), help)
            .get(move |session| read(&session.facts).map(|address| address.to_string()))
            .filter(EXACT);
    }
    r.field("active", Flag, "It has not ended.").get(Session::is_active).filter(EXACT);
    let endings = Choice::of(&[
        ("stop", Ending::Stopped),
        ("restart", Ending::Restarted),
        ("stale", Ending::Stale),
        ("disconnect", Ending::Disconnected),
    ]);
    r.field("ended_by", Nullable(endings), "What ended it.")
        .get(|session| session.ending)
        .filter(EXACT);
    r.field("started_at", Time, "By this server's clock.").get(|session| session.started);
    r.field("updated_at", Time, "When its last record came.").get(|session| session.updated);
    r.field("seconds", ANY, "Acct-Session-Time.").get(|session| session.facts.seconds.into());
    r.field("input_octets", ANY, "From the user.").get(|session| session.facts.input_octets);
    r.field("output_octets", ANY, "To the user.").get(|session| session.facts.output_octets);
    r.follows_accounting = true;
    r
}

const STATUSES: &[(u16, &str)] = &[
    (200, "The device did it."),
    (502, "The device refused."),
    (504, "The device did not answer."),
];

pub fn disconnect() -> Action<()> {
    let (path, about) = ("radiussessions/{parent}/disconnect", "Sends a Disconnect-Request.");
    Action::new(path, Area::Sessions, about, STATUSES, |api, call, ()| {
        Box::pin(send(api, call, Order::Disconnect))
    })
}

#[derive(Clone, Default)]
pub struct Wanted {
    vendor: String,
    attribute: String,
    value: String,
}

pub fn change() -> Action<Vec<Wanted>> {
    let (path, about) = ("radiussessions/{parent}/coa", "Sends a CoA-Request.");
    let mut action =
        Action::new(path, Area::Sessions, about, STATUSES, |api, call, wanted: Vec<Wanted>| {
            Box::pin(async move {
                let encode = |one: &Wanted| {
                    attributes::encode(&api.dictionary, &one.vendor, &one.attribute, &one.value)
                };
                let encoded: Result<_, _> = wanted.iter().map(encode).collect();
                let encoded =
                    encoded.map_err(|invalid| Invalid::field("attributes", invalid.message))?;
                send(api, call, Order::Change(encoded)).await
            })
        });
    let wanted = Nested::<Wanted>::new(|f| {
        f.field("vendor", Text::max(40), "Default for a standard attribute.").stored(at!(vendor));
        f.field("attribute", Text::max(255), "Its name.").stored(at!(attribute)).required();
        f.field("attr_val", Text::max(255), "Its value.").stored(at!(value)).required();
    });
    action
        .fields
        .field("attributes", List(wanted, 64), "What to change.")
        .set(|d, all| d.record = all)
        .required();
    action
}

async fn send(api: Arc<Api>, call: Call, order: Order) -> Result<Reply, Error> {
    let session = call.parent.and_then(|id| api.store.view().get(Id::<Session>::new(id)).cloned());
    let session = session.ok_or(Error::NotFound)?;
    let failed = |status, fault: Unheeded| {
        Error::Status(status, fault.to_string()).into_reply("").because(Reason::DisconnectFailed)
    };
    let mut reply = match api.sessions.order(&session, order).await {
        Ok(()) => Reply::changed(
            StatusCode::OK,
            Body::Empty,
            format!("session {}", session.facts.session_id),
        ),
        Err(Unheeded::NotSent(message)) => return Err(Error::bad_request(message)),
        Err(fault @ Unheeded::Refused(_)) => failed(StatusCode::BAD_GATEWAY, fault),
        Err(fault @ Unheeded::Silence(_)) => failed(StatusCode::GATEWAY_TIMEOUT, fault),
    };
    reply.note.username = session.facts.username.as_str().into();
    Ok(reply)
}
