//! POST, PUT, PATCH and DELETE, each as one transaction.

use std::collections::BTreeSet;
use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::Value;

use super::field::{Edits, Mode};
use super::references::id_in;
use super::{Resource, Scope, Writer};
use crate::api::Api;
use crate::api::call::{Call, Target};
use crate::api::endpoint::Form;
use crate::api::reply::{Body, Error, Reply};
use crate::model::{Id, Permissions, Record};
use crate::provision::{Errand, Handover};
use crate::remote::Message;
use crate::store::{Invalid, Snapshot, Ticket, Transaction};

const MAX_OBJECTS: usize = 10_000;

/// A request with its body checked.
enum Plan<R, X> {
    Create(Edits<R, X>),
    Reset(Edits<R, X>),
    Update(u32, Edits<R, X>),
    Delete(u32),
    /// Replaces what the filters select. An object that names one of those keeps its id.
    ReplaceAll(Vec<(Option<u32>, Edits<R, X>)>),
}

struct Job<R, X> {
    call: Call,
    plan: Plan<R, X>,
    errand: Errand,
}

enum Begun<R, X> {
    Written((Reply, Ticket)),
    /// These must be delivered before it is written.
    Rehearsed(Box<Job<R, X>>, Vec<Message>),
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    pub(super) async fn write(&'static self, api: &Arc<Api>, call: Call) -> Result<Reply, Error> {
        let (reply, ticket) = match api.work(move |api| self.begin(api, call)).await? {
            Begun::Written(written) => written,
            Begun::Rehearsed(job, messages) => {
                for message in &messages {
                    api.courier.deliver(message).await?;
                }
                api.work(move |api| self.commit(api, &job, &messages)).await?
            }
        };
        api.store.synced(ticket).await?;
        Ok(reply)
    }

    fn begin(&self, api: &Api, call: Call) -> Result<Begun<R, X>, Error> {
        let plan = self.plan(&api.store.snapshot(), &call)?;
        let errand = Errand::new(&call.origin, call.query.flag("returnseed") == Some(true));
        let job = Box::new(Job { call, plan, errand });
        // Argon2 runs in the rehearsal, so that it does not hold up other writers.
        if matches!(&job.plan, Plan::Create(edits) | Plan::Update(_, edits) if edits.slow || self.hands_over)
        {
            let (_, messages) =
                api.store.rehearse(|transaction| self.run(api, &job, transaction))?;
            if !messages.is_empty() {
                return Ok(Begun::Rehearsed(job, messages));
            }
        }
        self.commit(api, &job, &[]).map(Begun::Written)
    }

    fn commit(
        &self,
        api: &Api,
        job: &Job<R, X>,
        sent: &[Message],
    ) -> Result<(Reply, Ticket), Error> {
        api.store.write(|transaction| match self.run(api, job, transaction)? {
            (reply, messages) if messages == sent => Ok(reply),
            _ => Err(Error::Status(
                StatusCode::CONFLICT,
                "The record changed meanwhile. Try again.".into(),
            )),
        })
    }

    fn run(
        &self,
        api: &Api,
        job: &Job<R, X>,
        transaction: &mut Transaction,
    ) -> Result<(Reply, Vec<Message>), Error> {
        let Job { call, plan, errand } = job;
        let (context, dictionary, caller) =
            (api.auth.context(call.now), &api.dictionary, &call.caller);
        let mut writer = Writer {
            transaction,
            context,
            dictionary,
            caller,
            errand,
            handover: Handover::default(),
        };
        let mut reply = self.apply(&mut writer, call, plan)?;
        if let Body::Object(Value::Object(fields)) = &mut reply.body {
            fields.extend(
                writer.handover.shown.into_iter().map(|(name, text)| (name.into(), text.into())),
            );
        }
        Ok((reply, writer.handover.messages))
    }

    fn plan(&self, view: &Snapshot, call: &Call) -> Result<Plan<R, X>, Error> {
        let parse = |json: &Value, mode| {
            let body = json
                .as_object()
                .ok_or_else(|| Error::bad_request("The body must be an object with fields."))?;
            self.fields.parse(view, body, mode).map_err(Error::Fields)
        };
        self.parent_link(view, call)?;
        Ok(match (&call.target, &call.method) {
            (Target::Detail(id), &Method::DELETE) => Plan::Delete(*id),
            (Target::Detail(id), method) => {
                self.find(view, call, *id)?;
                Plan::Update(
                    *id,
                    parse(
                        &call.body,
                        if method == Method::PUT { Mode::Replace } else { Mode::Update },
                    )?,
                )
            }
            (_, &Method::PATCH) => Plan::Update(1, parse(&call.body, Mode::Update)?),
            _ if self.spec.form == Form::Singleton => Plan::Reset(parse(&call.body, Mode::Create)?),
            (_, &Method::POST) => Plan::Create(parse(&call.body, Mode::Create)?),
            (_, &Method::DELETE) => Plan::ReplaceAll(Vec::new()),
            _ => {
                let objects = self.objects(&call.body)?.iter().map(|object| {
                    let named = object.get("resource_uri").or(object.get("id"));
                    let named = named.and_then(|named| super::kinds::scalar(named).ok());
                    Ok((
                        named.and_then(|text| id_in(self.spec.name(), &text)),
                        parse(object, Mode::Create)?,
                    ))
                });
                Plan::ReplaceAll(objects.collect::<Result<_, Error>>()?)
            }
        })
    }

    fn objects<'a>(&self, body: &'a Value) -> Result<&'a [Value], Error> {
        let list = body.get("objects").or_else(|| body.get(self.list_alias?)).unwrap_or(body);
        match list.as_array() {
            Some(objects) if objects.len() <= MAX_OBJECTS => Ok(objects),
            Some(_) => {
                Err(Error::bad_request(format!("A list may have at most {MAX_OBJECTS} objects.")))
            }
            None => Err(Error::bad_request("The body must have the new list under \"objects\".")),
        }
    }

    fn apply(
        &self,
        writer: &mut Writer<'_>,
        call: &Call,
        plan: &Plan<R, X>,
    ) -> Result<Reply, Error> {
        let (status, id, edits) = match plan {
            Plan::Create(edits) => {
                (StatusCode::CREATED, self.store(writer, call, None, edits)?, edits)
            }
            Plan::Reset(edits) => {
                let mut blank = (self.blank)(writer.transaction, writer.caller);
                blank.set_id(Id::FIRST);
                let is_put = call.method == Method::PUT;
                (
                    if is_put { StatusCode::NO_CONTENT } else { StatusCode::CREATED },
                    self.store(writer, call, Some(blank), edits)?,
                    edits,
                )
            }
            Plan::Update(id, edits) => {
                let record = R::clone(&*self.find(writer.transaction, call, *id)?);
                let status = if call.method == Method::PUT {
                    StatusCode::NO_CONTENT
                } else {
                    StatusCode::ACCEPTED
                };
                (status, self.store(writer, call, Some(record), edits)?, edits)
            }
            Plan::Delete(id) => {
                let record = self.find(writer.transaction, call, *id)?;
                (self.delete)(writer, &record)?;
                return Ok(Reply::changed(StatusCode::NO_CONTENT, Body::Empty, label(&*record)));
            }
            Plan::ReplaceAll(objects) => return self.replace_all(writer, call, objects),
        };
        writer.transaction.refresh();
        let (view, list_uri) = (&**writer.transaction, self.spec.list_uri(call.parent));
        let record = view.get(id).ok_or(Error::Internal)?;
        let body = match status {
            StatusCode::NO_CONTENT => Body::Empty,
            _ => Body::Object(self.show(
                &Scope { view, now: call.now, list_uri: &list_uri },
                call,
                record,
            )),
        };
        let location = match plan {
            Plan::Create(_) => Some(format!("{list_uri}{id}/")),
            Plan::Reset(_) => Some(list_uri),
            _ => None,
        };
        let detail = format!("{}: {}", label(&**record), edits.names.join(", "));
        Ok(Reply { location, ..Reply::changed(status, body, detail) })
    }

    fn store(
        &self,
        writer: &mut Writer<'_>,
        call: &Call,
        old: Option<R>,
        edits: &Edits<R, X>,
    ) -> Result<Id<R>, Error> {
        let mut record = old.unwrap_or_else(|| (self.blank)(writer.transaction, writer.caller));
        if let Some((parent, id)) = self.parent.as_ref().zip(call.parent) {
            (parent.adopt)(&mut record, id);
        }
        let draft = edits.apply(record, X::default());
        self.check_destination(writer, &draft.record, &edits.names)?;
        Ok((self.save)(writer, draft)?)
    }

    fn check_destination(
        &self,
        writer: &Writer<'_>,
        new: &R,
        given: &[&str],
    ) -> Result<(), Invalid> {
        let outbound =
            self.sends_secrets.as_ref().filter(|_| writer.caller.permissions != Permissions::ALL);
        let Some((outbound, old)) = outbound.zip(writer.transaction.get(new.id())) else {
            return Ok(());
        };
        let scope = Scope { view: writer.transaction, now: writer.context.now, list_uri: "" };
        let place =
            |record| self.fields.show(&scope, record, |name| !outbound.destination.contains(&name));
        let mut kept = (outbound.secrets)(new).into_iter();
        match kept.find(|(name, secret)| !secret.expose().is_empty() && !given.contains(name)) {
            Some((name, _)) if place(old) != place(new) => {
                Err(Invalid::field(name, "Give this again when you change where it is sent."))
            }
            _ => Ok(()),
        }
    }

    fn replace_all(
        &self,
        writer: &mut Writer<'_>,
        call: &Call,
        objects: &[(Option<u32>, Edits<R, X>)],
    ) -> Result<Reply, Error> {
        let scope = Scope { view: writer.transaction, now: call.now, list_uri: "" };
        let selected = self.select(&scope, call, &self.filters(call, true)?)?;
        let named: BTreeSet<_> = objects.iter().filter_map(|(id, _)| *id).collect();
        let (mut kept, gone): (Vec<Arc<R>>, Vec<_>) =
            selected.into_iter().partition(|record| named.contains(&record.id().number()));
        gone.iter().try_for_each(|record| (self.delete)(writer, record))?;
        for (id, edits) in objects {
            let place = kept.iter().position(|record| Some(record.id().number()) == *id);
            let old = place.map(|place| R::clone(&kept.swap_remove(place)));
            self.store(writer, call, old, edits)?;
        }
        let detail = format!("{} deleted, {} written", gone.len(), objects.len());
        Ok(Reply::changed(StatusCode::NO_CONTENT, Body::Empty, detail))
    }
}

fn label<R: Record>(record: &R) -> String {
    match record.key() {
        Some(key) => format!("{} {} ({})", R::NOUN, record.id(), key.value),
        None => format!("{} {}", R::NOUN, record.id()),
    }
}
