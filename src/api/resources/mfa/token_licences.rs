//! `/fortitokenmobilelicenses/` and `/fortiguardmessages/`: the stock of soft tokens and the quota
//! of SMS messages.
//!
//! GET counts what is there, and POST adds a batch. A batch's "license" is only a label. Each label
//! works once, so a request can safely be repeated.

use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, NumberField, TextRules, at};
use crate::http::HttpError;
use crate::model::{PermissionArea, SmsGateway, TokenFormFactor};
use crate::provision::mfa::tokens;
use crate::provision::system::{messaging, usage};
use crate::store::{Snapshot, Transaction, ValidationError};

const DEFAULT_TOKENS_PER_BATCH: u32 = 10;
const MAX_TOKENS_PER_BATCH: u32 = 10_000;
const MAX_MESSAGES_PER_BATCH: u32 = 100_000_000;

const STATUSES: &[(u16, &str)] = &[(200, "The reply holds the counts."), (201, "Done.")];

/// The body of a POST.
#[derive(Default)]
pub struct LicenceBatch {
    label: String,
    count: Option<u32>,
}

pub fn soft_tokens() -> ActionEndpoint<LicenceBatch> {
    let mut action = ActionEndpoint::new(
        "fortitokenmobilelicenses",
        PermissionArea::Tokens,
        "Counts soft tokens, or adds a batch of them. A batch has 10 tokens unless count is \
        given.",
        STATUSES,
        |api, call, batch| {
            Box::pin(count_or_add(api, call, batch, count_soft_tokens, add_soft_tokens))
        },
    );
    accept_batches(&mut action, MAX_TOKENS_PER_BATCH);
    action
}

pub fn messages(path: &'static str) -> ActionEndpoint<LicenceBatch> {
    let mut action = ActionEndpoint::new(
        path,
        PermissionArea::Services,
        "Counts SMS messages, or raises their quota. It rises by 1000 unless count is given.",
        STATUSES,
        |api, call, batch| Box::pin(count_or_add(api, call, batch, count_messages, add_messages)),
    );
    accept_batches(&mut action, MAX_MESSAGES_PER_BATCH);
    action
}

/// Gives `action` the methods and the fields that both endpoints have.
fn accept_batches(action: &mut ActionEndpoint<LicenceBatch>, max_count: u32) {
    action.spec.list_methods = parse_methods("GET POST");
    let fields = &mut action.fields;
    fields
        .field(
            "license",
            TextRules::with_max_chars(255),
            "A label for the batch. Using the same label again adds nothing.",
        )
        .stored_at(at!(label))
        .required();
    fields
        .field("count", NumberField(1, max_count), "How many to add.")
        .setter(|draft, count| draft.record.count = Some(count));
}

/// Serves a GET with `count`, or a POST with `add`, which returns the message for the reply.
async fn count_or_add(
    api: Arc<ApiContext>,
    call: ApiCall,
    batch: LicenceBatch,
    count: fn(&Snapshot) -> Value,
    add: fn(&mut Transaction, &LicenceBatch) -> Result<String, ValidationError>,
) -> Result<ApiReply, HttpError> {
    if call.method == Method::GET {
        let counts = api.run_blocking(move |api| Ok(count(&api.store.snapshot()))).await?;
        return Ok(ApiReply::ok(ApiReplyBody::Object(counts)));
    }
    api.write_synced(move |transaction| {
        let message = add(transaction, &batch)?;
        let body = json!({ "license": batch.label, "messages": { "success": message } });
        Ok(ApiReply::for_change(StatusCode::CREATED, ApiReplyBody::Object(body), message))
    })
    .await
}

fn count_soft_tokens(view: &Snapshot) -> Value {
    let usage = usage::token_usage(view, TokenFormFactor::Soft);
    let available =
        view.available_tokens().filter(|token| token.form_factor == TokenFormFactor::Soft);
    json!({ "total_ftm": usage.total, "used_ftm": usage.used, "available_ftm": available.count() })
}

fn add_soft_tokens(
    transaction: &mut Transaction,
    batch: &LicenceBatch,
) -> Result<String, ValidationError> {
    let count = batch.count.unwrap_or(DEFAULT_TOKENS_PER_BATCH);
    let added = tokens::add_soft_token_batch(transaction, &batch.label, count)?;
    Ok(format!("Successfully imported {added} FortiTokens"))
}

fn count_messages(view: &Snapshot) -> Value {
    let total = view.singleton::<SmsGateway>().quota.unwrap_or(SmsGateway::UNLIMITED);
    let used = view.sms_sent_count().lock().0;
    json!({ "total_sms": total, "used_sms": used, "available_sms": total.saturating_sub(used) })
}

fn add_messages(
    transaction: &mut Transaction,
    batch: &LicenceBatch,
) -> Result<String, ValidationError> {
    let added = messaging::raise_sms_quota(transaction, &batch.label, batch.count)?;
    Ok(format!("Added {added} messages to the quota"))
}
