//! What the router, the schema and the OpenAPI document know about a path.

use std::pin::Pin;
use std::sync::Arc;

use hyper::Method;

use super::call::{ApiCall, PathTarget};
use super::reply::{ApiError, ApiReply};
use super::resource::FieldSpec;
use super::{API_ROOT, Api};
use crate::model::PermissionArea;

pub type ReplyFuture = Pin<Box<dyn Future<Output = Result<ApiReply, ApiError>> + Send>>;

pub trait Endpoint: Send + Sync {
    fn spec(&self) -> &EndpointSpec;
    fn fields(&self) -> Vec<&FieldSpec>;
    fn can_order_by(&self, field: &FieldSpec) -> bool {
        field.is_sortable()
    }
    /// The router has checked that the method is allowed.
    fn handle(&'static self, api: Arc<Api>, call: ApiCall) -> ReplyFuture;
}

pub struct EndpointSpec {
    /// Below the API's root. `{parent}` stands for an id.
    pub path: &'static str,
    /// GET needs permission to view it, and any other method to change it.
    pub area: PermissionArea,
    pub description: &'static str,
    pub kind: EndpointKind,
    pub list_methods: Vec<Method>,
    pub detail_methods: Vec<Method>,
    /// Query keys that are not filters, with their help.
    pub query_parameters: Vec<(&'static str, &'static str)>,
    /// In bytes, if it takes forms and files.
    pub upload_limit: Option<usize>,
    pub reads_get_body: bool,
    /// It needs no administrator, and `area` does not apply.
    pub is_public: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EndpointKind {
    Collection,
    /// One bare object at the list's path.
    Singleton,
    /// Served by a function of its own, with the statuses it answers.
    Action(&'static [(u16, &'static str)]),
}

impl EndpointSpec {
    /// `list` and `detail` are the methods on the path and below it, as in `"GET POST"`.
    pub fn new(
        path: &'static str,
        area: PermissionArea,
        form: EndpointKind,
        [list, detail]: [&str; 2],
        about: &'static str,
    ) -> Self {
        let (list, detail) = (parse_methods(list), parse_methods(detail));
        Self {
            path,
            area,
            description: about,
            kind: form,
            list_methods: list,
            detail_methods: detail,
            query_parameters: Vec::new(),
            upload_limit: None,
            reads_get_body: false,
            is_public: false,
        }
    }

    pub fn name(&self) -> &'static str {
        self.path.rsplit('/').next().unwrap_or(self.path)
    }

    pub fn is_nested(&self) -> bool {
        self.path.contains("{parent}")
    }

    pub fn list_uri(&self, parent: Option<u32>) -> String {
        format!(
            "{API_ROOT}{}/",
            self.path.replace("{parent}", &parent.unwrap_or_default().to_string())
        )
    }

    /// The parent's id and the target, if `segments` are this endpoint's.
    pub fn match_path(&self, segments: &[&str]) -> Option<(Option<u32>, PathTarget)> {
        let (mut rest, mut parent) = (segments.iter(), None);
        for wanted in self.path.split('/') {
            match (wanted, *rest.next()?) {
                ("{parent}", id) => parent = Some(parse_id(id)?),
                (wanted, found) if wanted == found => {}
                _ => return None,
            }
        }
        let target = match (rest.as_slice(), self.kind) {
            ([], _) => PathTarget::List,
            (["schema"], _) => PathTarget::Schema,
            (["set", ids], EndpointKind::Collection) => {
                let ids = ids.replace("%3B", ";").replace("%3b", ";");
                PathTarget::Set(
                    ids.split(';').filter(|id| !id.is_empty()).map(Into::into).collect(),
                )
            }
            ([id], EndpointKind::Collection) => PathTarget::Detail(parse_id(id)?),
            ([name], EndpointKind::Action(_)) if !self.detail_methods.is_empty() => {
                PathTarget::Named((*name).into())
            }
            _ => return None,
        };
        Some((parent, target))
    }

    pub fn allowed_methods(&self, target: &PathTarget) -> &[Method] {
        match target {
            PathTarget::List => &self.list_methods,
            PathTarget::Detail(_) | PathTarget::Named(_) => &self.detail_methods,
            PathTarget::Set(_) | PathTarget::Schema => &[Method::GET],
        }
    }
}

pub fn parse_methods(names: &str) -> Vec<Method> {
    names.split_whitespace().filter_map(|name| name.parse().ok()).collect()
}

pub fn parse_id(text: &str) -> Option<u32> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}
