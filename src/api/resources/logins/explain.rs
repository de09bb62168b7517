//! `/explain/`: shows how a login would be decided, step by step, without attempting it.
//!
//! This file turns the query into the context that a real request would have. [`Explanation`] then
//! takes the same steps as a login.

use serde_json::{Value, json};

use crate::api::call::{ApiCall, QueryParams};
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, ChoiceField, EXACT, TextRules};
use crate::api::resources::users::user_fields::{permission_area_and_uri, require_view_permission};
use crate::auth::{
    Explanation, MacRequest, RadiusAttributes, RadiusRequest, RequestContext, Requester,
};
use crate::http::HttpError;
use crate::model::{
    AuthMethod, Id, MacAddress, PermissionArea, RadiusClient, TacacsClient, Timestamp,
};
use crate::provision::policies::attributes;
use crate::store::{Snapshot, ValidationError};
use crate::wire::radius::dictionary::Dictionary;
use crate::wire::radius::{HEADER_LEN, MAX_VALUE_LEN, Packet, PacketCode, types};
use crate::wire::text::decode_c_string;

/// The length of a RADIUS attribute counts its type and length bytes (RFC 2865 section 5).
const ATTRIBUTE_HEADER_LEN: u8 = 2;

pub fn declare() -> ActionEndpoint<()> {
    let mut action = ActionEndpoint::new(
        "explain",
        PermissionArea::Users,
        "Shows how a login with correct credentials would be decided. It changes nothing. It \
        also needs permission to view the policies.",
        &[(200, "The reply holds the outcome, and each step that leads to it.")],
        |api, call, ()| {
            Box::pin(async move { api.run_blocking(move |api| explain(api, &call)).await })
        },
    );
    action.spec.list_methods = parse_methods("GET");

    // These fields only document the query string, which `LoginToExplain::parse` reads.
    let mut add_text_parameter = |name, help| {
        action.fields.field(name, TextRules::with_max_chars(4096), help).filterable(EXACT);
    };
    add_text_parameter(
        "username",
        "The username as the user would type it, with any realm. For mab, the MAC address.",
    );
    add_text_parameter("client", "The name of a RADIUS or TACACS+ client.");
    add_text_parameter("protocol", "Give radius or tacacs if a client of each kind has that name.");
    add_text_parameter(
        "source",
        "Where the user is: the Calling-Station-Id, or the TACACS+ remote address.",
    );
    add_text_parameter("time", "When the login is made, in ISO 8601. The default is now.");
    add_text_parameter("command", "A TACACS+ command to authorize.");
    add_text_parameter(
        "attribute",
        "An attribute of the RADIUS request, as Name=value or Vendor/Name=value. Repeat this \
        parameter for each attribute.",
    );
    action
        .fields
        .field(
            "method",
            ChoiceField::new(AuthMethod::NAMES),
            "The authentication method. The default is pap.",
        )
        .filterable(EXACT);
    action
}

/// The login that a query describes.
struct LoginToExplain<'a> {
    username: &'a str,
    method: AuthMethod,
    client: ClientToExplain,
    source: &'a str,
    time: Timestamp,
    /// The TACACS+ command to authorize, or empty text if there is none.
    command: &'a str,
}

#[derive(Clone, Copy)]
enum ClientToExplain {
    Radius(Id<RadiusClient>),
    Tacacs(Id<TacacsClient>),
}

impl<'a> LoginToExplain<'a> {
    fn parse(
        view: &Snapshot,
        query: &'a QueryParams,
        now: Timestamp,
    ) -> Result<Self, ValidationError> {
        let username = query.get("username").unwrap_or("");
        if username.is_empty() || username.len() > MAX_VALUE_LEN {
            return Err(ValidationError::for_field(
                "username",
                "Give a name of at most 253 bytes.",
            ));
        }
        let method = parse_method(query.get("method").unwrap_or(""))?;
        let command = query.get("command").unwrap_or("").trim();
        let client = ClientToExplain::find(view, query, command)?;
        let mut source = query.get("source").unwrap_or("");
        // A switch that asks about a device gives its address as the Calling-Station-Id too.
        if method == AuthMethod::MacBypass && source.is_empty() {
            source = username;
        }
        if source.len() > MAX_VALUE_LEN {
            return Err(ValidationError::for_field("source", "Give at most 253 bytes."));
        }
        let time = match query.get("time").unwrap_or("") {
            "" => now,
            text => Timestamp::parse(text).ok_or_else(|| {
                ValidationError::for_field("time", "Give an ISO 8601 time, like 2031-01-31T12:00Z.")
            })?,
        };
        Ok(Self { username, method, client, source, time, command })
    }
}

fn parse_method(text: &str) -> Result<AuthMethod, ValidationError> {
    if text.is_empty() {
        return Ok(AuthMethod::Pap);
    }
    match AuthMethod::NAMES.iter().find(|(name, _)| *name == text) {
        Some((_, method)) => Ok(*method),
        None => Err(ValidationError::for_field("method", "Choose one of a policy's methods.")),
    }
}

impl ClientToExplain {
    /// Finds the client that the query names. If both protocols have a client of that name, RADIUS
    /// is preferred, unless the query says otherwise or has a command.
    fn find(view: &Snapshot, query: &QueryParams, command: &str) -> Result<Self, ValidationError> {
        let name = query.get("client").unwrap_or("");
        let protocol = query.get("protocol").unwrap_or("");
        if !matches!(protocol, "" | "radius" | "tacacs") {
            return Err(ValidationError::for_field("protocol", "Choose radius or tacacs."));
        }
        if protocol != "tacacs"
            && command.is_empty()
            && let Some(client) = view.table::<RadiusClient>().find_by_key(name)
        {
            return Ok(Self::Radius(client.id));
        }
        if protocol != "radius"
            && let Some(client) = view.table::<TacacsClient>().find_by_key(name)
        {
            return Ok(Self::Tacacs(client.id));
        }
        let message = if command.is_empty() {
            "There is no such client."
        } else {
            "There is no such TACACS+ client."
        };
        Err(ValidationError::for_field("client", message))
    }

    fn protocol_name(self) -> &'static str {
        match self {
            Self::Radius(_) => "radius",
            Self::Tacacs(_) => "tacacs",
        }
    }
}

fn explain(api: &ApiContext, call: &ApiCall) -> Result<ApiReply, HttpError> {
    let view = api.store.snapshot();
    let login = LoginToExplain::parse(&view, &call.query, call.now)?;
    let explanation = match login.client {
        ClientToExplain::Radius(client) => {
            require_view_permission(call, PermissionArea::RadiusPolicies)?;
            if login.method == AuthMethod::MacBypass {
                require_view_permission(call, PermissionArea::Macs)?;
            }
            explain_radius_login(&view, &api.dictionary, call, &login, client)?
        }
        ClientToExplain::Tacacs(client) => {
            require_view_permission(call, PermissionArea::TacacsPolicies)?;
            explain_tacacs_login(&view, &login, client)?
        }
    };

    // The caller must also be allowed to view the kind of user that the name turned out to be.
    let mut user_uri = None;
    if let Some(user) = &explanation.user {
        let (area, uri) = permission_area_and_uri(user);
        require_view_permission(call, area)?;
        user_uri = Some(uri);
    }

    let Value::Object(mut body) = json!(explanation) else {
        return Err(HttpError::internal());
    };
    body.insert("protocol".into(), login.client.protocol_name().into());
    body.insert("user".into(), user_uri.into());
    let mut reply = ApiReply::ok(ApiReplyBody::Object(body.into()));
    reply.audit_note.username = login.username.into();
    Ok(reply)
}

fn explain_radius_login(
    view: &Snapshot,
    dictionary: &Dictionary,
    call: &ApiCall,
    login: &LoginToExplain<'_>,
    client: Id<RadiusClient>,
) -> Result<Explanation, ValidationError> {
    let datagram = build_access_request(dictionary, &call.query, login)?;
    let packet = Packet::parse(&datagram)
        .map_err(|error| attribute_error(format!("That makes no valid request: {}.", error.0)))?;
    let request = RadiusRequest {
        client,
        attributes: RadiusAttributes::Borrowed(&packet),
        challenged_under: None,
    };
    let context = RequestContext {
        time: login.time,
        requester: Requester::Radius(request),
        source: decode_c_string(packet.calling_station_id.unwrap_or_default()),
        method: login.method,
    };
    if login.method == AuthMethod::MacBypass {
        let Some(address) = MacAddress::parse(login.username.as_bytes()) else {
            return Err(ValidationError::for_field("username", "For mab, give a MAC address."));
        };
        let request = MacRequest {
            context,
            username: login.username,
            address,
            calling_station_id: packet.calling_station_id,
            service_type: packet.integer_attribute(types::SERVICE_TYPE),
        };
        return Ok(Explanation::for_mac_device(view, &request));
    }
    let no_command = "";
    Ok(Explanation::new(view, &context, login.username, no_command))
}

fn explain_tacacs_login(
    view: &Snapshot,
    login: &LoginToExplain<'_>,
    client: Id<TacacsClient>,
) -> Result<Explanation, ValidationError> {
    if !matches!(login.method, AuthMethod::Pap | AuthMethod::Chap | AuthMethod::MsChapV2) {
        return Err(ValidationError::for_field("method", "TACACS+ has no EAP or MAC bypass."));
    }
    let context = RequestContext {
        time: login.time,
        requester: Requester::Tacacs { client, enable_level: None },
        source: login.source.into(),
        method: login.method,
    };
    Ok(Explanation::new(view, &context, login.username, login.command))
}

/// Builds an Access-Request with the username, the source and the query's attributes, for policies
/// to match. The packet is never sent, so its identifier and authenticator are zero.
fn build_access_request(
    dictionary: &Dictionary,
    query: &QueryParams,
    login: &LoginToExplain<'_>,
) -> Result<Vec<u8>, ValidationError> {
    let mut encoded_attributes = Vec::new();
    for (number, text) in
        [(types::USER_NAME, login.username), (types::CALLING_STATION_ID, login.source)]
    {
        if !text.is_empty() {
            encoded_attributes.extend([number, ATTRIBUTE_HEADER_LEN + text.len() as u8]);
            encoded_attributes.extend(text.as_bytes());
        }
    }
    for text in query.get_all("attribute").filter(|text| !text.is_empty()) {
        let Some((full_name, value)) = text.split_once('=') else {
            return Err(attribute_error("Write it as Name=value."));
        };
        let (vendor, name) = full_name.split_once('/').unwrap_or(("", full_name));
        let attribute = attributes::encode(dictionary, vendor.trim(), name.trim(), value.trim())
            .map_err(|error| attribute_error(error.message))?;
        encoded_attributes.extend(attribute.bytes());
    }

    // A packet that is too long is refused when it is parsed.
    let length = u16::try_from(HEADER_LEN + encoded_attributes.len()).unwrap_or(u16::MAX);
    let identifier = 0;
    let mut datagram = vec![PacketCode::ACCESS_REQUEST.0, identifier];
    datagram.extend(length.to_be_bytes());
    datagram.resize(HEADER_LEN, 0);
    datagram.extend(encoded_attributes);
    Ok(datagram)
}

fn attribute_error(message: impl Into<String>) -> ValidationError {
    ValidationError::for_field("attribute", message)
}
