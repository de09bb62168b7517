//! POST, PUT, PATCH and DELETE, each as one transaction.

use std::collections::BTreeSet;
use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::Value;

use super::declaration::{Resource, ResourceWriter};
use super::field::{FieldContext, ValidatedEdits, WriteMode};
use super::references::id_in;
use crate::api::call::{ApiCall, PathTarget};
use crate::api::context::ApiContext;
use crate::api::endpoint::EndpointKind;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::http::HttpError;
use crate::model::{Id, Permissions, Record};
use crate::provision::{SideEffects, WriteContext};
use crate::remote::OutboundMessage;
use crate::store::{PreparedWrite, Snapshot, SyncTicket, Transaction, ValidationError, WritePass};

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
    write_context: WriteContext,
}

/// What one run of a write produces.
struct WriteOutput {
    reply: ApiReply,
    /// The mails and text messages that go with the change.
    messages: Vec<OutboundMessage>,
}

enum WriteProgress {
    Written {
        reply: ApiReply,
        ticket: SyncTicket,
    },
    /// The dry run produced messages, which must be delivered before the change is written.
    AwaitingDelivery(PreparedWrite<'static, WriteOutput, HttpError>),
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    pub(super) async fn write(
        &'static self,
        api: &Arc<ApiContext>,
        call: ApiCall,
    ) -> Result<ApiReply, HttpError> {
        let shared_api = api.clone();
        let progress = api.run_blocking(move |_| self.begin_write(&shared_api, call)).await?;
        let (reply, ticket) = match progress {
            WriteProgress::Written { reply, ticket } => (reply, ticket),
            WriteProgress::AwaitingDelivery(prepared) => {
                for message in &prepared.dry_run_output().messages {
                    api.outbound.deliver(message).await?;
                }
                let (output, ticket) =
                    api.run_blocking(move |api| prepared.commit(&api.store)).await?;
                (output.reply, ticket)
            }
        };
        api.store.wait_for_sync(ticket).await?;
        Ok(reply)
    }

    /// Checks the body, and writes the change unless messages have to be delivered first.
    fn begin_write(
        &'static self,
        api: &Arc<ApiContext>,
        call: ApiCall,
    ) -> Result<WriteProgress, HttpError> {
        let plan = self.plan(&api.store.snapshot(), &call)?;
        let write_context = WriteContext::new(&call.origin, call.query.is_true("returnseed"));
        let job = WriteJob { call, plan, write_context };
        if !self.needs_dry_run(&job.plan) {
            let (output, ticket) =
                api.store.write(|transaction| self.run_for_real(api, &job, transaction, &[]))?;
            return Ok(WriteProgress::Written { reply: output.reply, ticket });
        }
        let shared_api = api.clone();
        let prepared = api.store.prepare_write(
            move |transaction, pass: WritePass<'_, WriteOutput>| match pass {
                WritePass::DryRun => self.run(&shared_api, &job, transaction),
                WritePass::Commit { dry_run_output } => {
                    self.run_for_real(&shared_api, &job, transaction, &dry_run_output.messages)
                }
            },
        )?;
        if prepared.dry_run_output().messages.is_empty() {
            let (output, ticket) = prepared.commit(&api.store)?;
            return Ok(WriteProgress::Written { reply: output.reply, ticket });
        }
        Ok(WriteProgress::AwaitingDelivery(prepared))
    }

    /// Returns true if the write may run Argon2 or send messages. Neither may hold up other writers.
    fn needs_dry_run(&self, plan: &WritePlan<R, X>) -> bool {
        match plan {
            WritePlan::Create(edits) | WritePlan::Update(_, edits) => {
                edits.slow || self.may_send_messages
            }
            _ => false,
        }
    }

    /// Runs the write, but fails if it calls for other messages than the ones that were delivered.
    fn run_for_real(
        &self,
        api: &ApiContext,
        job: &WriteJob<R, X>,
        transaction: &mut Transaction,
        delivered: &[OutboundMessage],
    ) -> Result<WriteOutput, HttpError> {
        let output = self.run(api, job, transaction)?;
        if output.messages != delivered {
            let message = "The record changed meanwhile. Try again.";
            return Err(HttpError::new(StatusCode::CONFLICT, message));
        }
        Ok(output)
    }

    fn run(
        &self,
        api: &ApiContext,
        job: &WriteJob<R, X>,
        transaction: &mut Transaction,
    ) -> Result<WriteOutput, HttpError> {
        let WriteJob { call, plan, write_context } = job;
        let mut writer = ResourceWriter {
            transaction,
            context: api.auth.provision_context(call.now),
            dictionary: &api.dictionary,
            caller: &call.caller,
            write_context,
            side_effects: SideEffects::default(),
        };
        let mut reply = self.apply(&mut writer, call, plan)?;
        if let ApiReplyBody::Object(Value::Object(fields)) = &mut reply.body {
            for (name, text) in writer.side_effects.one_time_fields {
                fields.insert(name.into(), text.into());
            }
        }
        Ok(WriteOutput { reply, messages: writer.side_effects.messages })
    }

    fn plan(&self, view: &Snapshot, call: &ApiCall) -> Result<WritePlan<R, X>, HttpError> {
        let parse = |json: &Value, mode| {
            let body = json
                .as_object()
                .ok_or_else(|| HttpError::bad_request("The body must be an object with fields."))?;
            self.fields.parse(view, body, mode).map_err(HttpError::invalid_fields)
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
                WritePlan::ReplaceAll(objects.collect::<Result<_, HttpError>>()?)
            }
        })
    }

    fn objects<'a>(&self, body: &'a Value) -> Result<&'a [Value], HttpError> {
        let list = body.get("objects").or_else(|| body.get(self.list_alias?)).unwrap_or(body);
        match list.as_array() {
            Some(objects) if objects.len() <= MAX_OBJECTS => Ok(objects),
            Some(_) => Err(HttpError::bad_request(format!(
                "A list may have at most {MAX_OBJECTS} objects."
            ))),
            None => {
                Err(HttpError::bad_request("The body must have the new list under \"objects\"."))
            }
        }
    }

    fn apply(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        plan: &WritePlan<R, X>,
    ) -> Result<ApiReply, HttpError> {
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
        let record = view.get(id).ok_or_else(HttpError::internal)?;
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
    ) -> Result<Id<R>, HttpError> {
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
    ) -> Result<ApiReply, HttpError> {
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
