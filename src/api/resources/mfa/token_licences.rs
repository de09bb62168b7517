//! `/fortitokenmobilelicenses/` and `/fortiguardmessages/`: counts, and batches added once.

use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::{ReplyFuture, parse_methods};
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, NumberField, TextRules, at};
use crate::http::HttpError;
use crate::model::{PermissionArea, SmsGateway, TokenFormFactor};
use crate::provision::mfa::tokens;
use crate::provision::system::messaging;
use crate::provision::system::usage;
use crate::store::{Snapshot, Transaction, ValidationError};

#[derive(Default)]
pub struct Batch {
    label: String,
    count: Option<u32>,
}

pub fn soft_tokens() -> ActionEndpoint<Batch> {
    let about = "Counts soft tokens, or adds a batch: 10 unless count is given.";
    declare(
        "fortitokenmobilelicenses",
        PermissionArea::Tokens,
        about,
        10_000,
        |api, call, batch| {
            Box::pin(serve(
                api,
                call,
                batch,
                count_tokens,
                |transaction, Batch { label, count }| {
                    let added =
                        tokens::add_soft_token_batch(transaction, label, count.unwrap_or(10))?;
                    Ok(format!("Successfully imported {added} FortiTokens"))
                },
            ))
        },
    )
}

pub fn messages(path: &'static str) -> ActionEndpoint<Batch> {
    let about = "Counts SMS messages, or raises their quota: by 1000 unless count is given.";
    declare(path, PermissionArea::Services, about, 100_000_000, |api, call, batch| {
        Box::pin(serve(api, call, batch, count_messages, |transaction, Batch { label, count }| {
            Ok(format!(
                "Added {} messages to the quota",
                messaging::raise_sms_quota(transaction, label, *count)?
            ))
        }))
    })
}

fn declare(
    path: &'static str,
    area: PermissionArea,
    about: &'static str,
    most: u32,
    run: fn(Arc<ApiContext>, ApiCall, Batch) -> ReplyFuture,
) -> ActionEndpoint<Batch> {
    let mut action =
        ActionEndpoint::new(path, area, about, &[(200, "The counts."), (201, "Done.")], run);
    action.spec.list_methods = parse_methods("GET POST");
    action
        .fields
        .field("license", TextRules::with_max_chars(255), "A label. A second use adds nothing.")
        .stored_at(at!(label))
        .required();
    action
        .fields
        .field("count", NumberField(1, most), "How many to add.")
        .setter(|d, count| d.record.count = Some(count));
    action
}

async fn serve(
    api: Arc<ApiContext>,
    call: ApiCall,
    batch: Batch,
    count: fn(&Snapshot) -> Value,
    add: fn(&mut Transaction, &Batch) -> Result<String, ValidationError>,
) -> Result<ApiReply, HttpError> {
    if call.method == Method::GET {
        return api
            .run_blocking(move |api| {
                Ok(ApiReply::ok(ApiReplyBody::Object(count(&api.store.snapshot()))))
            })
            .await;
    }
    api.write_synced(move |transaction| {
        let message = add(transaction, &batch)?;
        let body = json!({ "license": batch.label, "messages": { "success": message } });
        Ok(ApiReply::for_change(StatusCode::CREATED, ApiReplyBody::Object(body), message))
    })
    .await
}

fn count_tokens(view: &Snapshot) -> Value {
    let soft = usage::token_usage(view, TokenFormFactor::Soft);
    json!({
        "total_ftm": soft.total,
        "used_ftm": soft.used,
        "available_ftm": view.available_tokens().filter(|token| token.form_factor == TokenFormFactor::Soft).count(),
    })
}

fn count_messages(view: &Snapshot) -> Value {
    let total = view.singleton::<SmsGateway>().quota.unwrap_or(SmsGateway::UNLIMITED);
    let used = view.sms_sent_count().lock().0;
    json!({ "total_sms": total, "used_sms": used, "available_sms": total.saturating_sub(used) })
}
