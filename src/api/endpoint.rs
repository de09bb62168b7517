//! What the router, the schema and the OpenAPI document know about a path.

use std::pin::Pin;
use std::sync::Arc;

use hyper::Method;

use super::call::{Call, Target};
use super::reply::{Error, Reply};
use super::resource::FieldSpec;
use super::{Api, ROOT};
use crate::model::Area;

pub type Answer = Pin<Box<dyn Future<Output = Result<Reply, Error>> + Send>>;

pub trait Endpoint: Send + Sync {
    fn spec(&self) -> &Spec;
    fn fields(&self) -> Vec<&FieldSpec>;
    fn orders_by(&self, field: &FieldSpec) -> bool {
        field.is_ordered()
    }
    /// The router has checked that the method is allowed.
    fn call(&'static self, api: Arc<Api>, call: Call) -> Answer;
}

pub struct Spec {
    /// Below the API's root. `{parent}` stands for an id.
    pub path: &'static str,
    /// GET needs permission to view it, and any other method to change it.
    pub area: Area,
    pub about: &'static str,
    pub form: Form,
    pub list: Vec<Method>,
    pub detail: Vec<Method>,
    /// Query keys that are not filters, with their help.
    pub parameters: Vec<(&'static str, &'static str)>,
    /// In bytes, if it takes forms and files.
    pub upload_limit: Option<usize>,
    pub reads_get_body: bool,
    /// It needs no administrator, and `area` does not apply.
    pub public: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Collection,
    /// One bare object at the list's path.
    Singleton,
    /// Served by a function of its own, with the statuses it answers.
    Action(&'static [(u16, &'static str)]),
}

impl Spec {
    /// `list` and `detail` are the methods on the path and below it, as in `"GET POST"`.
    pub fn new(
        path: &'static str,
        area: Area,
        form: Form,
        [list, detail]: [&str; 2],
        about: &'static str,
    ) -> Self {
        let (list, detail) = (methods(list), methods(detail));
        Self {
            path,
            area,
            about,
            form,
            list,
            detail,
            parameters: Vec::new(),
            upload_limit: None,
            reads_get_body: false,
            public: false,
        }
    }

    pub fn name(&self) -> &'static str {
        self.path.rsplit('/').next().unwrap_or(self.path)
    }

    pub fn is_nested(&self) -> bool {
        self.path.contains("{parent}")
    }

    pub fn list_uri(&self, parent: Option<u32>) -> String {
        format!("{ROOT}{}/", self.path.replace("{parent}", &parent.unwrap_or_default().to_string()))
    }

    /// The parent's id and the target, if `segments` are this endpoint's.
    pub fn route(&self, segments: &[&str]) -> Option<(Option<u32>, Target)> {
        let (mut rest, mut parent) = (segments.iter(), None);
        for wanted in self.path.split('/') {
            match (wanted, *rest.next()?) {
                ("{parent}", id) => parent = Some(parse_id(id)?),
                (wanted, found) if wanted == found => {}
                _ => return None,
            }
        }
        let target = match (rest.as_slice(), self.form) {
            ([], _) => Target::List,
            (["schema"], _) => Target::Schema,
            (["set", ids], Form::Collection) => {
                let ids = ids.replace("%3B", ";").replace("%3b", ";");
                Target::Set(ids.split(';').filter(|id| !id.is_empty()).map(Into::into).collect())
            }
            ([id], Form::Collection) => Target::Detail(parse_id(id)?),
            ([name], Form::Action(_)) if !self.detail.is_empty() => Target::Named((*name).into()),
            _ => return None,
        };
        Some((parent, target))
    }

    pub fn methods(&self, target: &Target) -> &[Method] {
        match target {
            Target::List => &self.list,
            Target::Detail(_) | Target::Named(_) => &self.detail,
            Target::Set(_) | Target::Schema => &[Method::GET],
        }
    }
}

pub fn methods(names: &str) -> Vec<Method> {
    names.split_whitespace().filter_map(|name| name.parse().ok()).collect()
}

pub fn parse_id(text: &str) -> Option<u32> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}
