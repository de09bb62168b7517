//! The second step of a write: carries out a [`WritePlan`] in a transaction, and makes the reply.

use std::collections::BTreeSet;
use std::sync::Arc;

use hyper::{Method, StatusCode};

use super::declaration::{Resource, ResourceWriter};
use super::field::{FieldContext, ValidatedEdits};
use super::filter::UnknownQueryKeys;
use super::write_plan::{Replacement, WritePlan};
use crate::api::call::ApiCall;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::http::HttpError;
use crate::model::{Id, Permissions, Record, describe_record};
use crate::store::ValidationError;

impl<R: Record, X: Default + 'static> Resource<R, X> {
    pub(super) fn apply_plan(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        plan: &WritePlan<R, X>,
    ) -> Result<ApiReply, HttpError> {
        match plan {
            WritePlan::Create(edits) => self.create(writer, call, edits),
            WritePlan::Reset(edits) => self.reset(writer, call, edits),
            WritePlan::Update { id, edits } => self.update(writer, call, *id, edits),
            WritePlan::Delete(id) => self.delete_record(writer, call, *id),
            WritePlan::ReplaceAll(replacements) => self.replace_all(writer, call, replacements),
        }
    }

    fn create(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        edits: &ValidatedEdits<R, X>,
    ) -> Result<ApiReply, HttpError> {
        let record = (self.new_record)(writer.transaction, writer.caller);
        let id = self.edit_and_save(writer, call, record, edits)?;
        let mut reply = self.reply_for_saved(writer, call, id, edits, StatusCode::CREATED)?;
        reply.location = Some(format!("{}{id}/", self.spec.list_uri(call.parent_id)));
        Ok(reply)
    }

    fn reset(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        edits: &ValidatedEdits<R, X>,
    ) -> Result<ApiReply, HttpError> {
        let mut record = (self.new_record)(writer.transaction, writer.caller);
        record.set_id(Id::FIRST);
        let id = self.edit_and_save(writer, call, record, edits)?;
        let status =
            if call.method == Method::PUT { StatusCode::NO_CONTENT } else { StatusCode::CREATED };
        let mut reply = self.reply_for_saved(writer, call, id, edits, status)?;
        reply.location = Some(self.spec.list_uri(call.parent_id));
        Ok(reply)
    }

    fn update(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        id: Id<R>,
        edits: &ValidatedEdits<R, X>,
    ) -> Result<ApiReply, HttpError> {
        let existing = self.find_record(writer.transaction, call, id)?;
        let id = self.edit_and_save(writer, call, Arc::unwrap_or_clone(existing), edits)?;
        let status =
            if call.method == Method::PUT { StatusCode::NO_CONTENT } else { StatusCode::ACCEPTED };
        self.reply_for_saved(writer, call, id, edits, status)
    }

    fn delete_record(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        id: Id<R>,
    ) -> Result<ApiReply, HttpError> {
        let record = self.find_record(writer.transaction, call, id)?;
        (self.delete)(writer, &record)?;
        let detail = describe_record(record.as_ref());
        Ok(ApiReply::for_change(StatusCode::NO_CONTENT, ApiReplyBody::Empty, detail))
    }

    /// Deletes the selected records that no replacement names, and then saves each replacement.
    fn replace_all(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        replacements: &[Replacement<R, X>],
    ) -> Result<ApiReply, HttpError> {
        let filters = self.parse_filters(&call.query, UnknownQueryKeys::Refuse)?;
        let context = FieldContext { view: writer.transaction, now: call.now, list_uri: "" };
        let selected = self.select_records(&context, call, &filters)?;
        let named_ids: BTreeSet<_> =
            replacements.iter().filter_map(|replacement| replacement.id).collect();
        let (mut to_update, to_delete): (Vec<_>, Vec<_>) =
            selected.into_iter().partition(|record| named_ids.contains(&record.id()));

        for record in &to_delete {
            (self.delete)(writer, record)?;
        }
        for replacement in replacements {
            // A record is updated only once. A second object that names it becomes a new record.
            let position = to_update.iter().position(|record| Some(record.id()) == replacement.id);
            let record = match position {
                Some(position) => Arc::unwrap_or_clone(to_update.swap_remove(position)),
                None => (self.new_record)(writer.transaction, writer.caller),
            };
            self.edit_and_save(writer, call, record, &replacement.edits)?;
        }
        let detail = format!("{} deleted, {} written", to_delete.len(), replacements.len());
        Ok(ApiReply::for_change(StatusCode::NO_CONTENT, ApiReplyBody::Empty, detail))
    }

    /// Applies `edits` to `record`, and passes the result to the resource's `save` hook.
    fn edit_and_save(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        mut record: R,
        edits: &ValidatedEdits<R, X>,
    ) -> Result<Id<R>, ValidationError> {
        if let Some(relation) = &self.parent
            && let Some(parent_id) = call.parent_id
        {
            (relation.set_parent)(&mut record, parent_id);
        }
        let draft = edits.apply_to(record);
        self.check_secrets_are_not_redirected(writer, &draft.record, &edits.field_names)?;
        (self.save)(writer, draft)
    }

    /// Refuses a change that would send a stored secret to a new destination, unless the request
    /// gives the secret again. [`OutboundSecrets`](super::OutboundSecrets) says why.
    pub(super) fn check_secrets_are_not_redirected(
        &self,
        writer: &ResourceWriter<'_>,
        edited: &R,
        given_fields: &[&str],
    ) -> Result<(), ValidationError> {
        let Some(outbound) = &self.outbound_secrets else {
            return Ok(());
        };
        if writer.caller.permissions == Permissions::ALL {
            return Ok(());
        }
        let Some(stored) = writer.transaction.get(edited.id()) else {
            return Ok(());
        };
        let context =
            FieldContext { view: writer.transaction, now: writer.context.now, list_uri: "" };
        let is_destination_field = |name: &str| outbound.destination_fields.contains(&name);
        let old_destination = self.fields.to_json(&context, stored, is_destination_field);
        let new_destination = self.fields.to_json(&context, edited, is_destination_field);
        if old_destination == new_destination {
            return Ok(());
        }
        for (field_name, secret) in (outbound.secrets)(edited) {
            if !secret.expose().is_empty() && !given_fields.contains(&field_name) {
                let message = "Give this again when you change where it is sent.";
                return Err(ValidationError::for_field(field_name, message));
            }
        }
        Ok(())
    }

    /// Makes the reply for a record that has just been saved. It shows the record, unless `status`
    /// is 204. Its event names the fields that were set, but never their values.
    fn reply_for_saved(
        &self,
        writer: &mut ResourceWriter<'_>,
        call: &ApiCall,
        id: Id<R>,
        edits: &ValidatedEdits<R, X>,
        status: StatusCode,
    ) -> Result<ApiReply, HttpError> {
        // Getters read joined views, such as a user's account, which must reflect this change.
        writer.transaction.refresh_views();
        let record = writer.transaction.get(id).ok_or_else(HttpError::internal)?;
        let body = if status == StatusCode::NO_CONTENT {
            ApiReplyBody::Empty
        } else {
            let list_uri = self.spec.list_uri(call.parent_id);
            let context =
                FieldContext { view: writer.transaction, now: call.now, list_uri: &list_uri };
            ApiReplyBody::Object(self.record_to_json(&context, call, record))
        };
        let detail =
            format!("{}: {}", describe_record(record.as_ref()), edits.field_names.join(", "));
        Ok(ApiReply::for_change(status, body, detail))
    }
}
