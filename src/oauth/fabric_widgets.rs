//! The widgets that a firewall's dashboard can show about this server. Each is a short table of
//! labels and values.
//!
//! The Fabric API keeps text apart from data: a row has a `lang_key`, and `meta.language` maps that
//! key to its label in each language.

use hyper::StatusCode;
use serde_json::{Map, json};

use super::call::OauthCall;
use super::{Oauth, OauthResult, errors};
use crate::audit::host_name;
use crate::auth::oauth::ProtectedResource;
use crate::http::{HttpError, json_response};
use crate::model::{
    ExternalAddress, Group, PermissionArea, Permissions, RadiusClient, Reason, TacacsClient, Token,
    User,
};
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::system::usage::{self, record_usage};

/// The only kind of visualization that the widgets have.
const VISUALIZATION_TYPE: &str = "key-value-pair";

struct Widget {
    id: &'static str,
    title: &'static str,
    /// How often the dashboard should fetch the widget again. Zero means that it need not.
    poll_minutes: u8,
    rows: fn(&Oauth) -> Vec<WidgetRow>,
}

struct WidgetRow {
    key: &'static str,
    label: &'static str,
    value: String,
}

static WIDGETS: [Widget; 3] = [
    Widget { id: "sysinfo", title: "System Information", poll_minutes: 0, rows: system_rows },
    Widget { id: "resources", title: "System Resources", poll_minutes: 1, rows: resource_rows },
    Widget { id: "inventory", title: "Inventory", poll_minutes: 5, rows: inventory_rows },
];

impl Oauth {
    pub(super) async fn list_widgets(&self, call: &mut OauthCall) -> OauthResult {
        self.require_widget_permission(call).await?;
        let mut data = Vec::new();
        let mut titles = Map::new();
        for widget in &WIDGETS {
            data.push(json!({
                "id": widget.id,
                "lang_key": widget.id,
                "supported_visualization_types": [VISUALIZATION_TYPE],
            }));
            titles.insert(widget.id.into(), json!(widget.title));
        }
        let body = json!({ "data": data, "meta": { "language": { "en": titles } } });
        Ok(json_response(StatusCode::OK, &body))
    }

    /// Returns the rows of the widget whose id is the last segment of the path.
    pub(super) async fn show_widget(&self, call: &mut OauthCall) -> OauthResult {
        self.require_widget_permission(call).await?;
        let id = call.path().rsplit('/').find(|segment| !segment.is_empty());
        let Some(widget) = WIDGETS.iter().find(|widget| Some(widget.id) == id) else {
            let error = errors::malformed("There is no such widget.");
            return Err(error.with_status(StatusCode::NOT_FOUND));
        };
        if call.params.require("visualization_type")? != VISUALIZATION_TYPE {
            return Err(errors::malformed("visualization_type must be key-value-pair."));
        }

        let mut data = Vec::new();
        let mut labels = Map::new();
        for row in (widget.rows)(self) {
            data.push(json!({ "lang_key": row.key, "value": row.value }));
            labels.insert(row.key.into(), json!(row.label));
        }
        let meta = json!({
            "language": { "en": labels },
            "polling": widget.poll_minutes > 0,
            "polling_interval_min": widget.poll_minutes,
            "visualization_type": VISUALIZATION_TYPE,
        });
        Ok(json_response(StatusCode::OK, &json!({ "data": data, "meta": meta })))
    }

    async fn require_widget_permission(&self, call: &mut OauthCall) -> Result<(), HttpError> {
        let resource = ProtectedResource::Fabric(call.client_address);
        let holder = self.require_bearer_token(call, resource).await?;
        let admin = AuthenticatedAdmin::new(&self.store.view(), holder.account.user.clone());
        if !admin.permissions.contains(Permissions::view(PermissionArea::Widgets)) {
            let description = "This needs the permission view_widgets.";
            return Err(errors::refusal("insufficient_scope", description, Reason::Forbidden));
        }
        Ok(())
    }
}

impl WidgetRow {
    fn new(key: &'static str, label: &'static str, value: impl ToString) -> Self {
        Self { key, label, value: value.to_string() }
    }
}

fn system_rows(oauth: &Oauth) -> Vec<WidgetRow> {
    let view = oauth.store.view();
    vec![
        WidgetRow::new("hostname", "Host Name", host_name()),
        WidgetRow::new("devicefqdn", "Device FQDN", &view.singleton::<ExternalAddress>().value),
        WidgetRow::new("serialnumber", "Serial Number", usage::installation_serial(&view)),
        WidgetRow::new("firmware", "Firmware Version", format!("Postern v{}", usage::VERSION)),
    ]
}

fn resource_rows(oauth: &Oauth) -> Vec<WidgetRow> {
    let host = &oauth.audit.host;
    vec![
        WidgetRow::new("cpu", "CPU", format!("{}%", host.cpu_percent())),
        WidgetRow::new("memory", "Memory", format!("{}%", host.memory().percent())),
        WidgetRow::new("disk", "Disk", format!("{}%", host.disk().percent())),
    ]
}

fn inventory_rows(oauth: &Oauth) -> Vec<WidgetRow> {
    let view = oauth.store.view();
    let radius_clients = record_usage::<RadiusClient>(&view).used;
    let tacacs_clients = record_usage::<TacacsClient>(&view).used;
    vec![
        WidgetRow::new("users", "Local Users", record_usage::<User>(&view).used),
        WidgetRow::new("groups", "Groups", record_usage::<Group>(&view).used),
        WidgetRow::new("tokens", "Tokens", record_usage::<Token>(&view).used),
        WidgetRow::new("radiusclients", "RADIUS Clients", radius_clients),
        WidgetRow::new("tacplusclients", "TACACS+ Clients", tacacs_clients),
    ]
}
