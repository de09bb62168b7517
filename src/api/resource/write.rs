//! POST, PUT, PATCH and DELETE, each as one transaction.

use std::collections::BTreeSet;
use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::Value;

use super::field::{ValidatedEdits, WriteMode};
use super::references::id_in;
use super::{FieldContext, Resource, ResourceWriter};
use crate::api::Api;
use crate::api::call::{ApiCall, PathTarget};
use crate::api::endpoint::EndpointKind;
use crate::api::reply::{ApiError, ApiReply, ApiReplyBody};
use crate::model::{Id, Permissions, Record};
use crate::provision::{SideEffects, WriteContext};
use crate::remote::OutboundMessage;
use crate::store::{Snapshot, SyncTicket, Transaction, ValidationError};

const MAX_OBJECTS: usize = 10_000;

/// A request with its body checked.
enum WritePlan<R, X> {
    Create(ValidatedEdits<R, X>),
    Reset(ValidatedEdits<R, X>),
    Update(u32, ValidatedEdits<R, X>),
    Delete(u32),
    /// Replaces what the filters select. An object that names one of those keeps its id.
    ReplaceAll(Vec<(Option<u32>, ValidatedEdits<R, X>)>),
}

struct WriteJob<R, X> {
    call: ApiCall,
    plan: WritePlan<R, X>,
    errand: WriteContext,
}

enum WriteProgress<R, X> {
    Written((ApiReply, SyncTicket)),
    /// These must be delivered before it is written.
    Rehearsed(Box<WriteJob<R, X>>, Vec<OutboundMessage>),
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    pub(super) async fn write(
        &'static self,
        api: &Arc<Api>,
        call: ApiCall,
    ) -> Result<ApiReply, ApiError> {
        let (reply, ticket) = match api.run_blocking(move |api| self.begin(api, call)).await? {
            WriteProgress::Written(written) => written,
            WriteProgress::Rehearsed(job, messages) => {
                for message in &messages {
                    api.outbound.deliver(message).await?;
                }
                api.run_blocking(move |api| self.commit(api, &job, &messages)).await?
            }
        };
        api.store.wait_for_sync(ticket).await?;
        Ok(reply)
    }

    fn begin(&self, api: &Api, call: ApiCall) -> Result<WriteProgress<R, X>, ApiError> {
        let plan = self.plan(&api.store.snapshot(), &call)?;
        let errand =
            WriteContext::new(&call.origin, call.query.get_bool("returnseed") == Some(true));
        let job = Box::new(WriteJob { call, plan, errand });
        // Argon2 runs in the rehearsal, so that it does not hold up other writers.
        if matches!(&job.plan, WritePlan::Create(edits) | WritePlan::Update(_, edits) if edits.slow || self.may_send_messages)
        {
            let (_, messages) =
                api.store.dry_run(|transaction| self.run(api, &job, transaction))?;
            if !messages.is_empty() {
                return Ok(WriteProgress::Rehearsed(job, messages));
            }
        }
        self.commit(api, &job, &[]).map(WriteProgress::Written)
    }

    fn commit(
        &self,
        api: &Api,
        job: &WriteJob<R, X>,
        sent: &[OutboundMessage],
    ) -> Result<(ApiReply, SyncTicket), ApiError> {
        api.store.write(|transaction| match self.run(api, job, transaction)? {
            (reply, messages) if messages == sent => Ok(reply),
            _ => Err(ApiError::Status(
                StatusCode::CONFLICT,
                "The record changed meanwhile. Try again.".into(),
            )),
        })
    }

    fn run(
        &self,
        api: &Api,
        job: &WriteJob<R, X>,
        transaction: &mut Transaction,
    ) -> Result<(ApiReply, Vec<OutboundMessage>), ApiError> {
        let WriteJob { call, plan, errand } = job;
        let (context, dictionary, caller) =
            (api.auth.provision_context(call.now), &api.dictionary, &call.caller);
        let mut writer = ResourceWriter {
            transaction,
            context,
            dictionary,
            caller,
            errand,
            handover: SideEffects::default(),
        };
        let mut reply = self.apply(&mut writer, call, plan)?;
        if let ApiReplyBody::Object(Value::Object(fields)) = &mut reply.body {
            fields.extend(
                writer
                    .handover
                    .one_time_fields
                    .into_iter()
                    .map(|(name, text)| (name.into(), text.into())),
            );
        }
        Ok((reply, writer.handover.messages))
    }

    fn plan(&self, view: &Snapshot, call: &ApiCall) -> Result<WritePlan<R, X>, ApiError> {
        let parse = |json: &Value, mode| {
            let body = json
                .as_object()
                .ok_or_else(|| ApiError::bad_request("The body must be an object with fields."))?;
            self.fields.parse(view, body, mode).map_err(ApiError::InvalidFields)
        };
        self.parent_link(view, call)?;
        Ok(match (&call.target, &call.method) {
            (PathTarget::Detail(id), &Method::DELETE) => WritePlan::Delete(*id),
            (PathTarget::Detail(id), method) => {
                self.find(view, call, *id)?;
                WritePlan::Update(
                    *id,
                    parse(
                        &call.body,
                        if method == Method::PUT { WriteMode::Replace } else { WriteMode::Update },
                    )?,
                )
            }
            (_, &Method::PATCH) => WritePlan::Update(1, parse(&call.body, WriteMode::Update)?),
            _ if self.spec.kind == EndpointKind::Singleton => {
                WritePlan::Reset(parse(&call.body, WriteMode::Create)?)
            }
            (_, &Method::POST) => WritePlan::Create(parse(&call.body, WriteMode::Create)?),
            (_, &Method::DELETE) => WritePlan::ReplaceAll(Vec::new()),
            _ => {
                let objects = self.objects(&call.body)?.iter().map(|object| {
                    let named = object.get("resource_uri").or(object.get("id"));
                    let named = named.and_then(|named| super::kinds::scalar(named).ok());
                    Ok((
                        named.and_then(|text| id_in(self.spec.name(), &text)),
                        parse(object, WriteMode::Create)?,
                    ))
                });
                WritePlan::ReplaceAll(objects.collect::<Result<_, ApiError>>()?)
            }
        })
    }

    fn objects<'a>(&self, body: &'a Value) -> Result<&'a [Value], ApiError> {
        let list = body.get("objects").or_else(|| body.get(self.list_alias?)).unwrap_or(body);
        match list.as_array() {
            Some(objects) if objects.len() <= MAX_OBJECTS => Ok(objects),
            Some(_) => Err(ApiError::bad_request(format!(
                "A list may have at most {MAX_OBJECTS} objects."
            ))),
            None => {
                Err(ApiError::bad_request("The body must have the new list under \"objects\"."))
            }
        }
    }

    fn apply(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        plan: &WritePlan<R, X>,
    ) -> Result<ApiReply, ApiError> {
        let (status, id, edits) = match plan {
            WritePlan::Create(edits) => {
                (StatusCode::CREATED, self.store(writer, call, None, edits)?, edits)
            }
            WritePlan::Reset(edits) => {
                let mut blank = (self.new_record)(writer.transaction, writer.caller);
                blank.set_id(Id::FIRST);
                let is_put = call.method == Method::PUT;
                (
                    if is_put { StatusCode::NO_CONTENT } else { StatusCode::CREATED },
                    self.store(writer, call, Some(blank), edits)?,
                    edits,
                )
            }
            WritePlan::Update(id, edits) => {
                let record = R::clone(&*self.find(writer.transaction, call, *id)?);
                let status = if call.method == Method::PUT {
                    StatusCode::NO_CONTENT
                } else {
                    StatusCode::ACCEPTED
                };
                (status, self.store(writer, call, Some(record), edits)?, edits)
            }
            WritePlan::Delete(id) => {
                let record = self.find(writer.transaction, call, *id)?;
                (self.delete)(writer, &record)?;
                return Ok(ApiReply::for_change(
                    StatusCode::NO_CONTENT,
                    ApiReplyBody::Empty,
                    label(&*record),
                ));
            }
            WritePlan::ReplaceAll(objects) => return self.replace_all(writer, call, objects),
        };
        writer.transaction.refresh_views();
        let (view, list_uri) = (&**writer.transaction, self.spec.list_uri(call.parent_id));
        let record = view.get(id).ok_or(ApiError::Internal)?;
        let body = match status {
            StatusCode::NO_CONTENT => ApiReplyBody::Empty,
            _ => ApiReplyBody::Object(self.show(
                &FieldContext { view, now: call.now, list_uri: &list_uri },
                call,
                record,
            )),
        };
        let location = match plan {
            WritePlan::Create(_) => Some(format!("{list_uri}{id}/")),
            WritePlan::Reset(_) => Some(list_uri),
            _ => None,
        };
        let detail = format!("{}: {}", label(&**record), edits.names.join(", "));
        Ok(ApiReply { location, ..ApiReply::for_change(status, body, detail) })
    }

    fn store(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        old: Option<R>,
        edits: &ValidatedEdits<R, X>,
    ) -> Result<Id<R>, ApiError> {
        let mut record =
            old.unwrap_or_else(|| (self.new_record)(writer.transaction, writer.caller));
        if let Some((parent, id)) = self.parent.as_ref().zip(call.parent_id) {
            (parent.set_parent)(&mut record, id);
        }
        let draft = edits.apply(record, X::default());
        self.check_destination(writer, &draft.record, &edits.names)?;
        Ok((self.save)(writer, draft)?)
    }

    fn check_destination(
        &self,
        writer: &ResourceWriter<'_>,
        new: &R,
        given: &[&str],
    ) -> Result<(), ValidationError> {
        let outbound = self
            .outbound_secrets
            .as_ref()
            .filter(|_| writer.caller.permissions != Permissions::ALL);
        let Some((outbound, old)) = outbound.zip(writer.transaction.get(new.id())) else {
            return Ok(());
        };
        let scope =
            FieldContext { view: writer.transaction, now: writer.context.now, list_uri: "" };
        let place = |record| {
            self.fields.show(&scope, record, |name| !outbound.destination_fields.contains(&name))
        };
        let mut kept = (outbound.secrets)(new).into_iter();
        match kept.find(|(name, secret)| !secret.expose().is_empty() && !given.contains(name)) {
            Some((name, _)) if place(old) != place(new) => Err(ValidationError::for_field(
                name,
                "Give this again when you change where it is sent.",
            )),
            _ => Ok(()),
        }
    }

    fn replace_all(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        objects: &[(Option<u32>, ValidatedEdits<R, X>)],
    ) -> Result<ApiReply, ApiError> {
        let scope = FieldContext { view: writer.transaction, now: call.now, list_uri: "" };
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
        Ok(ApiReply::for_change(StatusCode::NO_CONTENT, ApiReplyBody::Empty, detail))
    }
}

fn label<R: Record>(record: &R) -> String {
    match record.unique_key() {
        Some(key) => format!("{} {} ({})", R::NOUN, record.id(), key.value),
        None => format!("{} {}", R::NOUN, record.id()),
    }
}
