//! Serves POST, PUT, PATCH and DELETE, each as one transaction.
//!
//! Most writes run once. A write that may hash a password or send a message first has a dry run, on
//! a copy of the records. The hashing happens then, and the messages are delivered next. So the
//! real write is short, and nothing is changed if a delivery fails.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::Value;

use super::declaration::{Resource, ResourceWriter};
use super::write_plan::WritePlan;
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::http::HttpError;
use crate::model::Record;
use crate::provision::WriteContext;
use crate::remote::OutboundMessage;
use crate::store::{PreparedWrite, SyncTicket, Transaction, WritePass};

/// The inputs of a write, which its dry run and its real run share.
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
    /// The change is made. The reply must wait until `ticket` has been synced to disk.
    Written { reply: ApiReply, ticket: SyncTicket },
    /// The dry run produced messages, which must be delivered before the change is written.
    AwaitingDelivery(PreparedWrite<'static, WriteOutput, HttpError>),
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    /// Makes the change that `call` asks for, and returns once it is synced to disk.
    pub(super) async fn write(
        &'static self,
        api: &Arc<ApiContext>,
        call: ApiCall,
    ) -> Result<ApiReply, HttpError> {
        let shared_api = api.clone();
        let begin = move |_: &ApiContext| {
            let plan = self.plan_write(&shared_api.store.snapshot(), &call)?;
            let ignored_keys = self.ignored_keys(&call, &plan);
            Ok((self.begin_write(&shared_api, call, plan)?, ignored_keys))
        };
        let (progress, ignored_keys) = api.run_blocking(begin).await?;
        let (mut reply, ticket) = match progress {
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
        ignored_keys.append_to(&mut reply);
        Ok(reply)
    }

    /// Makes the change in a transaction that will be thrown away. Its reply and its messages are
    /// dropped, so no new secret is shown and nothing is sent.
    pub(super) fn write_to_copy(
        &self,
        api: &ApiContext,
        call: &ApiCall,
        transaction: &mut Transaction,
    ) -> Result<(), HttpError> {
        let plan = self.plan_write(transaction, call)?;
        let write_context = write_context_for(call);
        let mut writer =
            ResourceWriter::new(api, transaction, &call.caller, &write_context, call.now);
        // Without the cache, a password is not hashed, and is not compared with the user's old ones.
        writer.context.password_cache = None;
        self.apply_plan(&mut writer, call, &plan)?;
        Ok(())
    }

    /// Writes the change, unless messages have to be delivered first.
    fn begin_write(
        &'static self,
        api: &Arc<ApiContext>,
        call: ApiCall,
        plan: WritePlan<R, X>,
    ) -> Result<WriteProgress, HttpError> {
        let write_context = write_context_for(&call);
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

    /// Returns true if the write may run Argon2 or send messages. Other writers must not
    /// wait for either.
    fn needs_dry_run(&self, plan: &WritePlan<R, X>) -> bool {
        match plan {
            WritePlan::Create(edits) | WritePlan::Update { edits, .. } => {
                edits.needs_hashing || self.may_send_messages
            }
            WritePlan::Reset(_) | WritePlan::Delete(_) | WritePlan::ReplaceAll(_) => false,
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

    /// Applies the plan to `transaction`, which may be the copy of a dry run.
    fn run(
        &self,
        api: &ApiContext,
        job: &WriteJob<R, X>,
        transaction: &mut Transaction,
    ) -> Result<WriteOutput, HttpError> {
        let WriteJob { call, plan, write_context } = job;
        call.caller.check_rights_remain(transaction, call.now)?;
        let mut writer =
            ResourceWriter::new(api, transaction, &call.caller, write_context, call.now);
        let mut reply = self.apply_plan(&mut writer, call, plan)?;
        // New secrets, such as an API key, are shown in this reply and never again.
        if let ApiReplyBody::Object(Value::Object(fields)) = &mut reply.body {
            for (name, text) in writer.side_effects.one_time_fields {
                fields.insert(name.into(), text.into());
            }
        }
        Ok(WriteOutput { reply, messages: writer.side_effects.messages })
    }
}

fn write_context_for(call: &ApiCall) -> WriteContext {
    let mut write_context = WriteContext::new(call.origin.as_str().into());
    write_context.link_issuer = Some(call.caller.user.id);
    write_context.return_seed = call.query.is_true("returnseed");
    write_context
}
