//! An endpoint is a path below `/api/v1/`. This is what the router, `/schema/` and the OpenAPI
//! document know about one.

use std::sync::Arc;

use hyper::Method;

use super::call::{ApiCall, PathTarget};
use super::context::ApiContext;
use super::field_spec::FieldSpec;
use super::paths::{API_ROOT, parse_id};
use super::reply::ApiReply;
use crate::http::{HandlerFuture, HttpError};
use crate::model::{PermissionArea, Permissions};
use crate::store::Transaction;

/// Stands for the parent record's id in the path of a nested endpoint.
const PARENT_PLACEHOLDER: &str = "{parent}";

pub type ReplyFuture = HandlerFuture<'static, Result<ApiReply, HttpError>>;

pub trait Endpoint: Send + Sync {
    fn spec(&self) -> &EndpointSpec;

    fn fields(&self) -> Vec<&FieldSpec>;

    fn can_order_by(&self, field: &FieldSpec) -> bool {
        field.is_sortable()
    }

    /// Serves a call. The router has already checked the caller's permission and the method.
    fn handle(&'static self, api: Arc<ApiContext>, call: ApiCall) -> ReplyFuture;

    /// Makes the write that `call` asks for in a transaction that will be thrown away. It sends no
    /// message, and has no effect outside the transaction.
    fn try_write(
        &self,
        _api: &ApiContext,
        _call: &ApiCall,
        _transaction: &mut Transaction,
    ) -> Result<(), HttpError> {
        let path = self.spec().path;
        Err(HttpError::bad_request(format!("{path} is an action, so it cannot be previewed.")))
    }
}

pub struct EndpointSpec {
    /// The path below the API's root, in which `{parent}` stands for an id.
    pub path: &'static str,
    /// GET needs permission to view this area, and any other method needs permission to change it.
    pub area: PermissionArea,
    pub description: &'static str,
    pub kind: EndpointKind,
    /// The methods allowed on the path itself.
    pub list_methods: Vec<Method>,
    /// The methods allowed on one record below the path.
    pub detail_methods: Vec<Method>,
    /// The boolean query keys that are not filters.
    pub query_parameters: Vec<QueryParameterSpec>,
    /// The largest body in bytes, for an endpoint that takes multipart forms and files.
    pub upload_limit: Option<usize>,
    /// True if the body of a GET or DELETE is read. Usually it is ignored.
    pub reads_get_body: bool,
    /// True if anyone may call the endpoint without credentials. `area` does not apply then.
    pub is_public: bool,
    /// True if any administrator may call the endpoint, because its handler decides what they may
    /// do. `area` does not apply then.
    pub is_for_any_admin: bool,
}

pub struct QueryParameterSpec {
    pub name: &'static str,
    pub help: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EndpointKind {
    /// A list of records, each with a path of its own.
    Collection,
    /// A single object, such as a page of settings, which is served at the path itself.
    Singleton,
    /// A function of its own. It lists the statuses that it returns, and what each one means.
    Action(&'static [(u16, &'static str)]),
}

/// The endpoint that a request's path belongs to, and what else the path says.
pub struct EndpointMatch {
    pub endpoint: &'static dyn Endpoint,
    pub parent_id: Option<u32>,
    pub target: PathTarget,
}

impl EndpointMatch {
    /// Finds the first endpoint that serves `path`. Doubled and trailing slashes are ignored.
    pub fn find(endpoints: &'static [Box<dyn Endpoint>], path: &str) -> Option<Self> {
        let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).collect();
        let below_root = segments.strip_prefix(&["api", "v1"])?;
        endpoints.iter().find_map(|endpoint| Self::try_endpoint(endpoint.as_ref(), below_root))
    }

    fn try_endpoint(endpoint: &'static dyn Endpoint, segments: &[&str]) -> Option<Self> {
        let spec = endpoint.spec();
        let mut remaining = segments.iter();
        let mut parent_id = None;
        for expected in spec.path.split('/') {
            let segment = *remaining.next()?;
            if expected == PARENT_PLACEHOLDER {
                parent_id = Some(parse_id(segment)?);
            } else if segment != expected {
                return None;
            }
        }
        let target = spec.parse_target(remaining.as_slice())?;
        Some(Self { endpoint, parent_id, target })
    }

    /// Returns true if the path needs no credentials. A public endpoint's `/schema/` still does.
    pub fn is_public(&self) -> bool {
        self.endpoint.spec().is_public && matches!(self.target, PathTarget::List)
    }
}

impl EndpointSpec {
    /// Describes an endpoint. Its methods are separated by spaces, as in `"GET POST"`.
    pub fn new(
        path: &'static str,
        area: PermissionArea,
        kind: EndpointKind,
        list_methods: &str,
        detail_methods: &str,
        description: &'static str,
    ) -> Self {
        Self {
            path,
            area,
            description,
            kind,
            list_methods: parse_methods(list_methods),
            detail_methods: parse_methods(detail_methods),
            query_parameters: Vec::new(),
            upload_limit: None,
            reads_get_body: false,
            is_public: false,
            is_for_any_admin: false,
        }
    }

    /// Returns the last segment of the path.
    pub fn name(&self) -> &'static str {
        self.path.rsplit('/').next().unwrap_or(self.path)
    }

    pub fn is_nested(&self) -> bool {
        self.path.contains(PARENT_PLACEHOLDER)
    }

    /// Returns the endpoint's full path, with the parent's id filled in if it is nested.
    pub fn list_uri(&self, parent_id: Option<u32>) -> String {
        let parent_id = parent_id.unwrap_or_default().to_string();
        format!("{API_ROOT}{}/", self.path.replace(PARENT_PLACEHOLDER, &parent_id))
    }

    pub fn allowed_methods(&self, target: &PathTarget) -> &[Method] {
        match target {
            PathTarget::List => &self.list_methods,
            PathTarget::Detail(_) | PathTarget::Named(_) => &self.detail_methods,
            PathTarget::Set(_) | PathTarget::Schema => &[Method::GET],
        }
    }

    /// Returns the permission that `method` needs, or `None` if the endpoint is public.
    pub fn required_permissions(&self, method: &Method) -> Option<Permissions> {
        if self.is_public {
            None
        } else if self.is_for_any_admin {
            Some(Permissions::default())
        } else if method == Method::GET {
            Some(Permissions::view(self.area))
        } else {
            Some(Permissions::change(self.area))
        }
    }

    /// Interprets the segments that follow the endpoint's own path.
    fn parse_target(&self, segments: &[&str]) -> Option<PathTarget> {
        match (segments, self.kind) {
            ([], _) => Some(PathTarget::List),
            (["schema"], _) => Some(PathTarget::Schema),
            (["set", ids], EndpointKind::Collection) => Some(PathTarget::Set(split_ids(ids))),
            ([id], EndpointKind::Collection) => parse_id(id).map(PathTarget::Detail),
            ([name], EndpointKind::Action(_)) if !self.detail_methods.is_empty() => {
                Some(PathTarget::Named((*name).into()))
            }
            _ => None,
        }
    }
}

/// Splits the ids of a `set/1;2/` path. Some clients percent-encode the semicolons.
fn split_ids(ids: &str) -> Vec<String> {
    let ids = ids.replace("%3B", ";").replace("%3b", ";");
    ids.split(';').filter(|id| !id.is_empty()).map(String::from).collect()
}

/// Parses method names that are separated by spaces, as in `"GET POST"`.
pub fn parse_methods(names: &str) -> Vec<Method> {
    names.split_whitespace().filter_map(|name| name.parse().ok()).collect()
}
