//! The Fabric endpoints, from which a firewall's dashboard shows this server.

use hyper::StatusCode;
use serde_json::{Value, json};

use super::call::OauthCall;
use super::token::{AUTHENTICATED, REFRESHED, hand_over};
use super::{Oauth, errors};
use crate::audit::host_name;
use crate::auth::Decision;
use crate::auth::oauth::{OauthRefusal, TokenAudience};
use crate::http::{HttpError, json_response};
use crate::model::{
    ExternalAddress, Group, PermissionArea, Permissions, RadiusClient, Reason, TacacsClient, Token,
    User,
};
use crate::net::https::HttpResponse;
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::system::usage;

const VISUALIZATION: &str = "key-value-pair";

/// A key, its label, and its value.
type Row = (&'static str, &'static str, String);

struct Widget {
    id: &'static str,
    title: &'static str,
    /// 0 if it need not be polled.
    poll_minutes: u8,
    rows: fn(&Oauth) -> Vec<Row>,
}

static WIDGETS: [Widget; 3] = [
    Widget { id: "sysinfo", title: "System Information", poll_minutes: 0, rows: system },
    Widget { id: "resources", title: "System Resources", poll_minutes: 1, rows: resources },
    Widget { id: "inventory", title: "Inventory", poll_minutes: 5, rows: inventory },
];

impl Oauth {
    pub(super) async fn fabric_login(
        &self,
        call: &mut OauthCall,
    ) -> Result<HttpResponse, HttpError> {
        let (params, source, now) = (call.params.clone(), call.client_address, call.now);
        let (party, more) = (TokenAudience::Fabric(source), [("success", json!("true"))]);
        if params.get("grant_type") == Some("refresh_token") {
            let issued = self.provider.refresh(party, params.require("refresh_token")?, now).await;
            let issued =
                issued.map_err(|refused| errors::unauthorized(errors::invalid_grant(refused)))?;
            return Ok(hand_over(call, &issued, (REFRESHED, Reason::TokenRefreshed), more));
        }
        let (name, password) = (params.require("username")?, params.require("password")?);
        call.note_username(name);
        let login = self.provider.fabric_login(name, password, source, now);
        let issued = match self.guess(call, None, login).await? {
            Decision::Accept(grant) => {
                self.provider.issue(&grant, party, vec!["read".into()], None, now).await
            }
            Decision::Reject(refusal) => Err(OauthRefusal(refusal.reason)),
            _ => Err(OauthRefusal(call.note.reason)),
        };
        let issued = issued.map_err(errors::login_failed)?;
        Ok(hand_over(call, &issued, (AUTHENTICATED, Reason::TokenIssued), more))
    }

    pub(super) async fn fabric_status(
        &self,
        call: &mut OauthCall,
    ) -> Result<HttpResponse, HttpError> {
        self.bearer(call, Some(call.client_address)).await?;
        let version =
            semver::Version::parse(usage::VERSION).unwrap_or(semver::Version::new(0, 0, 0));
        let stage = if version.pre.is_empty() { "ga" } else { "dev" };
        let body = json!({
            "build": { "number": 0, "release_life_cycle": stage },
            "device_type": "postern",
            "host_name": host_name(),
            "model": "Postern",
            "serial_number": usage::installation_serial(&self.store.view()),
            "supported_api_versions": ["v1"],
            "version": { "major": version.major, "minor": version.minor, "patch": version.patch },
        });
        Ok(json_response(StatusCode::OK, &body))
    }

    pub(super) async fn widgets(&self, call: &mut OauthCall) -> Result<HttpResponse, HttpError> {
        self.check_widgets(call).await?;
        let data = WIDGETS.iter().map(|Widget { id, .. }| {
            json!({ "id": id, "lang_key": id, "supported_visualization_types": [VISUALIZATION] })
        });
        let titles: Value = WIDGETS.iter().map(|widget| (widget.id, widget.title)).collect();
        let body =
            json!({ "data": Value::from_iter(data), "meta": { "language": { "en": titles } } });
        Ok(json_response(StatusCode::OK, &body))
    }

    pub(super) async fn widget(&self, call: &mut OauthCall) -> Result<HttpResponse, HttpError> {
        self.check_widgets(call).await?;
        let id = call.path().rsplit('/').find(|segment| !segment.is_empty());
        let widget = WIDGETS.iter().find(|widget| Some(widget.id) == id).ok_or_else(|| {
            errors::malformed("There is no such widget.").with_status(StatusCode::NOT_FOUND)
        })?;
        if call.params.require("visualization_type")? != VISUALIZATION {
            return Err(errors::malformed("visualization_type must be key-value-pair."));
        }
        let rows = (widget.rows)(self);
        let data = rows.iter().map(|(key, _, value)| json!({ "lang_key": key, "value": value }));
        let labels: Value = rows.iter().map(|(key, label, _)| (*key, *label)).collect();
        let meta = json!({
            "language": { "en": labels },
            "polling": widget.poll_minutes > 0,
            "polling_interval_min": widget.poll_minutes,
            "visualization_type": VISUALIZATION,
        });
        Ok(json_response(StatusCode::OK, &json!({ "data": Value::from_iter(data), "meta": meta })))
    }

    async fn check_widgets(&self, call: &mut OauthCall) -> Result<(), HttpError> {
        let user = self.bearer(call, Some(call.client_address)).await?.account.user.clone();
        let held = AuthenticatedAdmin::new(&self.store.view(), user).permissions;
        held.contains(Permissions::view(PermissionArea::Widgets)).then_some(()).ok_or_else(|| {
            let text = "This needs the permission view_widgets.";
            errors::refusal("insufficient_scope", text, Reason::Forbidden)
        })
    }
}

fn system(door: &Oauth) -> Vec<Row> {
    let view = door.store.view();
    vec![
        ("hostname", "Host Name", host_name()),
        ("devicefqdn", "Device FQDN", view.singleton::<ExternalAddress>().value.clone()),
        ("serialnumber", "Serial Number", usage::installation_serial(&view)),
        ("firmware", "Firmware Version", format!("Postern v{}", usage::VERSION)),
    ]
}

fn resources(door: &Oauth) -> Vec<Row> {
    let host = &door.audit.host;
    vec![
        ("cpu", "CPU", format!("{}%", host.cpu_percent())),
        ("memory", "Memory", format!("{}%", host.memory().percent())),
        ("disk", "Disk", format!("{}%", host.disk().percent())),
    ]
}

fn inventory(door: &Oauth) -> Vec<Row> {
    let view = door.store.view();
    let counts = [
        ("users", "Local Users", usage::record_usage::<User>(&view)),
        ("groups", "Groups", usage::record_usage::<Group>(&view)),
        ("tokens", "Tokens", usage::record_usage::<Token>(&view)),
        ("radiusclients", "RADIUS Clients", usage::record_usage::<RadiusClient>(&view)),
        ("tacplusclients", "TACACS+ Clients", usage::record_usage::<TacacsClient>(&view)),
    ];
    counts.map(|(key, label, fill)| (key, label, fill.used.to_string())).into()
}
